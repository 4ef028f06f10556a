"""Short descriptions of rays whose dot products say how likely two rays are the same line."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from orient_core.data import Array, even_sample
from orient_core.imaging.particle import Particle, measure_particle, soft_mask, tapered_mask
from orient_core.imaging.polar import PolarTransform
from orient_core.runtime.control import Tick, no_tick, part
from orient_core.runtime.parallel import map_batches

_BATCH = 32
_TRAINING_IMAGES = 256
_MAX_RADII = 48
_MIN_COMPONENTS, _MAX_COMPONENTS = 4, 16
_WEAKEST_COMPONENT = 0.25
_HIGHEST_SNR = 2.0
_RADII_SHARE = 0.9
_PAPER_RADII = 100
_PAPER_MASK, _PAPER_EDGE = 0.865, 0.17
_PAPER_ENERGY_LEFT_OUT = 2e-3


class Features(NamedTuple):
    """Turning a ray by 180° conjugates it: its first `even` features stay and the rest change sign.

    Feature 0 is a ray's own share of any score and feature 1 is the constant 1. The score of two rays is the
    dot product of one with the other in `partner_order`, which swaps those two.
    """

    values: Array
    """(K, features, n_theta / 2) float32."""
    even: int

    @property
    def partner_order(self) -> Array:
        return np.array([1, 0, *range(2, self.values.shape[1])])

    def scores(self, first: int, second: int) -> Array:
        """(n_theta, n_theta) every ray of one image against every ray of another."""
        sign = np.where(np.arange(self.values.shape[1]) < self.even, 1, -1)[:, None]
        a, b = (np.hstack([self.values[i], sign * self.values[i]]) for i in (first, second))
        return a.T @ b[self.partner_order]


def pca_features(images: Array, n_theta: int = 360, tick: Tick = no_tick) -> Features:
    """Principal components of the noise-whitened rays.

    Rays a and b score the log-likelihood ratio of one shared signal against two unrelated ones:
    Σ s / (1 + 2s) · (ab − s / (1 + s) · (a² + b²) / 2), over components of SNR s.
    """
    particle = measure_particle(images)
    mask = tapered_mask(particle)
    # A profile of width 2r is fixed by its spectrum at steps of π / r.
    reach = 1.1 * particle.radius
    radii = np.pi / reach * np.arange(1, min(max(int(reach), 3), _MAX_RADII) + 1)
    training = even_sample(images, _TRAINING_IMAGES)
    sparse = PolarTransform(mask, radii, 36)
    rays = np.concatenate(
        map_batches(lambda batch: sparse(training[batch]), len(training), _BATCH, part(tick, 0, 0.1))
    ).reshape(-1, len(radii))

    def fit(count: int) -> list[tuple[Array, Array]]:
        parts = (rays.real - rays.real.mean(axis=0))[:, :count], rays.imag[:, :count]
        noises = _noise_covariances(mask, radii[:count])
        return [_components(*each, particle) for each in zip(parts, noises, strict=True)]

    # The components hardly use the finer radii, which only add noise and work.
    used = np.cumsum(sum(filters**2 @ shrink**2 for filters, shrink in fit(len(radii))))
    radii = radii[: np.searchsorted(used, _RADII_SHARE * used[-1]) + 3]
    mean, ((even, even_shrink), (odd, odd_shrink)) = rays.real.mean(axis=0)[: len(radii)], fit(len(radii))

    def reduce(rays: Array) -> tuple[Array, Array, Array]:
        real, imaginary = (rays.real - mean) @ even, rays.imag @ odd
        return -(real**2 @ even_shrink + imaginary**2 @ odd_shrink) / 2, real, imaginary

    return _describe(images, PolarTransform(mask, radii, n_theta), reduce, part(tick, 0.1, 1))


def paper_features(images: Array, n_theta: int = 360, tick: Tick = no_tick) -> Features:
    """The paper's rays: 100 radii weighted by √k · exp(−k² / (2 (99/4)²)), without the DC term, normalised.

    Masked and weighted rays fill only part of their space, so they are stored in a basis of that part.
    """
    box = images.shape[-1]
    radius = measure_particle(images).radius
    mask = soft_mask(box, _PAPER_MASK * radius, _PAPER_EDGE * radius)
    k = np.arange(1, _PAPER_RADII)
    weights = np.sqrt(k) * np.exp(-(k**2) / (2 * (k[-1] / 4) ** 2))
    # The paper's radii reach Nyquist in its box of 129; a smaller box has none to spare beyond its own.
    radii = 2 * np.pi * k / (2 * _PAPER_RADII - 1) * 129 / box
    radii, weights = radii[radii < np.pi], weights[radii < np.pi]
    even, odd = (_span(covariance, weights) for covariance in _noise_covariances(mask, radii))

    def reduce(rays: Array) -> tuple[Array, Array, Array]:
        real, imaginary = rays.real @ even, rays.imag @ odd
        length = np.sqrt(np.sum(real**2, axis=2) + np.sum(imaginary**2, axis=2) + 1e-37)[..., None]
        return np.zeros(rays.shape[:2]), real / length, imaginary / length

    return _describe(images, PolarTransform(mask, radii, n_theta), reduce, tick)


def _noise_covariances(mask: Array, radii: Array) -> tuple[Array, Array]:
    """Of a ray's real parts and of its imaginary parts, for white noise of unit variance."""
    profile = np.sum(mask.astype(float) ** 2, axis=0)
    phases = np.outer(radii, np.arange(len(mask)) - len(mask) // 2)
    cosines, sines = np.cos(phases), np.sin(phases)
    return (cosines * profile) @ cosines.T, (sines * profile) @ sines.T


def _components(values: Array, noise_covariance: Array, particle: Particle) -> tuple[Array, Array]:
    """For one part of the rays: the (radii, components) weighted filters, and each one's s / (1 + s)."""
    # The floor stands for what rays fail to share even without noise, through the mask and the angular grid.
    floor = max(particle.noise_variance, particle.signal_variance / _HIGHEST_SNR, 1e-37)
    levels, axes = np.linalg.eigh(noise_covariance)
    kept = levels > 1e-2 * levels[-1]
    whiten = axes[:, kept] / np.sqrt(floor * levels[kept])
    white = values @ whiten
    variances, directions = np.linalg.eigh(white.T @ white / len(white))
    noise = particle.noise_variance / floor
    snr = np.maximum(variances[::-1] - noise, 1e-3)
    strong = np.count_nonzero(snr > _WEAKEST_COMPONENT * min(1, snr[0] / 4))
    snr = snr[: int(np.clip(strong, _MIN_COMPONENTS, _MAX_COMPONENTS))]
    filters = whiten @ directions[:, ::-1][:, : len(snr)] * np.sqrt(snr / (1 + 2 * snr))
    return filters.astype(np.float32), (snr / (snr + noise)).astype(np.float32)


def _span(noise_covariance: Array, weights: Array) -> Array:
    levels, axes = np.linalg.eigh(noise_covariance * np.outer(weights, weights))
    kept = np.cumsum(levels) > _PAPER_ENERGY_LEFT_OUT * levels.sum()
    return (weights[:, None] * axes[:, kept]).astype(np.float32)


def _describe(
    images: Array,
    transform: PolarTransform,
    reduce: Callable[[Array], tuple[Array, Array, Array]],
    tick: Tick,
) -> Features:
    _, even, odd = reduce(transform(images[:1]))
    values = np.ones((len(images), 2 + even.shape[2] + odd.shape[2], even.shape[1]), np.float32)

    def work(batch: slice) -> None:
        values[batch, 0], *parts = reduce(transform(images[batch]))
        values[batch, 2:] = np.concatenate(parts, axis=2).swapaxes(1, 2)

    map_batches(work, len(images), _BATCH, tick)
    return Features(values, 2 + even.shape[2])
