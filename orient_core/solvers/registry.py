"""Every solver, by name. One line here puts a method in the app, the command line and sweeps."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

from orient_core.errors import InputError
from orient_core.solvers import eig, irls, pgd, resync, resync_norm, robust, sdr
from orient_core.solvers.interface import Iterate, Problem, Solve
from orient_core.solvers.pairs import SQUARED, UNSQUARED

OWN_NAME = r"[a-z0-9][a-z0-9-]{0,39}"


@dataclass(frozen=True)
class Solver:
    solve: Solve
    label: str
    summary: str
    options: tuple[str, ...] = ()
    """The settings that it reads, besides the stopping rules."""
    passes: float = 150
    """Its typical work, in full passes over the pairs, for time estimates."""
    from_paper: bool = True
    max_k: int | None = None
    use: str = ""
    """A few words on when to choose it."""
    own: bool = False
    """A user registered it."""

    def too_many(self, count: int) -> str:
        return (
            f"{self.label} takes at most {self.max_k or 0:,} images, not {count:,}: lower K or change solver."
        )


class AbsentSolver(str):
    """The name of a user's solver in saved work. The work opens without it, but cannot be run again."""

    __slots__ = ()

    def solve(self, problem: Problem) -> Iterator[Iterate]:
        raise InputError(f"The solver {self} is not registered here: register it, or choose another.")


class _Solvers(dict[str, Solver]):
    def __missing__(self, name: str) -> Solver:
        if not isinstance(name, AbsentSolver):
            raise KeyError(name)
        return Solver(name.solve, name, "A user's own solver.", from_paper=False, own=True)


def saved_solver(name: object) -> object:
    """The solver's name in a saved run or in a sweep's results, in a form that `Settings` accepts."""
    is_absent = isinstance(name, str) and name not in SOLVERS and re.fullmatch(OWN_NAME, name)
    return AbsentSolver(name) if is_absent else name


_STEPS = ("schedule", "step", "decay")
_BLOCKS = ("rho", *_STEPS)

GROUPS = {
    "First choice": ("resync-bsgd", "resync"),
    "Hard data": ("resync-norm", "robust"),
    "Variant": ("resync-sgd", "resync-bcd"),
    "Baseline": ("lud-pgd", "lud-irls", "ls-pgd", "sdr-admm", "eig"),
}
"""The order of a menu. A solver that is in no group comes last."""

SOLVERS: dict[str, Solver] = _Solvers(
    {
        "eig": Solver(
            eig.solve,
            "Eigenvectors",
            "The spectral start alone: quick and rough.",
            passes=0,
            use="a rough answer at once",
        ),
        "ls-pgd": Solver(
            partial(pgd.solve, SQUARED),
            "LS-PGD",
            "Least squares by projected gradient; outliers bias it.",
            passes=40,
            use="to see what outliers do",
        ),
        "lud-pgd": Solver(
            partial(pgd.solve, UNSQUARED),
            "LUD-PGD",
            "Unsquared deviations by projected gradient.",
            passes=80,
            use="quick, with many right lines",
        ),
        "lud-irls": Solver(
            irls.solve,
            "LUD-IRLS",
            "Unsquared deviations by reweighted least squares.",
            passes=400,
            use="the classic robust method",
        ),
        "sdr-admm": Solver(
            sdr.solve,
            "SDR-ADMM",
            "The semidefinite relaxation; slow at large K.",
            ("alpha",),
            20_000,
            max_k=5000,
            use="few images, and no start",
        ),
        "resync": Solver(
            resync.solve_full,
            "ReSync",
            "Riemannian subgradient on all lines.",
            _STEPS,
            use="steadier, for few images",
        ),
        "resync-sgd": Solver(
            resync.solve_sgd,
            "ReSync-SGD",
            "All images move by a share ρ of lines.",
            _BLOCKS,
            350,
            use="to study sampled lines",
        ),
        "resync-bcd": Solver(
            resync.solve_bcd,
            "ReSync-BCD",
            "A share ρ of images moves by all lines.",
            _BLOCKS,
            200,
            use="to study sampled images",
        ),
        "resync-bsgd": Solver(
            resync.solve_bsgd,
            "ReSync-BSGD",
            "Independent blocks of ρK images: the paper's method.",
            _BLOCKS,
            60,
            use="fast on most data",
        ),
        "resync-norm": Solver(
            resync_norm.solve,
            "ReSync-norm",
            "ReSync with views kept spread, for low SNR.",
            ("alpha", *_STEPS),
            use="faint images with even views",
        ),
        "robust": Solver(
            robust.solve,
            "Robust",
            "Ours: learns to ignore wrong lines altogether.",
            passes=300,
            from_paper=False,
            use="nearly all lines are wrong",
        ),
    }
)
