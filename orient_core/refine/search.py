"""Weigh an image against every pose on a grid, and draw poses from its posterior."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.spatial.transform import Rotation

from orient_core.data import Array
from orient_core.refine.steerable import basis
from orient_core.runtime.jit import kernel
from orient_core.volume.estimate import Draws
from orient_core.volume.model import Model
from orient_core.volume.spectra import disc, recentre

_F = np.float32
# Turns in the image's plane cost least, so they are tried a fifth more finely than views.
_SPIN_FINENESS = 1.2

ViewPrior = Callable[[Array], Array]
"""From (N, 3) viewing directions to their log density relative to even views."""


@lru_cache(maxsize=8)
def hemisphere(step: float) -> Array:
    """(D, 3, 3) poses whose viewing directions lie `step` radians apart on a Fibonacci spiral."""
    index = np.arange(8 * round(2 * np.pi / step**2 / 8)) + 0.5
    angles = np.stack([np.pi * (1 + 5**0.5) * index, np.arccos(index / len(index))], axis=1)
    return Rotation.from_euler("ZY", angles).as_matrix()


class Search:
    """The templates of one map. The opposite view of each is its mirror image, so a hemisphere is enough."""

    def __init__(
        self, model: Model, precision: Array, size: int, step: float, turn: Array, log_prior: ViewPrior
    ) -> None:
        """Match on `disc(size)`, given 1 / noise variance there, at poses `step` radians apart."""
        self._basis, self._points = basis(size), disc(size).points
        self._whiten = np.sqrt(precision[: len(self._points)])
        self._views = (turn @ hemisphere(step)).astype(_F)
        self._templates = np.ascontiguousarray(
            self._basis.expand(model.slices(self._views, size) * self._whiten).T
        )
        self._log_prior = log_prior(self._views[:, :, 2]).astype(_F)
        spins = np.linspace(0, 2 * np.pi, 4 * round(_SPIN_FINENESS / 2 * np.pi / step), endpoint=False)
        phases = spins[:, None] * np.arange(self._basis.orders[-1] + 1)
        self._waves = np.stack([np.cos(phases), np.sin(phases)], axis=-1).reshape(len(spins), -1).astype(_F)
        turns = Rotation.from_euler("z", spins[:, None]).as_matrix()
        self._spins = np.stack([turns, np.diag([1, -1, -1]) @ turns]).astype(_F)

    def draw(
        self,
        values: Array,
        shifts: Array,
        shift_prior: Array,
        scales: Array,
        sharpness: Array,
        quantiles: Array,
    ) -> tuple[Draws, Array]:
        """The best pose of each of K spectra, with weight 0, then draws at (K, C) ascending quantiles.

        Each image tries its (K, T, 2) `shifts`, of log prior (K, T). `scales` multiply its template and
        `sharpness` its log likelihood. Also returns each image's log evidence, against an empty map.
        """
        moved = recentre(values[:, None, : len(self._points)] * self._whiten, self._points, shifts)
        coefficients = self._basis.expand(moved) * (scales * sharpness).astype(_F)[:, None, None]
        energies = np.sum(self._templates**2, axis=0) / 2
        offsets = self._log_prior - np.outer(scales**2 * sharpness, energies).astype(_F)
        picks, evidence = _draw(
            coefficients,
            self._templates,
            self._basis.orders,
            self._waves,
            offsets,
            shift_prior.astype(_F),
            quantiles,
        )
        shift, mirror, view, spin = np.moveaxis(picks, -1, 0)
        weights = np.zeros(shift.shape, _F)
        # Equal draws are neighbours, and the first of a run takes the weight of all.
        fresh = np.ones(shift.shape, bool)
        fresh[:, 2:] = (picks[:, 2:] != picks[:, 1:-1]).any(axis=-1)
        starts = np.flatnonzero(fresh)
        weights.flat[starts] = np.diff(starts, append=fresh.size) / quantiles.shape[1]
        weights[:, 0] = 0
        chosen = np.take_along_axis(shifts, shift[:, :, None], axis=1).astype(_F)
        return Draws(self._views[view] @ self._spins[mirror, spin], chosen, weights), evidence


@kernel
def _draw(
    images: Array,
    templates: Array,
    orders: Array,
    waves: Array,
    offsets: Array,
    shift_prior: Array,
    quantiles: Array,
) -> tuple[Array, Array]:
    count, shifts = images.shape[:2]
    spins, views = len(waves), templates.shape[1]
    picks = np.zeros((count, quantiles.shape[1] + 1, 4), np.intp)
    evidence = np.empty(count)
    harmonics = np.empty((2, waves.shape[1], views), _F)
    scores = np.empty((2 * shifts, spins, views), _F)
    peaks, masses = np.empty((2 * shifts, views), _F), np.empty((2 * shifts, views), _F)
    for i in range(count):
        for shift in range(shifts):
            _correlate(images[i, shift], templates, orders, harmonics)
            for mirror in range(2):
                for view in range(views):
                    harmonics[mirror, 0, view] += offsets[i, view] + shift_prior[i, shift]
                np.dot(waves, harmonics[mirror], scores[2 * shift + mirror])
        _weigh(scores, peaks, masses)
        best, total = np.argmax(peaks), np.sum(masses)
        evidence[i] = peaks.flat[best] + np.log(total / (2 * spins * views))
        layer, view = divmod(best, views)
        picks[i, 0] = layer // 2, layer % 2, view, np.argmax(scores[layer, :, view])
        cell, below = 0, 0.0
        for c in range(quantiles.shape[1]):
            target = quantiles[i, c] * total
            while cell < masses.size - 1 and below + masses.flat[cell] < target:
                below += masses.flat[cell]
                cell += 1
            layer, view = divmod(cell, views)
            spin, reached = 0, below + scores[layer, 0, view]
            while spin < spins - 1 and reached < target:
                spin += 1
                reached += scores[layer, spin, view]
            picks[i, c + 1] = layer // 2, layer % 2, view, spin
    return picks, evidence


@kernel
def _correlate(image: Array, templates: Array, orders: Array, out: Array) -> None:
    """Fill (2, 2M, D): the image's product with each view and its mirror, as Fourier series in the spin."""
    out[:] = 0
    for q in range(len(orders)):
        real, imag, row = image[2 * q], image[2 * q + 1], 2 * orders[q]
        first, second = templates[2 * q], templates[2 * q + 1]
        for mirror in range(2):
            cosines, sines = out[mirror, row], out[mirror, row + 1]
            sign = _F(1 - 2 * mirror)
            for view in range(len(first)):
                cosines[view] += real * first[view] + sign * imag * second[view]
                sines[view] += imag * first[view] - sign * real * second[view]


@kernel
def _weigh(scores: Array, peaks: Array, masses: Array) -> None:
    """Replace log weights by weights relative to the largest; fill in their maxima and sums over the spin."""
    layers, spins, views = scores.shape
    peaks[:], masses[:] = -1e30, 0
    for layer in range(layers):
        peak = peaks[layer]
        for spin in range(spins):
            row = scores[layer, spin]
            for view in range(views):
                peak[view] = max(peak[view], row[view])
    top = peaks.max()
    for layer in range(layers):
        mass = masses[layer]
        for spin in range(spins):
            row = scores[layer, spin]
            for view in range(views):
                # exp(x) as (1 + x/512)^512, which vectorises; the floor keeps clear of denormal numbers.
                weight = _F(1) + max(row[view] - top, _F(-40)) * _F(1 / 512)
                for _ in range(9):
                    weight *= weight
                row[view] = weight
                mass[view] += weight
