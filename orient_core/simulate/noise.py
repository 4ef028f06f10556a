"""Noise at the paper's SNR."""

import numpy as np
import scipy.fft

from orient_core.data import Array
from orient_core.imaging.fourier import frequencies
from orient_core.runtime.control import Tick, no_tick
from orient_core.runtime.parallel import map_batches
from orient_core.runtime.streams import stream
from orient_core.simulate.ctf import Imaging

_BATCH = 64
# In cycles a pixel, where the power of ice has fallen by half.
_ICE_FREQUENCY = 0.2


def noise_deviation(clean: Array, snr: float) -> float:
    """The σ at which the clean images' variance over the whole box is `snr` times the noise's."""
    variances = map_batches(lambda batch: clean[batch].var(axis=(1, 2)), len(clean), _BATCH)
    return float(np.sqrt(np.concatenate(variances).mean(dtype=np.float64) / snr))


def add_noise(
    images: Array, deviation: float, seed: int, tick: Tick = no_tick, rows: Array | None = None
) -> None:
    """Add Gaussian noise to (K, n, n) float32 images in place.

    With their `rows`, each gets the same noise whichever others come with it.
    """

    def work(batch: slice) -> None:
        (noise,) = _draw(1, images, batch, seed, rows)
        images[batch] += np.float32(deviation) * noise

    map_batches(work, len(images), _BATCH, tick)


def add_coloured_noise(
    images: Array,
    deviation: float,
    seed: int,
    imaging: Imaging,
    tick: Tick = no_tick,
    rows: Array | None = None,
) -> None:
    """Half of the variance is white. Half is ice, which fades with frequency and passes through any CTF."""
    box = images.shape[-1]
    fading = 1 / np.sqrt(1 + (np.hypot(*frequencies(box)) / _ICE_FREQUENCY) ** 2)

    def work(batch: slice) -> None:
        white, ice = _draw(2, images, batch, seed, rows)
        factors = fading * imaging.transfer(batch, box)
        ice = scipy.fft.irfft2(scipy.fft.rfft2(ice) * factors, (box, box))
        power = np.mean(np.square(factors), axis=None if rows is None else (-2, -1), keepdims=True)
        images[batch] += deviation / np.sqrt(2) * (white + ice / np.sqrt(power))

    map_batches(work, len(images), _BATCH, tick)


def _draw(fields: int, images: Array, batch: slice, seed: int, rows: Array | None) -> Array:
    if rows is None:
        return stream(seed, "noise", batch.start).standard_normal((fields, *images[batch].shape), np.float32)
    each = [
        stream(seed, "noise", row).standard_normal((fields, *images.shape[1:]), np.float32)
        for row in rows[batch].tolist()
    ]
    return np.stack(each, axis=1)
