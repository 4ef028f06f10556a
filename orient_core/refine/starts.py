"""Find the right basin: coarse searches from the given poses and from random ones, judged by likelihood."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from orient_core.data import Array
from orient_core.geometry.registration import mse
from orient_core.geometry.rotations import random_rotations
from orient_core.refine.placing import Priors, search_round
from orient_core.refine.views import even_views
from orient_core.runtime.control import Tick, part
from orient_core.volume.alignment import Alignment
from orient_core.volume.estimate import Estimate, point_estimate
from orient_core.volume.spectra import Spectra

COARSE, FINE = 16, 24
"""Voxels across the window. The first map has few local optima, and the second tells similar views apart."""
FIRST_SHIFT_SPREAD = 0.03
"""In windows: about how well particle pickers centre."""
# In windows. At 0 the prior would hold every shift where it is for good.
_LEAST_SHIFT_SPREAD = 0.002
# Each fold updates the map once in a round, and is placed without a quarter of the images.
_FOLDS = 4
_MOST_STARTS = 5
_MOST_ROUNDS = {COARSE: 40, FINE: 20}
# Drawn poses make the likelihood noisy, so it is averaged over this many rounds. The gain is in nats.
_PATIENCE, _LEAST_GAIN = {COARSE: 4, FINE: 2}, 0.1
# Two searches agree if their MSE is within this factor and margin of that between two rounds of one. The
# limit keeps two sets of nearly random poses from agreeing.
_AGREEING_FACTOR, _AGREEING_MARGIN, _AGREEING_LIMIT = 1.3, 0.02, 1.5
_FEWEST_IMAGES, _MOST_IMAGES = 1000, 6000
# A subset must save this much to be worth placing the other images afterwards.
_LEAST_SAVING = 1.5
# The signal, in nats an image, at which the fewest images are enough. Half as much needs four times as many.
_AMPLE_SIGNAL = 25.0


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


def shift_spread(estimate: Estimate, shifted: bool) -> float:
    """The prior on shifts that the estimate suggests."""
    if not shifted:
        return 0.0
    return max(estimate.shift_spread(), _LEAST_SHIFT_SPREAD) if estimate.shifts.any() else FIRST_SHIFT_SPREAD


def images_needed(spectra: Spectra) -> int:
    """How many images the search takes, from how much they differ beyond their noise."""
    variances = np.var(spectra.crop(COARSE, _MOST_IMAGES).values, axis=0)
    signal = max(float(np.sum(variances / spectra.noise_variance() - 1)), 1.0)
    wanted = np.clip(_FEWEST_IMAGES * (_AMPLE_SIGNAL / signal) ** 2, _FEWEST_IMAGES, _MOST_IMAGES)
    return len(spectra) if len(spectra) < _LEAST_SAVING * wanted else int(wanted)


def search_starts(
    spectra: Spectra, start: Array, shifted: bool, rng: np.random.Generator, tick: Tick
) -> Iterator[Candidate]:
    """Each round of the search from `start`, then each later search that beats the best so far.

    A local optimum is seldom reached twice, so the searches end when one confirms the best.
    """
    best = None
    for best in _search(spectra, point_estimate(start), shifted, rng, part(tick, 0, 0.5)):
        yield best
    assert best is not None
    for attempt in range(1, _MOST_STARTS):
        share = part(tick, 1 - 0.5**attempt, 1 - 0.5 ** (attempt + 1))
        *_, rival = _search(spectra, point_estimate(random_rotations(len(spectra), rng)), shifted, rng, share)
        if best.agrees_with(rival.estimate.rotations):
            return
        if rival.log_likelihood > best.log_likelihood:
            best = rival
            yield best


def _search(
    spectra: Spectra, estimate: Estimate, shifted: bool, rng: np.random.Generator, tick: Tick
) -> Iterator[Candidate]:
    """Rounds at each resolution, until the likelihood stops rising."""
    for level, size in enumerate((COARSE, FINE)):
        alignment = Alignment(spectra.crop(size), estimate.centred(), _FOLDS)
        history: list[float] = []
        patience = _PATIENCE[size]
        for count in range(_MOST_ROUNDS[size]):
            share = part(tick, *((level + 1 - 0.8**done) / 2 for done in (count, count + 1)))
            before = alignment.estimate
            spread = shift_spread(before, shifted)
            if shifted and size == COARSE:
                spread = max(spread, FIRST_SHIFT_SPREAD / 2)
            history.append(search_round(alignment, Priors(even_views, spread), rng, share))
            estimate = alignment.estimate
            recent = float(np.mean(history[-patience:]))
            yield Candidate(estimate, alignment, recent, mse(before.rotations, estimate.rotations))
            earlier = history[-2 * patience : -patience]
            if len(earlier) == patience and recent < np.mean(earlier) + _LEAST_GAIN:
                break
