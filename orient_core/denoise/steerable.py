"""A steerable principal basis: in it, turning an image multiplies each coefficient by a phase."""

from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.special import jv

from orient_core.data import Array
from orient_core.imaging.particle import measure_particle, tapered_mask
from orient_core.imaging.polar import PolarTransform
from orient_core.runtime.control import Tick, no_tick, part
from orient_core.runtime.parallel import map_batches

_RAYS = 96
_MAX_RADII = 28
_BATCH = 32


class Coefficients(NamedTuple):
    values: Array
    """(K, components) complex64, in units of the noise. Mirroring an image top to bottom conjugates them."""
    orders: Array
    """(components,) ascending m ≥ 0: turning an image by α multiplies a coefficient by exp(−imα)."""
    snr: Array
    """(components,) the variance of the signal."""


def steerable_pca(images: Array, max_components: int, tick: Tick = no_tick) -> Coefficients:
    """The components of (K, n, n) images that stand out from white noise (Zhao and Singer, 2013)."""
    particle = measure_particle(images)
    mask = tapered_mask(particle)
    reach = 1.1 * particle.radius
    radii = np.pi / reach * np.arange(1, min(max(int(reach), 3), _MAX_RADII) + 1)
    transform = PolarTransform(mask, radii, _RAYS)
    orders = np.arange(_RAYS // 3)
    # The factor iᵐ makes a mirror a plain conjugation, and the covariances real.
    phases = (1j**orders).astype(np.complex64)[:, None]

    def harmonics(batch: slice) -> Array:
        rays = transform(images[batch])
        return (
            scipy.fft.fft(np.hstack([rays, rays.conj()]), axis=1, norm="forward")[:, : len(orders)] * phases
        )

    data = np.concatenate(map_batches(harmonics, len(images), _BATCH, part(tick, 0, 0.9)))
    data[:, 0] -= data[:, 0].mean(axis=0)
    noise = max(particle.noise_variance, particle.signal_variance / 2, 1e-37)
    filters, strengths = [], []
    for order in range(len(orders)):
        levels, axes = np.linalg.eigh(float(noise) * _noise_covariance(mask, radii, order))
        kept = levels > max(1e-2 * levels[-1], 1e-4 * noise * np.sum(mask**2) / _RAYS)
        whiten = axes[:, kept] / np.sqrt(levels[kept])
        white = data[:, order] @ whiten
        variances, directions = np.linalg.eigh((white.conj().T @ white).real / len(white))
        # Pure noise reaches the Marchenko–Pastur edge.
        edge = (1 + np.sqrt(kept.sum() / (len(white) * (2 if order else 1)))) ** 2
        filters += [(order, column) for column in (whiten @ directions).T]
        strengths += list(
            np.where(variances > edge, variances - particle.noise_variance / noise, 0.01 * variances)
        )
    snr = np.array(strengths)
    best = np.sort(np.argsort(-snr)[: int(np.clip(np.count_nonzero(snr > 0.05), 8, max_components))])
    values = np.stack([data[:, filters[n][0]] @ filters[n][1] for n in best], axis=1)
    return Coefficients(values.astype(np.complex64), np.array([filters[n][0] for n in best]), snr[best])


def _noise_covariance(mask: Array, radii: Array, order: int) -> Array:
    """Of one angular harmonic of the masked spectrum, for white noise of unit variance."""
    centre = len(mask) // 2
    distance = np.arange(len(mask) - centre)
    weights = 2 * np.pi * np.maximum(distance, 1 / 8) * mask[centre, centre:].astype(float) ** 2
    waves = jv(order, np.outer(radii, distance))
    return (waves * weights) @ waves.T
