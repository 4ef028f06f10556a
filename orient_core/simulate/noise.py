"""White noise at the paper's SNR."""

import numpy as np

from orient_core.data import Array
from orient_core.runtime.control import Tick, no_tick
from orient_core.runtime.parallel import map_batches
from orient_core.runtime.streams import stream

_BATCH = 64


def noise_deviation(clean: Array, snr: float) -> float:
    """The σ at which the clean images' variance over the whole box is `snr` times the noise's."""
    variances = map_batches(lambda batch: clean[batch].var(axis=(1, 2)), len(clean), _BATCH)
    return float(np.sqrt(np.concatenate(variances).mean(dtype=np.float64) / snr))


def add_noise(images: Array, deviation: float, seed: int, tick: Tick = no_tick) -> None:
    """Add Gaussian noise to (K, n, n) float32 images in place."""

    def work(batch: slice) -> None:
        noise = stream(seed, "noise", batch.start).standard_normal(images[batch].shape, np.float32)
        images[batch] += np.float32(deviation) * noise

    map_batches(work, len(images), _BATCH, tick)
