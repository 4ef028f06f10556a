"""Solvers that users write themselves: registering them, checking what they yield, and shipping them."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import cloudpickle
import numpy as np

from orient_core.data import Array
from orient_core.errors import InputError
from orient_core.limits import MAX_K
from orient_core.runtime.arrays import as_array
from orient_core.solvers.interface import Iterate, Options, Problem
from orient_core.solvers.registry import OWN_NAME, SOLVERS, TAKEN_NAMES, Solver, is_parameter_name

_BUILT_IN = frozenset(SOLVERS)
_SHARED = [field.name for field in fields(Options) if field.name != "parameters"]
# Loose enough for single precision over thousands of passes.
_ROTATION_SLACK = 1e-2

OwnSolve = Callable[[Problem], Any]


def register_solver(
    name: str,
    solve: OwnSolve,
    *,
    label: str = "",
    summary: str = "",
    options: Iterable[str] | Mapping[str, Any] = (),
) -> None:
    """Make a function of your own a solver, which runs, races and sweeps then know by its name.

    Registering a name again replaces the function, so a notebook's cell can be edited and run again.

    Args:
        name: What `solver=` takes: up to 40 lower-case letters, digits and hyphens.
        solve: Takes a `Problem`, and yields (K, 3, 3) rotations after each pass. It may instead return
            the final ones. The run stops it once they hardly move, or at `max_iterations`.
        label: Its name in plots and menus. The default is `name`.
        summary: A sentence on the method. The default is the first line of the function's docstring.
        options: Its own parameters with their defaults, like `{"cooling": 0.9}`. It reads that one as
            `problem.options.cooling`, and runs and sweeps take it as `cooling=`. The default's type is the
            parameter's: float, int, bool or str. A field of `Options` that it reads, such as `step`, has
            None for a default. A list of such fields does too.

    Raises:
        InputError: The name is taken by a built-in solver, or an argument is not of the kind above.
    """
    if not isinstance(name, str) or not re.fullmatch(OWN_NAME, key := name.lower().replace("_", "-")):
        raise InputError(f"A solver's name is up to 40 letters, digits and hyphens; got {name!r:.60}.")
    if key.removesuffix("-adaptive") in _BUILT_IN:
        raise InputError(f"{key} is a built-in solver: give yours another name.")
    if not callable(solve):
        raise InputError(f"solve must be a function that takes a Problem; got {type(solve).__name__}.")
    if not isinstance(options, Mapping):
        options = dict.fromkeys([options] if isinstance(options, str) else options)
    shared = tuple(option for option, default in options.items() if default is None)
    if unknown := [option for option in shared if option not in _SHARED]:
        raise InputError(
            f"There is no option {unknown[0]!r:.40}: name some of {', '.join(_SHARED)}, "
            'or declare your own with their defaults, like options={"cooling": 0.9}.'
        )
    parameters = {each: _checked_default(key, each, options[each]) for each in options if each not in shared}
    summary = summary or (solve.__doc__ or "A solver of your own.").strip().partition("\n")[0]
    SOLVERS[key] = Solver(
        _Checked(key, solve),
        label or name,
        summary,
        shared,
        from_paper=False,
        max_k=MAX_K,
        own=True,
        parameters=parameters,
    )


def _checked_default(solver: str, name: str, default: Any) -> Any:
    if name in _SHARED:
        raise InputError(f"{name} has a default already: give it None to read it, or choose another name.")
    if name in TAKEN_NAMES:
        raise InputError(f"{name} means something else in OrientLab: give the parameter another name.")
    if not isinstance(name, str) or not is_parameter_name(name):
        raise InputError(f"A parameter's name is lower-case letters, digits and _; got {name!r:.60}.")
    default = default.item() if isinstance(default, np.generic) else default
    if not (
        default if isinstance(default, str) else isinstance(default, int | float) and math.isfinite(default)
    ):
        raise InputError(
            f"The default of {name} must be a number, a word, True or False; got {default!r:.40}."
        )
    for other, known in SOLVERS.items():
        if other != solver and type(theirs := known.parameters.get(name, default)) is not type(default):
            raise InputError(f"{other} has {name}={theirs!r}: give yours the same type, or another name.")
    return default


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
