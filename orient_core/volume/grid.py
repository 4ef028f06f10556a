"""A map's Fourier transform on a twofold finer grid, read and written through quadratic B-splines.

A grid for a map of n³ voxels has shape (2n, 2n, n + 2): z and y in FFT order, then x from −1 to n. The
column at x = −1 repeats what symmetry implies, so that the kernels need no special case near 0.
"""

from functools import lru_cache

import numpy as np
import scipy.fft

from orient_core.data import Array
from orient_core.runtime.parallel import own_threads

# In radii of the window. A softer edge would dim a particle that fills it, and a harder one would ring.
_BALL_REACH, _BALL_EDGE = 1.04, 0.12
_WORTH_THREADS = 40


def _workers(size: int) -> int:
    return own_threads() if size >= _WORTH_THREADS else 1


def grid_shape(size: int) -> tuple[int, int, int]:
    return 2 * size, 2 * size, size + 2


def to_grid(volume: Array) -> Array:
    """The transform of a centred cubic float32 volume. Padding one axis at a time halves the work."""
    size = len(volume)
    for axis in (2, 1, 0):
        padded = np.zeros((*volume.shape[:axis], 2 * size, *volume.shape[axis + 1 :]), volume.dtype)
        target, source = padded.swapaxes(0, axis), volume.swapaxes(0, axis)
        target[: size - size // 2], target[-(size // 2) :] = source[size // 2 :], source[: size // 2]
        volume = (scipy.fft.rfft if axis == 2 else scipy.fft.fft)(
            padded, axis=axis, overwrite_x=True, workers=_workers(size)
        )
    return np.concatenate([_opposite(volume[:, :, 1]).conj()[:, :, None], volume], axis=2)


def from_grid(grid: Array) -> Array:
    """The inverse of `to_grid`: the central n³ voxels."""
    size = len(grid) // 2
    kept = np.arange(size) - size // 2
    volume = scipy.fft.ifft(grid[:, :, 1:], axis=0, workers=_workers(size))[kept]
    volume = scipy.fft.ifft(volume, axis=1, overwrite_x=True, workers=_workers(size)).take(kept, axis=1)
    return scipy.fft.irfft(volume, 2 * size, axis=2, overwrite_x=True).take(kept, axis=2)


def add_mirror_images(grid: Array) -> None:
    """Complete, in place, sums made from half discs: each sample also stands for its mirror image."""
    grid[:, :, 2] += _opposite(grid[:, :, 0]).conj()
    grid[:, :, 1] += _opposite(grid[:, :, 1]).conj()
    grid[:, :, 0] = 0


def _opposite(plane: Array) -> Array:
    index = -np.arange(len(plane))
    return plane[index][:, index]


@lru_cache(maxsize=8)
def grid_shells(size: int) -> Array:
    """The rounded radius of each grid point in cycles per window, at most `size // 2`."""
    across = (scipy.fft.fftfreq(2 * size) * size).astype(np.float32) ** 2
    along = (np.arange(-1, size + 1, dtype=np.float32) / 2) ** 2
    radii = np.sqrt(across[:, None, None] + across[:, None] + along)
    return np.minimum(radii + 0.5, size // 2).astype(np.uint8)


@lru_cache(maxsize=8)
def spline_falloff(size: int) -> Array:
    """(n, n, n): the factor by which one pass through the spline dims each voxel."""
    line = (np.sinc((np.arange(size) - size // 2) / (2 * size)) ** 3).astype(np.float32)
    return line[:, None, None] * line[:, None] * line


@lru_cache(maxsize=8)
def ball(size: int) -> Array:
    """(n, n, n): 1 inside the window's sphere, falling smoothly to 0 at its surface."""
    line = ((np.arange(size, dtype=np.float32) - size // 2) / (size / 2)) ** 2
    radii = np.sqrt(line[:, None, None] + line[:, None] + line)
    return np.sin(np.pi / 2 * np.clip((_BALL_REACH - radii) / _BALL_EDGE, 0, 1)) ** 2
