"""Solvers that users write themselves: registering them, checking what they yield, and shipping them."""

import os
import re
import runpy
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, fields, replace
from functools import cache
from typing import Any

import cloudpickle
import numpy as np

from orient_core.data import Array
from orient_core.errors import InputError
from orient_core.runtime.arguments import as_array, as_path
from orient_core.solvers.interface import Iterate, Options, Problem
from orient_core.solvers.registry import OWN_NAME, SOLVERS, Solver

FILES_VARIABLE = "ORIENTLAB_SOLVERS"

_BUILT_IN = frozenset(SOLVERS)
# Loose enough for single precision over thousands of passes.
_ROTATION_SLACK = 1e-2

OwnSolve = Callable[[Problem], Any]


def register_solver(
    name: str, solve: OwnSolve, *, label: str = "", summary: str = "", options: Iterable[str] = ()
) -> None:
    """Make a function of your own a solver, which runs, races and sweeps then know by its name.

    Registering a name again replaces the function, so a notebook's cell can be edited and run again.

    Args:
        name: What `solver=` takes: up to 40 lower-case letters, digits and hyphens.
        solve: Takes a `Problem`, and yields (K, 3, 3) rotations after each pass. It may instead return
            the final ones. The run stops it once they hardly move, or at `max_iterations`.
        label: Its name in plots and menus. The default is `name`.
        summary: A sentence on the method. The default is the first line of the function's docstring.
        options: The fields of `Options` that it reads, such as `step`, so that the Lab offers them.

    Raises:
        InputError: The name is taken by a built-in solver, or an argument is not of the kind above.
    """
    if not isinstance(name, str) or not re.fullmatch(OWN_NAME, key := name.lower().replace("_", "-")):
        raise InputError(f"A solver's name is up to 40 letters, digits and hyphens; got {name!r:.60}.")
    if key.removesuffix("-adaptive") in _BUILT_IN:
        raise InputError(f"{key} is a built-in solver: give yours another name.")
    if not callable(solve):
        raise InputError(f"solve must be a function that takes a Problem; got {type(solve).__name__}.")
    options = (options,) if isinstance(options, str) else tuple(options)
    known = [field.name for field in fields(Options)]
    if unknown := [option for option in options if option not in known]:
        raise InputError(f"There is no option {unknown[0]!r:.40}: name some of {', '.join(known)}.")
    summary = summary or (solve.__doc__ or "A solver of your own.").strip().partition("\n")[0]
    SOLVERS[key] = Solver(_Checked(key, solve), label or name, summary, options, from_paper=False, own=True)


@cache
def load_own_solvers() -> None:
    """Run the Python files that `ORIENTLAB_SOLVERS` lists, which is how the app and commands get them."""
    for name in filter(None, os.environ.get(FILES_VARIABLE, "").split(os.pathsep)):
        try:
            runpy.run_path(str(as_path(name)))
        except Exception as error:
            raise InputError(
                f"{FILES_VARIABLE} names {name}, which could not be run. {type(error).__name__}: {error}"
            ) from error


def pack_solver(name: str) -> bytes | None:
    """A user's solver with its code, for a process that has not registered it. None for a built-in one."""
    if not SOLVERS[name].own:
        return None
    try:
        return bytes(cloudpickle.dumps(SOLVERS[name]))
    except Exception as error:
        raise InputError(
            f"The solver {name} cannot be sent to other processes ({error}): use one worker."
        ) from None


def unpack_solver(name: str, packed: bytes | None) -> None:
    if packed:
        SOLVERS[name] = cloudpickle.loads(packed)


@dataclass(frozen=True)
class _Checked:
    """Copies go in and out, so a function that works in place can harm neither the cache nor the trace."""

    name: str
    solve: OwnSolve

    def __call__(self, problem: Problem) -> Iterator[Iterate]:
        given = self.solve(replace(problem, start=problem.start.copy()))
        for each in given if isinstance(given, Iterator) else [given]:
            iterate = each if isinstance(each, Iterate) else Iterate(each)
            yield replace(iterate, rotations=self._rotations(iterate.rotations, len(problem.start)))

    def _rotations(self, value: Any, count: int) -> Array:
        subject = f"What the solver {self.name} gives"
        rotations = np.array(as_array(value, subject, (count, 3, 3)), float)
        skew = np.abs(rotations @ rotations.transpose(0, 2, 1) - np.eye(3)).max()
        if skew > _ROTATION_SLACK or np.linalg.det(rotations).min() < 0:
            raise InputError(f"{subject} must be rotations: orthogonal matrices with a determinant of 1.")
        return rotations
