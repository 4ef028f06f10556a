"""Centres from common lines.

Moving an image by s slides its 1D projection along the ray c by s · c. So each image has one centre at which
its best lines with a few reference images agree best, and this centring is consistent in 3D.
"""

from typing import Any

import numpy as np

from orient_core.data import Array
from orient_core.imaging.particle import Particle, soft_mask
from orient_core.imaging.polar import PolarTransform
from orient_core.runtime.control import Tick, no_tick
from orient_core.runtime.jit import inlined, kernel
from orient_core.runtime.parallel import map_batches
from orient_core.runtime.simd import LANES, load, magnitude, maximum, multiply_add, splat, spread, store

_RAYS = 72
_RADII = 14
_REACH = 7
"""The search's half width in steps."""
_STEP_PHASE = 1.3
"""One step turns the finest frequency by this many radians."""
_HIGHEST_SNR = 4.0


class LineCentring:
    """Set up from a few (m, n, n) images, which become the references."""

    def __init__(self, images: Array, particle: Particle) -> None:
        mask = soft_mask(images.shape[-1], particle.radius, 0.15 * particle.radius)
        self._radii = np.pi / (1.1 * particle.radius) * np.arange(1, _RADII + 1)
        self._radii = self._radii[self._radii < np.pi]
        self._transform = PolarTransform(mask, self._radii, _RAYS)
        self.step = float(_STEP_PHASE / self._radii[-1])
        """Pixels between trial centres."""

        rays = self._transform(images)
        noise = max(particle.noise_variance, particle.signal_variance / _HIGHEST_SNR) * np.sum(mask**2)
        power = np.mean(np.abs(rays) ** 2, axis=(0, 1)) - particle.noise_variance * np.sum(mask**2)
        snr = np.maximum(power / noise, 1e-3)
        self._weights = np.sqrt(snr / (1 + 2 * snr)).astype(np.float32)
        varying = np.maximum(snr - np.abs(rays.mean(axis=(0, 1))) ** 2 / noise, 0)
        self.information = float(np.sum(np.log((1 + varying) ** 2 / (1 + 2 * varying))))
        """What a ray tells about its partner in a common line, in nats."""
        self._rays = self._normalised(rays)

        angles = 2 * np.pi / _RAYS * np.arange(_RAYS // 2)
        self._directions = np.stack([np.cos(angles), np.sin(angles)])
        steps = np.arange(-_REACH, _REACH + 1)
        self._slides = np.exp(1j * self.step * np.outer(steps, self._radii)).astype(np.complex64)
        trials = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
        slides = np.clip(trials @ self._directions + _REACH, 0, 2 * _REACH - 1e-6)
        self._along = slides + len(steps) * np.arange(len(angles))
        """(trials, rays) where each trial centre puts each ray among all the slid rays."""
        self._references = self._partners(np.zeros((len(images), 2)))

    def improve_references(self, tick: Tick = no_tick) -> Array:
        """Centre each reference against the others, once. Returns their (m, 2) centres."""
        count = len(self._rays)

        def work(batch: slice) -> list[Array]:
            return [self._locate(self._rays[i], leave_out=i) for i in range(count)[batch]]

        centres = np.concatenate(map_batches(work, count, 7, tick))
        self._references = self._partners(centres)
        return centres

    def locate(self, images: Array, tick: Tick = no_tick) -> Array:
        """(K, 2) each image's centre as (x, y) in pixels."""

        def work(batch: slice) -> list[Array]:
            return [self._locate(rays) for rays in self._normalised(self._transform(images[batch]))]

        return np.concatenate(map_batches(work, len(images), 16, tick))

    def _normalised(self, rays: Array) -> Array:
        rays = rays * self._weights
        return rays / (np.linalg.norm(rays, axis=-1, keepdims=True) + np.float32(1e-30))

    def _partners(self, centres: Array) -> Array:
        """(rays, 2 · radii, m) the references' rays about these centres, padded for the kernel."""
        moved = self._rays * np.exp(1j * (centres @ self._directions)[..., None] * self._radii)
        parts = np.ascontiguousarray(moved, np.complex64).view(np.float32).transpose(1, 2, 0)
        return np.ascontiguousarray(np.pad(parts, ((0, 0), (0, 0), (0, -len(moved) % (4 * LANES)))))

    def _locate(self, rays: Array, leave_out: int | None = None) -> Array:
        slid = (rays[:, None] * self._slides).view(np.float32)
        best = _best_partners(slid.reshape(-1, slid.shape[-1]), self._references)
        agreement = _best_rays(best, self._along)[:, : len(self._rays)]
        if leave_out is not None:
            agreement[:, leave_out] = 0
        sharp = -np.log(1.02 - agreement).sum(axis=1)
        return self.step * (find_peaks(sharp.reshape(1, 2 * _REACH + 1, -1))[0] - _REACH)


@kernel
def _best_partners(rays: Array, references: Array) -> Array:
    """(n, m) for each of (n, 2 · radii) rays and each reference, the score of its best ray.

    The opposite ray is the conjugate, so the imaginary parts count with whichever sign is better.
    """
    turns, parts, count = references.shape
    best = np.empty((len(rays), count), np.float32)
    for n in range(len(rays)):
        for first in range(0, count, 4 * LANES):
            b0 = b1 = b2 = b3 = splat(-2)
            for turn in range(turns):
                r0 = r1 = r2 = r3 = i0 = i1 = i2 = i3 = splat(0)
                for part in range(0, parts, 2):
                    real, imag = spread(rays, n * parts + part), spread(rays, n * parts + part + 1)
                    at = (turn * parts + part) * count + first
                    r0, r1, r2, r3 = _add_four(real, references, at, r0, r1, r2, r3)
                    i0, i1, i2, i3 = _add_four(imag, references, at + count, i0, i1, i2, i3)
                b0, b1 = maximum(b0, r0 + magnitude(i0)), maximum(b1, r1 + magnitude(i1))
                b2, b3 = maximum(b2, r2 + magnitude(i2)), maximum(b3, r3 + magnitude(i3))
            for place, top in enumerate((b0, b1, b2, b3)):
                store(best, n * count + first + place * LANES, top)
    return best


@inlined
def _add_four(factor: Any, values: Array, at: int, a: Any, b: Any, c: Any, d: Any) -> tuple[Any, ...]:
    return (
        multiply_add(factor, load(values, at), a),
        multiply_add(factor, load(values, at + LANES), b),
        multiply_add(factor, load(values, at + 2 * LANES), c),
        multiply_add(factor, load(values, at + 3 * LANES), d),
    )


@kernel
def _best_rays(scores: Array, along: Array) -> Array:
    """(trials, m) the highest of the (n, m) scores, read between their rows at `along`."""
    count = scores.shape[1]
    best = np.empty((len(along), count), np.float32)
    for trial in range(len(along)):
        for first in range(0, count, LANES):
            top = splat(-2)
            for place in along[trial]:
                below = load(scores, int(place) * count + first)
                rise = load(scores, (int(place) + 1) * count + first) - below
                top = maximum(top, below + splat(place - int(place)) * rise)
            store(best, trial * count + first, top)
    return best


def find_peaks(surfaces: Array) -> Array:
    """(K, 2) the (x, y) index of each (K, n, n) surface's maximum, between samples by a parabola."""
    count, size = surfaces.shape[:2]
    y, x = np.divmod(surfaces[:, 1:-1, 1:-1].reshape(count, -1).argmax(axis=1), size - 2)
    each, x, y = np.arange(count), x + 1, y + 1
    before = np.stack([surfaces[each, y, x - 1], surfaces[each, y - 1, x]], axis=1)
    after = np.stack([surfaces[each, y, x + 1], surfaces[each, y + 1, x]], axis=1)
    curvature = np.maximum(2 * surfaces[each, y, x][:, None] - before - after, 1e-30)
    return np.stack([x, y], axis=1) + np.clip((after - before) / (2 * curvature), -1, 1)
