"""`orient_core.refine.starts`: one search from given poses, round by round."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from orient_core.data import Array
from orient_core.geometry.registration import mse
from orient_core.refine.search.descent import Descent, images_needed, shift_spread
from orient_core.refine.search.numbers import COARSE, FINE, FIRST_SHIFT_SPREAD
from orient_core.runtime.control import Tick
from orient_core.volume.alignment import Alignment
from orient_core.volume.estimate import Estimate, point_estimate
from orient_core.volume.spectra import Spectra

__all__ = [
    "COARSE",
    "FINE",
    "FIRST_SHIFT_SPREAD",
    "Candidate",
    "images_needed",
    "search_starts",
    "shift_spread",
]

# Two searches agree if their MSE is within this factor and margin of that between two rounds of one. The
# limit keeps two sets of nearly random poses from agreeing.
_AGREEING_FACTOR, _AGREEING_MARGIN, _AGREEING_LIMIT = 1.3, 0.02, 1.5


@dataclass(frozen=True, eq=False)
class Candidate:
    """A search as it stands after a round."""

    estimate: Estimate
    alignment: Alignment
    log_likelihood: float
    jitter: float
    """The MSE between this round's poses and the last's."""

    def agrees_with(self, rotations: Array) -> bool:
        """Whether other poses differ from these by little more than these do from round to round."""
        limit = min(_AGREEING_FACTOR * self.jitter + _AGREEING_MARGIN, _AGREEING_LIMIT)
        return mse(rotations, self.estimate.rotations) < limit


def search_starts(
    spectra: Spectra, start: Array, shifted: bool, rng: np.random.Generator, tick: Tick
) -> Iterator[Candidate]:
    """Each round of one search from `start`, without symmetry."""
    descent = Descent(spectra, point_estimate(start), shifted, rng)
    while not descent.done:
        before = descent.estimate.rotations
        descent.step(tick)
        jitter = mse(before, descent.estimate.rotations)
        yield Candidate(descent.estimate, descent.alignment, descent.log_likelihood, jitter)
