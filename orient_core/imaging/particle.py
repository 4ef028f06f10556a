"""The noise level and the particle's radius, from the images alone."""

from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.optimize import isotonic_regression

from orient_core.data import Array, even_sample

_SAMPLE = 1000
_SPECTRUM_SAMPLE = 48
_EDGE_LEVEL = 0.02


class Particle(NamedTuple):
    noise_variance: float
    """Per pixel."""
    signal_variance: float
    """Per pixel, over the whole box."""
    radius: float
    """In pixels."""
    profile: Array
    """(n, n) from 0 to 1: how much the signal at each pixel varies between views."""


def distances(box: int) -> Array:
    """(box, box) pixels from the centre."""
    axis = np.arange(box) - box // 2
    return np.hypot(axis[:, None], axis)


def soft_mask(box: int, radius: float, edge: float) -> Array:
    """A float32 disc that falls as a half cosine over `edge` pixels either side of `radius`."""
    ramp = np.clip((distances(box) - radius) / edge, -1, 1)
    return ((1 - np.sin(np.pi / 2 * ramp)) / 2).astype(np.float32)


def measure_particle(images: Array) -> Particle:
    """For (K, n, n) centred images with white noise on a zero background."""
    box = images.shape[-1]
    sample = even_sample(images, _SAMPLE)
    few = even_sample(images, _SPECTRUM_SAMPLE)
    # A length such as 129 takes three times as long as 128.
    size = scipy.fft.prev_fast_len(box)
    power = np.abs(scipy.fft.rfft2(few[:, :size, :size], norm="ortho")) ** 2
    fine = np.hypot(np.fft.fftfreq(size)[:, None], np.fft.rfftfreq(size)) > 0.4
    # Signal can only add to the corners and to the finest frequencies, so the quieter is nearer the noise.
    noise = float(min(few[:, distances(box) > box / 2].var(), power[:, fine].mean()))

    # Binning lifts the smooth signal over the noise.
    factor = max(1, box // 32)
    cells = box // factor
    strips = sample[:, : cells * factor].reshape(len(sample), cells, factor, box).sum(axis=2)
    binned = sum(strips[:, :, offset : cells * factor : factor] for offset in range(factor)) / factor**2
    axis = (np.arange(cells) + 0.5) * factor - 0.5 - box // 2
    rings = (np.hypot(axis[:, None], axis) / factor).astype(int).ravel()
    sizes = np.maximum(np.bincount(rings), 1)

    def excess(squares: Array) -> Array:
        """The mean of each ring inside the box, over that of the corners."""
        means = np.bincount(rings, squares.ravel()) / sizes
        return (means - np.average(means[cells // 2 :], weights=sizes[cells // 2 :]))[: cells // 2]

    energy, inner = excess(np.mean(np.square(binned), axis=0)), sizes[: cells // 2]
    # The edge is where the running sum turns down, which single noisy rings do not move.
    last = int(np.argmax(np.cumsum(energy - _EDGE_LEVEL * np.sort(energy)[-3:].mean())))
    radius = float(np.clip((last + 1) * factor, box / 8, box / 2))
    falling = isotonic_regression(excess(np.var(binned, axis=0)), weights=inner, increasing=False).x
    levels = np.clip(falling / falling[0], 0, 1) if falling[0] > 0 else np.ones(len(inner))
    profile = np.interp(distances(box) / factor - 0.5, np.arange(len(levels)), levels)
    return Particle(noise, max(float(energy @ inner) / cells**2, 0.0), radius, profile)


def tapered_mask(particle: Particle) -> Array:
    """Fades the rim, where there is more noise than signal; the cleaner the images, the less."""
    noise_share = particle.noise_variance / (particle.noise_variance + 16 * particle.signal_variance + 1e-37)
    level = particle.profile + (1 - noise_share) ** 8
    taper = np.sqrt(level / (level + noise_share + 1e-6))
    edge = soft_mask(len(taper), particle.radius * (1.1 - 0.33 * noise_share), 0.15 * particle.radius)
    return (taper * edge).astype(np.float32)
