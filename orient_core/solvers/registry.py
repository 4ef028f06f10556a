"""Every solver, by name. One line here puts a method in the app, the command line and sweeps."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from typing import TYPE_CHECKING, Any

from orient_core.errors import InputError
from orient_core.limits import MAX_DEALT_K, MAX_K

if TYPE_CHECKING:
    from orient_core.solvers.interface import Iterate, Problem, Solve

OWN_NAME = r"[a-z0-9][a-z0-9-]{0,39}"
TUNING = ("rho", "alpha", "schedule", "step", "decay")
"""The settings that only some solvers read."""
TAKEN_NAMES = {
    *(
        "out",
        "force",
        "json",
        "as_json",
        "help",
        "progress",
        "control",
        "on_update",
        "watch",
        "cache",
        "settings",
    ),
    *("plan", "vary", "search", "workers", "scheduler", "trials", "minimise", "solvers", "label", "seeds"),
    *("ratios", "baseline", "source", "self", "title", "sample", "grid", "comment"),
}
"""What no parameter may be called: the other keywords of calls and links. Settings and columns add theirs."""


@dataclass(frozen=True)
class Solver:
    solve: Solve
    label: str
    summary: str
    options: tuple[str, ...] = ()
    """The settings that it reads, besides the stopping rules."""
    passes: float = 150
    """Its typical work, in full passes over the pairs, for time estimates."""
    passes_per_image: float = 0
    """What a method that visits every triple of images adds to that."""
    direct: bool = False
    """It ignores the start that was asked for and yields once at most, so its ticks are its progress."""
    from_paper: bool = True
    max_k: int = MAX_DEALT_K
    use: str = ""
    """A few words on when to choose it."""
    own: bool = False
    """A user registered it."""
    parameters: Mapping[str, Any] = field(default_factory=dict)
    """Those of its own, with their defaults."""

    @property
    def takes_blocks(self) -> bool:
        """It does without the lines between all pairs."""
        return self.max_k > MAX_K


class AbsentSolver(str):
    """The name of a user's solver in saved work. The work opens without it, but cannot be run again."""

    __slots__ = ()

    def solve(self, problem: Problem) -> Iterator[Iterate]:
        raise InputError(f"The solver {self} is not registered here: register it, or choose another.")


class _Solvers(dict[str, Solver]):
    def __missing__(self, name: str) -> Solver:
        if not isinstance(name, AbsentSolver):
            raise KeyError(name)
        return Solver(name.solve, name, "A user's own solver.", from_paper=False, max_k=MAX_K, own=True)


def saved_solver(name: object, parameters: Mapping[str, Any]) -> object:
    """The solver's name in saved work, in a form that `Settings` accepts along with these parameters."""
    if not isinstance(name, str) or not re.fullmatch(OWN_NAME, name):
        return name
    solver = SOLVERS.get(name)
    fits = solver and all(type(solver.parameters.get(key)) is type(each) for key, each in parameters.items())
    return name if fits else AbsentSolver(name)


def is_parameter_name(name: str) -> bool:
    return re.fullmatch(r"[a-z][a-z0-9_]{0,39}", name) is not None and name not in TAKEN_NAMES


def declared_parameters() -> dict[str, Any]:
    """Those of all solvers, each with the default of one that has it."""
    return {name: default for solver in SOLVERS.values() for name, default in solver.parameters.items()}


def _loaded(module: str, function: str = "solve") -> Solve:
    """On first use, so that the settings and the command line's help need no numerics."""
    return lambda problem: getattr(import_module(f"orient_core.solvers.{module}"), function)(problem)


_STEPS = ("schedule", "step", "decay")
_BLOCKS = ("rho", *_STEPS)

GROUPS = {
    "First choice": ("resync-bsgd", "resync"),
    "Hard data": ("resync-norm", "robust"),
    "Variant": ("resync-sgd", "resync-bcd"),
    "Baseline": ("lud-pgd", "lud-irls", "ls-pgd", "sdr-admm", "ls-sdp", "voting", "sync3n", "eig"),
}
"""The order of a menu. A solver that is in no group comes last."""

SOLVERS: dict[str, Solver] = _Solvers(
    {
        "eig": Solver(
            _loaded("eig"),
            "Eigenvectors",
            "The spectral start alone: quick and rough.",
            passes=0,
            direct=True,
            use="a rough answer at once",
        ),
        "ls-pgd": Solver(
            _loaded("pgd", "solve_squared"),
            "LS-PGD",
            "Least squares by projected gradient; outliers bias it.",
            passes=40,
            use="to see what outliers do",
        ),
        "lud-pgd": Solver(
            _loaded("pgd", "solve_unsquared"),
            "LUD-PGD",
            "Unsquared deviations by projected gradient.",
            passes=80,
            use="quick, with many right lines",
        ),
        "lud-irls": Solver(
            _loaded("irls"),
            "LUD-IRLS",
            "Unsquared deviations by reweighted least squares.",
            passes=400,
            use="the classic robust method",
        ),
        "sdr-admm": Solver(
            _loaded("sdr"),
            "SDR-ADMM",
            "The semidefinite relaxation; slow at large K.",
            ("alpha",),
            20_000,
            max_k=5000,
            use="few images, and no start",
        ),
        "ls-sdp": Solver(
            _loaded("ls_sdp"),
            "LS-SDP",
            "The semidefinite relaxation of least squares (Singer and Shkolnisky, 2011).",
            passes=300,
            passes_per_image=0.1,
            max_k=5000,
            use="the first convex method",
        ),
        "voting": Solver(
            _loaded("voting"),
            "Voting",
            "Third images vote on each pair's angle (Shkolnisky and Singer, 2012).",
            passes=200,
            passes_per_image=1,
            max_k=5000,
            use="the classic, without a start",
            direct=True,
        ),
        "sync3n": Solver(
            _loaded("sync3n"),
            "Sync3N",
            "Voting, with one hand for all pairs (Pragier, Greenberg, Cheng and Shkolnisky, 2016).",
            passes=200,
            passes_per_image=8,
            max_k=3000,
            use="voting for uneven views",
            direct=True,
        ),
        "resync": Solver(
            _loaded("resync", "solve_full"),
            "ReSync",
            "Riemannian subgradient on all lines.",
            _STEPS,
            use="steadier, for few images",
        ),
        "resync-sgd": Solver(
            _loaded("resync", "solve_sgd"),
            "ReSync-SGD",
            "All images move by a share ρ of lines.",
            _BLOCKS,
            350,
            use="to study sampled lines",
        ),
        "resync-bcd": Solver(
            _loaded("resync", "solve_bcd"),
            "ReSync-BCD",
            "A share ρ of images moves by all lines.",
            _BLOCKS,
            200,
            use="to study sampled images",
        ),
        "resync-bsgd": Solver(
            _loaded("resync", "solve_bsgd"),
            "ReSync-BSGD",
            "Independent blocks of ρK images: the paper's method.",
            _BLOCKS,
            60,
            use="fast on most data",
        ),
        "resync-norm": Solver(
            _loaded("resync_norm"),
            "ReSync-norm",
            "ReSync with views kept spread, for low SNR.",
            ("alpha", *_STEPS),
            use="faint images with even views",
        ),
        "robust": Solver(
            _loaded("robust"),
            "Robust",
            "Ours: learns to ignore wrong lines altogether.",
            passes=300,
            from_paper=False,
            max_k=MAX_K,
            use="nearly all lines are wrong",
        ),
    }
)
