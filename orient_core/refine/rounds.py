"""Likelihood refinement from start to end: find the basin on a grid, then polish off it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from orient_core.data import Array, Rotations, Stack
from orient_core.geometry.rotations import angles_between, nearest_rotations
from orient_core.refine.placing import GridPlacer, Priors, polish_round
from orient_core.refine.starts import FINE, Candidate, images_needed, search_starts, shift_spread
from orient_core.refine.views import even_views, learn_views
from orient_core.runtime.control import Tick, no_tick, part
from orient_core.runtime.parallel import map_batches, serial_blas
from orient_core.solvers.interface import Iterate
from orient_core.volume.alignment import Alignment
from orient_core.volume.estimate import Estimate, join, point_estimate
from orient_core.volume.spectra import Spectra, particle_window, reduce_images, widest_window

FEWEST_IMAGES = 10
"""Fewer leave too much of the map unseen to judge a pose by, and their poses are kept as they are."""

# Voxels across the window. A size is used if the images reach to within `_SIZE_SLACK` of it.
_POLISH_SIZES, _SIZE_SLACK = (32, 44, 64), 12
# Thin arms, and a long axis that few views show, reach past the radius that images suggest. Cutting them off
# does not mislead the search, but it bends the poses by degrees.
_POLISH_ROOM = 1.6
# The map that places an image lacks only an eighth of the others.
_POLISH_FOLDS = 8
_MOST_POLISH_ROUNDS = 12
_SEARCH_SHARE = 0.55
# The share of what an image says about its pose that must lie in the last shells for finer ones to be tried.
_EDGE_INFORMATION, _EDGE_SHELLS = 0.12, 3
# Poses have converged when a round moves them by less than this share of their uncertainty, or by nearly as
# much as the round before, so that only the noise of drawing is left.
_SMALL_MOVE, _STEADY_MOVE = 0.3, 0.85
# An MSE: however much the search wavers, a start further than this from it is given up.
_LARGEST_JITTER = 0.1
# Each pass tries only a few shifts about the best so far.
_SHIFT_PASSES = 3


class _Report:
    """Turns estimates of the shuffled images into iterates, and remembers the progress."""

    def __init__(self, order: Array, shifted: bool, tick: Tick) -> None:
        self._rows, self._shifted, self._tick = np.argsort(order), shifted, tick
        self._done = 0.0

    def tick(self, fraction: float) -> None:
        self._done = max(self._done, fraction)
        self._tick(self._done)

    def iterate(self, estimate: Estimate, window_pixels: int, at_limit: bool = False) -> Iterate:
        rotations = nearest_rotations(estimate.rotations[self._rows, :, :2].astype(np.float64))
        shifts = estimate.shifts[self._rows].astype(np.float64) * window_pixels if self._shifted else None
        return Iterate(rotations, shifts, may_stop=False, progress=self._done, at_limit=at_limit)


def refine(
    stack: Stack, rotations: Rotations, rng: np.random.Generator, tick: Tick = no_tick
) -> Iterator[Iterate]:
    """Rounds of refinement from (K, 3, 3) poses, however poor, until they converge.

    It maximises the Gaussian likelihood of the images, summed over their poses, over a map made from
    the images themselves. Shifts are refined too unless `stack.centred`.
    """
    if len(stack) < FEWEST_IMAGES:
        yield Iterate(rotations, None if stack.centred else np.zeros((len(stack), 2)), progress=1.0)
        return
    rounds = _rounds(stack, rotations, rng, tick)
    while True:
        with serial_blas():
            iterate = next(rounds, None)
        if iterate is None:
            return
        yield iterate


def _rounds(stack: Stack, rotations: Array, rng: np.random.Generator, tick: Tick) -> Iterator[Iterate]:
    # Files may be sorted by view, but folds and subsets must each see all views.
    order, shifted = rng.permutation(len(stack)), not stack.centred
    window, start = particle_window(stack.images), rotations[order]
    report = _Report(order, shifted, tick)
    waiting = part(report.tick, 0, 0)
    spectra = reduce_images(stack.images, window, _POLISH_SIZES[0], order, part(report.tick, 0, 0.03))
    count, searching = images_needed(spectra), part(report.tick, 0.03, _SEARCH_SHARE)

    left_start = False
    candidates = search_starts(spectra.crop(FINE, count), start[:count], shifted, rng, searching)
    for index, best in enumerate(candidates):
        # The grid is coarser than a good start, which stands until the search contradicts it.
        left_start = left_start or not replace(best, jitter=min(best.jitter, _LARGEST_JITTER)).agrees_with(
            start[:count]
        )
        if left_start and index % (len(spectra) // count) == 0:
            yield report.iterate(_place_all(spectra, best, shifted, rng, 1, waiting), window)
    if left_start or shifted:
        estimate = _place_all(spectra, best, shifted, rng, _SHIFT_PASSES if shifted else 1, waiting).centred()
    else:
        estimate = point_estimate(start)

    wide = min(round(_POLISH_ROOM * window), widest_window(stack.box))
    spectra = reduce_images(stack.images, wide, _POLISH_SIZES[-1], order, waiting)
    estimate = estimate.with_shifts(estimate.draws.shifts * (window / wide))
    for polished, at_limit in _polish(spectra, estimate, shifted, rng, part(report.tick, _SEARCH_SHARE, 1)):
        yield report.iterate(polished, wide, at_limit)


def _place_all(
    spectra: Spectra, found: Candidate, shifted: bool, rng: np.random.Generator, passes: int, tick: Tick
) -> Estimate:
    """Poses for every image, from the map of a search that may have used only some."""
    if len(found.alignment.spectra) == len(spectra):
        return found.estimate
    spectra, alignment = spectra.crop(found.alignment.spectra.size), found.alignment
    priors = Priors(even_views, shift_spread(found.estimate, shifted))
    estimate = point_estimate(np.broadcast_to(np.eye(3), (len(spectra), 3, 3)))
    for _ in range(passes):
        place = GridPlacer(spectra, estimate, alignment.precision, priors, rng)(alignment.model)
        estimate = replace(estimate, draws=join(map_batches(place, len(spectra), 200, tick)))
    return estimate


def _polish(
    spectra: Spectra, estimate: Estimate, shifted: bool, rng: np.random.Generator, tick: Tick
) -> Iterator[tuple[Estimate, bool]]:
    """Rounds off the grid, at rising resolution, until the poses move by less than their own uncertainty.

    Each comes with whether it is the last one allowed and has not converged.
    """
    sizes = [size for size in _POLISH_SIZES[1:] if size - _SIZE_SLACK < spectra.size]
    alignment = Alignment(spectra.crop(_POLISH_SIZES[0]), estimate, _POLISH_FOLDS, part(tick, 0, 0.1))
    last_move = np.inf
    for count in range(_MOST_POLISH_ROUNDS):
        share = part(tick, *(1 - 0.9 * 0.7**done for done in (count, count + 1)))
        priors = Priors(learn_views(estimate.rotations[:, :, 2]), shift_spread(estimate, shifted))
        polish_round(alignment, priors, rng, share)
        move = float(np.median(angles_between(estimate.rotations, alignment.estimate.rotations)))
        estimate = alignment.estimate
        uncertainty = float(np.median(angles_between(estimate.rotations, estimate.draws.rotations[:, 1])))
        widens = bool(sizes) and _wants_detail(alignment)
        converged = (
            count > 0 and not widens and (move < _SMALL_MOVE * uncertainty or move > _STEADY_MOVE * last_move)
        )
        yield estimate, not converged and count == _MOST_POLISH_ROUNDS - 1
        if converged:
            return
        if widens:
            alignment = Alignment(spectra.crop(sizes.pop(0)), estimate, _POLISH_FOLDS, part(tick, 0, 0))
            move = np.inf
        last_move = move


def _wants_detail(alignment: Alignment) -> bool:
    shells = len(alignment.variance)
    information = np.arange(shells) ** 3 * alignment.power[:shells] / alignment.variance
    return bool(information[-_EDGE_SHELLS:].sum() > _EDGE_INFORMATION * information.sum())
