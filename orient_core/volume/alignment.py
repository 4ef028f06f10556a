"""Poses, noise and map at one resolution, and the round that improves them.

The images are dealt into folds, and each fold is matched against the map of the others. So an image never
meets its own noise, which would hold it at a wrong pose, and the map improves several times in a round.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy.ndimage import gaussian_filter1d

from orient_core.data import Array
from orient_core.geometry.symmetry import IDENTITY, Group
from orient_core.runtime.control import Tick, no_tick, part
from orient_core.runtime.parallel import map_batches
from orient_core.volume.contrast import fit_contrast, whitened_products
from orient_core.volume.copies import add_copies
from orient_core.volume.estimate import Draws, Estimate, join
from orient_core.volume.projector import (
    Projector,
    empty_sums,
    finish_sums,
    signal_power,
    solve_map,
    solvent_mask,
)
from orient_core.volume.spectra import Disc, Spectra, disc, recentre

# A chunk's temporaries fit the processor's cache, and a batch ends often enough for a pause to act.
_POINTS_PER_CHUNK, _MOST_PER_BATCH = 40_000, 400
# A set smaller than this cannot spare a large fold, but each fold costs one more map.
_SMALL_SET, _MOST_FOLDS = 500, 12
# Interpolation errs by this share of a shell's power and of the strongest shell's, even without noise.
_SHELL_ERROR, _PEAK_ERROR = 1e-5, 1e-7
# The noise spectrum is smooth, so neighbouring shells steady its estimate.
_NOISE_SMOOTHING_SHELLS = 0.7
# An image goes into the map at one drawn pose once the images and their copies add this many points in all.
# Fewer need all their draws to fill the map smoothly, and so do the broad posteriors of a coarse search.
_AMPLE_POINTS, _WIDEST_SEARCH = 300_000, 28
# An image less likely than this to show the map is not worth adding to it.
_LEAST_MEMBERSHIP = 1e-3

Place = Callable[[slice], Draws]
"""Finds new poses for a run of images."""


class Alignment:
    def __init__(
        self,
        spectra: Spectra,
        estimate: Estimate,
        folds: int,
        tick: Tick = no_tick,
        group: Group = IDENTITY,
        like: "Alignment | None" = None,
    ) -> None:
        """Each image counts at all of the group's copies of its pose.

        An alignment `like` this one, in the same frame and no larger, saves the round that fits the noise.
        """
        self.group, self.boldness = group, 1.0
        """The maps that place images are filtered as if their signal were this many times as strong."""
        self.spectra, self.estimate, self.disc = spectra, estimate, disc(spectra.size)
        folds = min(max(folds, min(_SMALL_SET // len(spectra), _MOST_FOLDS)), len(spectra))
        edges = np.linspace(0, len(spectra), folds + 1).astype(int)
        sharp = len(group) > 1 or spectra.size > _WIDEST_SEARCH
        self._one_draw = sharp and len(spectra) * len(group) * len(self.disc.points) >= _AMPLE_POINTS
        self._folds = [slice(start, stop) for start, stop in pairwise(edges)]
        self._sums = [np.empty(0)] * len(self._folds)
        self._image_power = spectra.shell_power()
        known = like.variance[:-1] if like else np.empty(0)
        self._set_noise(np.concatenate([known, self._image_power[len(known) :]]))
        projector = like.projector.resized(spectra.size) if like else None
        # Per image, the whitened products: slice with slice, slice with image, residual with residual.
        self._products = np.zeros((len(spectra), 3))
        map_batches(
            lambda fold: self._refit_fold(fold.start, projector, None, no_tick), folds, 1, part(tick, 0, 0.5)
        )
        self._update_map()
        if like is None:
            self.sweep(None, part(tick, 0.5, 1))

    @property
    def sums(self) -> Array:
        """The finished sums of all the images, in a new array."""
        total = self._sums[0].copy()
        for each in self._sums[1:]:
            total += each
        return total

    def sweep(self, placer: Callable[[Projector], Place] | None, tick: Tick = no_tick) -> None:
        """One round. Without a `placer` the poses stay, and only map, noise and scales are fitted again."""
        count, placed, squares = len(self._folds), [], []
        total = self.sums
        for index in range(count):
            total -= self._sums[index]
            projector = solve_map(total, self.boldness * self.power, self.mask)
            place = placer(projector) if placer else None
            draws, residuals = self._refit_fold(
                index, projector, place, part(tick, index / count, (index + 1) / count)
            )
            total += self._sums[index]
            placed.append(draws)
            squares.append(residuals)
        self._set_noise(self.disc.shell_means(np.sum(squares, axis=0)) / self._membership().sum())
        contrast = fit_contrast(self._products, self.estimate.kept, len(self.disc.points))
        self.estimate = Estimate(join(placed), *contrast, self.estimate.members)
        self._update_map()

    def _membership(self) -> Array:
        """Relative to the likeliest member, so that a map is never left without images."""
        members = self.estimate.membership + np.float32(1e-20)
        return members / members.max()

    def _refit_fold(
        self, index: int, projector: Projector | None, place: Place | None, tick: Tick
    ) -> tuple[Draws, Array]:
        fold, chunk = self._folds[index], max(16, _POINTS_PER_CHUNK // len(self.disc.points))
        count, members, draws = fold.stop - fold.start, self._membership(), self.estimate.draws[fold]
        if projector is not None:
            _ = projector.grid  # Made once here, not by each thread.

        def within(batch: slice) -> slice:
            return slice(fold.start + batch.start, fold.start + batch.stop)

        def add(batch: slice) -> tuple[Array, Array]:
            sums, squares = empty_sums(self.spectra.size), np.zeros(len(self.disc.points))
            for start in range(batch.start, batch.stop, chunk):
                some = slice(start, min(start + chunk, batch.stop))
                squares += self._add_images(sums, projector, within(some), draws[some], members[within(some)])
            return sums, squares

        if place:
            batches = -(-count // _MOST_PER_BATCH)
            if count * len(self.disc.points) > _POINTS_PER_CHUNK:
                batches *= 2
            size = -(-count // batches)
            draws = join(map_batches(lambda batch: place(within(batch)), count, size, part(tick, 0, 0.7)))
        sums, squares = zip(*map_batches(add, count, _MOST_PER_BATCH, part(tick, 0.7, 1)), strict=True)
        self._sums[index] = sum(sums[1:], sums[0])
        finish_sums(self._sums[index], projector, self.group)
        return draws, np.sum(squares, axis=0)

    def _add_images(
        self, sums: Array, projector: Projector | None, rows: slice, draws: Draws, members: Array
    ) -> Array:
        """Add the images' residuals at their drawn poses to `sums`, and return their summed squares."""
        counts = members >= _LEAST_MEMBERSHIP
        chances = _single_out(draws.weights, ~counts | self._one_draw, rows)
        image, slot = np.nonzero(chances)
        rotations, shifts, chance = (x[image, slot] for x in (draws.rotations, draws.shifts, chances))
        scales, weights = (
            self.estimate.scales[rows][image],
            (self.estimate.weights[rows] * members)[image] * chance,
        )
        values = self.spectra.values[rows][image]
        if shifts.any():
            values = recentre(values, self.disc.points, shifts)
        slices = projector.slices(rotations) if projector else np.zeros_like(values)
        residuals = values * (1 / scales[:, None]) - slices
        precision = self.precision * self.disc.shares
        used = counts[image]
        added = residuals[used], np.outer((weights * scales**2)[used], precision)
        add_copies(sums, self.group, rotations[used], self.disc.points, *added)

        squares = residuals.real**2 + residuals.imag**2
        products = whitened_products(slices, values, squares, precision)
        products[:, 2] *= scales**2
        for column, product in enumerate(products.T):
            self._products[rows, column] = np.bincount(image, chance * product)
        return (weights * scales**2) @ squares

    def _set_noise(self, variance: Array) -> None:
        self.variance: Array
        self.variance, self.precision = fit_noise(variance, self._image_power, self.disc)

    def _update_map(self) -> None:
        first, second = (sum(self._sums[half + 2 :: 2], self._sums[half]) for half in (0, 1))
        self.power = signal_power(first, second)
        volume = solve_map(first + second, self.power).volume
        self.mask = solvent_mask(volume, self.spectra.bounds)
        self.projector = Projector(volume * self.mask)


def fit_noise(unexplained: Array, image_power: Array, plane: Disc) -> tuple[Array, Array]:
    """The variance in each shell, and the precision at each point.

    Noise is whatever the map fails to explain, so a poor map is trusted less.
    """
    floor = _SHELL_ERROR * image_power + _PEAK_ERROR * image_power[1:].max() + 1e-20
    variance = np.maximum(unexplained, floor)
    logs = gaussian_filter1d(np.log(variance), _NOISE_SMOOTHING_SHELLS, mode="nearest")
    return variance, np.exp(-np.interp(plane.radii, np.arange(len(logs)), logs)).astype(np.float32)


def _single_out(chances: Array, chosen: Array, rows: slice) -> Array:
    """The (K, C) weights of draws, with those of `chosen` images put on one draw, picked by its weight."""
    if not chosen.any():
        return chances
    # Multiples of the golden ratio spread evenly, and need no generator that threads would have to share.
    quantiles = ((np.arange(rows.start, rows.stop) + 0.5) * 0.618034 % 1)[:, None]
    picks = np.sum(np.cumsum(chances, axis=1)[:, :-1] < quantiles, axis=1, keepdims=True)
    return np.where(chosen[:, None], np.arange(chances.shape[1]) == picks, chances)
