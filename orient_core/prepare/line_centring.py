"""Centres from common lines.

Moving an image by s slides its 1D projection along the ray c by s · c. So each image has one centre at which
its best lines with a few reference images agree best, and this centring is consistent in 3D.
"""

import numpy as np

from orient_core.data import Array
from orient_core.imaging.particle import Particle, soft_mask
from orient_core.imaging.polar import PolarTransform
from orient_core.runtime.control import Tick, no_tick
from orient_core.runtime.parallel import map_batches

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
        self._trials = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
        self._along = np.clip(self._trials @ self._directions + _REACH, 0, 2 * _REACH - 1e-6)
        self._references = self._partners(np.zeros((len(images), 2)))

    def improve_references(self, tick: Tick = no_tick) -> Array:
        """Centre each reference against the others, once. Returns their (m, 2) centres."""
        count = len(self._rays)

        def work(batch: slice) -> list[Array]:
            return [self._locate(self._rays[i], leave_out=i) for i in range(count)[batch]]

        centres = np.concatenate(map_batches(work, count, 8, tick))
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
        """(rays, m, 2 · radii) the references' rays about these centres, as real vectors."""
        moved = self._rays * np.exp(1j * (centres @ self._directions)[..., None] * self._radii)
        both = np.concatenate([moved, moved.conj()], axis=1).swapaxes(0, 1)
        return np.ascontiguousarray(both, np.complex64).view(np.float32)

    def _locate(self, rays: Array, leave_out: int | None = None) -> Array:
        slid = (rays[:, None] * self._slides).view(np.float32)
        scores = self._references.reshape(-1, slid.shape[-1]) @ slid.reshape(-1, slid.shape[-1]).T
        # For each ray, slide and reference, the score of the best partner ray.
        best = np.ascontiguousarray(scores.reshape(_RAYS, -1, len(rays) * len(self._slides)).max(axis=0).T)
        if leave_out is not None:
            best[:, leave_out] = 0
        below = self._along.astype(int)
        share = (self._along - below).astype(np.float32).T[..., None]
        rows = below.T + len(self._slides) * np.arange(len(rays))[:, None]
        agreement = (best[rows] * (1 - share) + best[rows + 1] * share).max(axis=0)
        sharp = -np.log(1.02 - agreement).sum(axis=1)
        return self.step * (find_peaks(sharp.reshape(1, 2 * _REACH + 1, -1))[0] - _REACH)


def find_peaks(surfaces: Array) -> Array:
    """(K, 2) the (x, y) index of each (K, n, n) surface's maximum, between samples by a parabola."""
    count, size = surfaces.shape[:2]
    y, x = np.divmod(surfaces[:, 1:-1, 1:-1].reshape(count, -1).argmax(axis=1), size - 2)
    each, x, y = np.arange(count), x + 1, y + 1
    before = np.stack([surfaces[each, y, x - 1], surfaces[each, y - 1, x]], axis=1)
    after = np.stack([surfaces[each, y, x + 1], surfaces[each, y + 1, x]], axis=1)
    curvature = np.maximum(2 * surfaces[each, y, x][:, None] - before - after, 1e-30)
    return np.stack([x, y], axis=1) + np.clip((after - before) / (2 * curvature), -1, 1)
