"""Class averages at the images' own size, from the matches found."""

import numpy as np
import scipy.fft
from scipy.ndimage import gaussian_filter1d

from orient_core.average.matches import Matches
from orient_core.data import Array, Images, Stack
from orient_core.imaging.ctf import radial_transfer
from orient_core.imaging.fourier import frequencies
from orient_core.imaging.particle import soft_mask
from orient_core.runtime.jit import kernel
from orient_core.runtime.parallel import map_batches

# The CTF is undone only where it passes this share of its most, or the lowest frequencies would be all ice.
_LEAST_TRANSFER = 0.25


def sum_halves(images: Images, rows: Array, matches: Matches, count: int) -> Array:
    """(2, N, n, n) the sums of each class's aligned images, in two halves."""
    halves = np.zeros((2, count, *images.shape[1:]), np.float32)

    def work(batch: slice) -> None:
        own = slice(batch.start, None, 2)
        found = matches[own]
        poses = np.column_stack([found.angles, found.shifts])
        _add_aligned(halves[batch.start], images, rows[own].copy(), found.classes.copy(), poses)

    map_batches(work, 2, 1)
    return halves


def finish_averages(halves: Array, stack: Stack, classes: Array, window: int) -> tuple[Images, Images]:
    """Each class filtered by what its halves share; and the same with its mean CTF undone, and masked."""
    box = stack.box
    count = halves.shape[1]
    mask = soft_mask(box, 0.53 * window, 0.05 * window)
    sizes = np.maximum(np.bincount(classes, minlength=count), 1)[:, None]
    first, second = scipy.fft.rfft2(halves * mask)
    shells = np.minimum(np.rint(box * np.hypot(*frequencies(box))), box // 2).astype(int)

    def by_shell(values: Array) -> Array:
        sums = np.array([np.bincount(shells.ravel(), each.ravel()) for each in values])
        return gaussian_filter1d(sums / np.bincount(shells.ravel()), 1.0, mode="nearest")

    noise = by_shell(np.abs(first - second) ** 2)
    whole = by_shell(np.abs(first + second) ** 2)
    wiener = gaussian_filter1d(np.clip(1 - noise / (whole + 1e-30), 0, 1), box / 64, mode="nearest")
    transfers = radial_transfer(stack, np.arange(len(stack)), np.arange(box // 2 + 1))
    passed = (classes == np.arange(count)[:, None]) @ transfers
    passed = np.maximum(passed, _LEAST_TRANSFER * passed.max(axis=1, keepdims=True) + 1e-30) / sizes
    spectra = scipy.fft.rfft2(halves.sum(axis=0)) * (wiener / sizes)[:, shells]
    plain = scipy.fft.irfft2(spectra, (box, box))
    restored = scipy.fft.irfft2(spectra / passed[:, shells], (box, box))
    return plain.astype(np.float32), (restored * mask).astype(np.float32)


@kernel
def _add_aligned(sums: Array, images: Array, rows: Array, classes: Array, poses: Array) -> None:
    """`poses` holds each image's angle, then its shift. Pixels from outside the image count as zero."""
    box = images.shape[-1]
    middle = box // 2
    for i in range(len(rows)):
        image, target = images[rows[i]], sums[classes[i]]
        cos, sin = np.cos(poses[i, 0]), np.sin(poses[i, 0])
        for y in range(box):
            for x in range(box):
                u = middle + poses[i, 1] + cos * (x - middle) - sin * (y - middle)
                v = middle + poses[i, 2] + sin * (x - middle) + cos * (y - middle)
                if 0 <= u < box - 1 and 0 <= v < box - 1:
                    column, row = int(u), int(v)
                    low = image[row, column] + (u - column) * (image[row, column + 1] - image[row, column])
                    high = image[row + 1, column]
                    high += (u - column) * (image[row + 1, column + 1] - high)
                    target[y, x] += low + (v - row) * (high - low)
