"""A map's Fourier transform on a twofold finer grid, read and written through quadratic B-splines.

A grid for a map of n³ voxels has shape (2n, 2n, n + 2): z and y in FFT order, then x from −1 to n. The
column at x = −1 repeats what symmetry implies, so that the kernels need no special case near 0.
"""

from functools import lru_cache

import numpy as np
import scipy.fft

from orient_core.data import Array
from orient_core.runtime.jit import kernel
from orient_core.runtime.parallel import map_batches, own_threads

# In radii of the window. A softer edge would dim a particle that fills it, and a harder one would ring.
_BALL_REACH, _BALL_EDGE = 1.04, 0.12
_WORTH_THREADS = 40
_SLAB_POINTS = 200_000


def _workers(size: int) -> int:
    return own_threads() if size >= _WORTH_THREADS else 1


def grid_shape(size: int) -> tuple[int, int, int]:
    return 2 * size, 2 * size, size + 2


def to_grid(volume: Array) -> Array:
    """The transform of a centred cubic float32 volume. Padding one axis at a time halves the work."""
    size = len(volume)
    rows = scipy.fft.rfft(_pad(volume, 2), overwrite_x=True, workers=_workers(size))
    grid = np.concatenate([rows[:, :, 1:2].conj(), rows], axis=2)
    for axis in (1, 0):
        grid = scipy.fft.fft(_pad(grid, axis), axis=axis, overwrite_x=True, workers=_workers(size))
    return grid


def _pad(volume: Array, axis: int) -> Array:
    """Twice as long on that axis, with its centre first."""
    size = volume.shape[axis]
    padded = np.zeros((*volume.shape[:axis], 2 * size, *volume.shape[axis + 1 :]), volume.dtype)
    target, source = padded.swapaxes(0, axis), volume.swapaxes(0, axis)
    target[: size - size // 2], target[-(size // 2) :] = source[size // 2 :], source[: size // 2]
    return padded


def from_grid(grid: Array) -> Array:
    """The inverse of `to_grid`: the central n³ voxels. Slabs spare a large grid its copies."""
    size = len(grid) // 2
    kept = np.arange(size) - size // 2
    planes = np.empty((size, 2 * size, size + 1), grid.dtype)
    volume = np.empty((size, size, size), planes.real.dtype)

    def along_z(slab: slice) -> None:
        planes[:, slab] = scipy.fft.ifft(grid[:, slab, 1:], axis=0)[kept]

    def across(slab: slice) -> None:
        rows = scipy.fft.ifft(planes[slab], axis=1, overwrite_x=True).take(kept, axis=1)
        volume[slab] = scipy.fft.irfft(rows, 2 * size, axis=2, overwrite_x=True).take(kept, axis=2)

    thickness = max(_SLAB_POINTS // grid[0].size, 1)
    map_batches(along_z, 2 * size, thickness)
    map_batches(across, size, thickness)
    return volume


@kernel
def add_mirror_images(grid: Array) -> None:
    """Complete, in place, sums made from half discs: each sample also stands for its mirror image."""
    side, plane = len(grid), grid[:, :, 1].copy()
    for z in range(side):
        for y in range(side):
            grid[z, y, 2] += grid[-z, -y, 0].conjugate()
            grid[z, y, 1] += plane[-z, -y].conjugate()
            grid[-z, -y, 0] = 0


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
def ball(size: int, share: float = 1.0) -> Array:
    """(n, n, n): 1 inside a sphere of that `share` of the window, falling smoothly to 0 at its surface."""
    line = ((np.arange(size, dtype=np.float32) - size // 2) / (share * size / 2)) ** 2
    radii = np.sqrt(line[:, None, None] + line[:, None] + line)
    return np.sin(np.pi / 2 * np.clip((_BALL_REACH - radii) / _BALL_EDGE, 0, 1)) ** 2
