"""Rounds off the grid, at rising resolution, until the poses move by less than their own uncertainty."""

from collections.abc import Sequence

import numpy as np

from orient_core.data import Array
from orient_core.geometry.rotations import angles_between
from orient_core.geometry.symmetry import Group, expand_directions, nearest_copies
from orient_core.refine.placing import PeakPlacer, Priors
from orient_core.refine.starts import shift_spread
from orient_core.refine.views import learn_views
from orient_core.runtime.control import Tick, part
from orient_core.volume.alignment import Alignment
from orient_core.volume.estimate import Estimate
from orient_core.volume.spectra import Spectra

POLISH_SIZES = (32, 44, 64)
"""Voxels across the window."""

# A size is used if the images reach to within this of it.
_SIZE_SLACK = 12
_MOST_POLISH_ROUNDS = 12
# The share of what an image says about its pose that must lie in the last shells for finer ones to be tried.
_EDGE_INFORMATION, _EDGE_SHELLS = 0.12, 3
# Poses have converged when a round moves them by less than this share of their uncertainty, or by nearly as
# much as the round before, so that only the noise of drawing is left.
_SMALL_MOVE, _STEADY_MOVE = 0.6, 0.85
SURE = 0.999
"""An image this sure of its pose, or of being junk, is not searched for again."""
# An image that fits worse than this share of the others may have a shift that its search never came near.
_LOST_SHARE = 0.4
_MOST_COUNTED_VIEWS = 10_000


class Polishing:
    def __init__(
        self,
        spectra: Spectra,
        estimate: Estimate,
        shifted: bool,
        rng: np.random.Generator,
        group: Group,
        folds: int,
        size: int = POLISH_SIZES[0],
        rounds: int | None = None,
        earlier: Sequence["Polishing"] = (),
    ) -> None:
        """Begins at `size`. With `rounds` it stays there, and does that many whatever the poses do.

        `earlier` have polished the same images in parts, and tell which of them are settled.
        """
        self.spectra, self.estimate, self.group, self.size = spectra, estimate, group, size
        self._shifted, self._rng, self._folds, self._rounds = shifted, rng.spawn(1)[0], folds, rounds
        self._larger = [] if rounds else [n for n in POLISH_SIZES if size < n < spectra.size + _SIZE_SLACK]
        self._count, self._last_move = 0, np.inf
        self._settled = self._lost = np.zeros(len(spectra), bool)
        self.alignment: Alignment
        self._like = earlier[0].alignment if earlier else None
        if earlier:
            # In a crowded field the best fit may be a second particle, so every image gets one full search.
            self._lost = np.ones(len(spectra), bool)
            self._settled = np.concatenate([each._settled for each in earlier])
        self.done = self.converged = False

    def step(self, tick: Tick) -> None:
        if self._last_move == np.inf:
            spectra = self.spectra.crop(self.size)
            self.alignment = Alignment(
                spectra, self.estimate, self._folds, part(tick, 0, 0.2), self.group, self._like
            )
            self._like = self.alignment
        before = self.alignment.estimate
        self.placer = placer = self.new_placer(self.alignment.spectra, before, self._settled, self._lost)
        self.fits = placer.sweep(self.alignment, part(tick, 0.2, 1))
        self.estimate, self._count = self.alignment.estimate, self._count + 1
        self._lost = _fit_poorly(placer.odds) & (self._count == 1) & (not self._rounds)
        self._settled = (placer.confidence > SURE) | (self.estimate.membership < 1 - SURE)
        move, uncertainty = (
            self._typical_angle(x) for x in (before.rotations, self.estimate.draws.rotations[:, 1])
        )
        if self._larger and _wants_detail(self.alignment):
            self.widen(self._larger[0])
            return
        if self._rounds:
            self.converged = self._count == self._rounds
        elif self._count > 1:
            self.converged = move < _SMALL_MOVE * uncertainty or move > _STEADY_MOVE * self._last_move
        self._last_move, self.done = move, self.converged or self._count >= _MOST_POLISH_ROUNDS

    def widen(self, size: int) -> None:
        """Go on at a larger size, unless the rounds are used up."""
        if size > self.size:
            self.size, self._larger = size, [each for each in self._larger if each > size]
            self._last_move, self.converged, self.done = np.inf, False, self._count >= _MOST_POLISH_ROUNDS

    def new_placer(
        self,
        spectra: Spectra,
        estimate: Estimate,
        settled: Array | None = None,
        lost: Array | None = None,
        blind: bool = False,
    ) -> PeakPlacer:
        """With the noise and the priors that this set of images has learnt."""
        priors = learn_priors(self.alignment.estimate, self._shifted, self.group)
        return PeakPlacer(
            spectra, estimate, self.alignment.precision, priors, self._rng, settled, lost, blind
        )

    def _typical_angle(self, others: Array) -> float:
        rotations, kept = self.estimate.rotations, self.estimate.kept
        return float(
            np.median(angles_between(rotations, nearest_copies(others, rotations, self.group))[kept])
        )


def learn_priors(estimate: Estimate, shifted: bool, group: Group) -> Priors:
    views = learn_views(
        expand_directions(estimate.rotations[estimate.kept, :, 2], group, _MOST_COUNTED_VIEWS)
    )
    return Priors(views, shift_spread(estimate, shifted), group)


def _fit_poorly(odds: Array) -> Array:
    return odds < np.quantile(odds, _LOST_SHARE)


def _wants_detail(alignment: Alignment) -> bool:
    shells = len(alignment.variance)
    information = np.arange(shells) ** 3 * alignment.power[:shells] / alignment.variance
    return bool(information[-_EDGE_SHELLS:].sum() > _EDGE_INFORMATION * information.sum())
