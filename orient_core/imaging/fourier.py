"""Fourier-space operations on (K, n, n) float32 images centred on index n // 2."""

from collections.abc import Callable

import numpy as np
import scipy.fft

from orient_core.data import Array
from orient_core.geometry.resampling import sampling_matrix
from orient_core.runtime.control import Tick, no_tick
from orient_core.runtime.parallel import map_batches

BATCH = 64


def frequencies(box: int) -> tuple[Array, Array]:
    """kx as a row and ky as a column of a real FFT, in cycles a pixel."""
    return scipy.fft.rfftfreq(box)[None, :], scipy.fft.fftfreq(box)[:, None]


def shift_phases(shifts: Array, box: int) -> Array:
    """The factors of a real FFT that move each image's content by its (x, y) in pixels."""
    kx, ky = frequencies(box)
    along = np.exp(-2j * np.pi * kx * shifts[:, 0, None, None]).astype(np.complex64)
    return along * np.exp(-2j * np.pi * ky * shifts[:, 1, None, None]).astype(np.complex64)


def filter_images(images: Array, factors: Callable[[slice], Array], tick: Tick = no_tick) -> None:
    """Multiply each batch's real FFT by `factors(batch)`, in place."""

    def work(batch: slice) -> None:
        spectra = scipy.fft.rfft2(images[batch])
        spectra *= factors(batch)
        images[batch] = scipy.fft.irfft2(spectra, images.shape[1:], overwrite_x=True)

    map_batches(work, len(images), BATCH, tick)


def move_images(images: Array, shifts: Array) -> None:
    """Move each image's content by its (x, y) in pixels, in place."""
    filter_images(images, lambda batch: shift_phases(shifts[batch], images.shape[-1]))


def shrink_stack(images: Array, box: int) -> Array:
    """`shrink` on all cores, always into a new array."""
    return np.concatenate(map_batches(lambda batch: shrink(images[batch], box), len(images), BATCH))


def shrink(images: Array, box: int) -> Array:
    """Images Fourier-cropped to `box`, with their centre and grey values kept."""
    size = images.shape[-1]
    if box >= size:
        return images
    # Two small matrix products beat an FFT of an awkward length such as 129.
    matrix = sampling_matrix(size, size / box)
    return matrix @ images @ matrix.T
