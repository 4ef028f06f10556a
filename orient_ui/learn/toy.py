"""Problems small enough to solve between two moves of a slider, on the real solvers."""

from dataclasses import dataclass, fields
from itertools import islice
from typing import Any

from orient_core.data import Array
from orient_core.pipeline.inputs import true_rotations
from orient_core.runtime.streams import stream
from orient_core.settings import Settings
from orient_core.simulate.lines import synthetic_lines
from orient_core.solvers.eig import eigenvector_start
from orient_core.solvers.interface import Options, Problem
from orient_core.solvers.pairs import Pairs
from orient_core.solvers.registry import SOLVERS


@dataclass(frozen=True, eq=False)
class Toy:
    settings: Settings
    truth: Array
    pairs: Pairs
    start: Array

    def solve(self, solver: str, passes: int, **changes: Any) -> list[Array]:
        """The start, then the rotations after each pass."""
        settings = self.settings.replace(max_iterations=passes, **changes)
        options = Options(*(getattr(settings, field.name) for field in fields(Options)))
        iterates = SOLVERS[solver].solve(
            Problem(self.pairs, self.start, options, stream(settings.seed, "solve"))
        )
        return [self.start, *(iterate.rotations for iterate in islice(iterates, passes))]


def make_toy(count: int, rate: float) -> Toy:
    """Synthetic lines of `count` images, a share `rate` of them right, and their eigenvector start."""
    settings = Settings(k=count, detection_rate=rate)
    truth = true_rotations(settings)
    pairs = Pairs(synthetic_lines(truth, rate, settings.seed), settings.n_theta)
    return Toy(settings, truth, pairs, eigenvector_start(pairs, stream(settings.seed, "init")))
