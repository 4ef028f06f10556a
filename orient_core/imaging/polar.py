"""The Fourier transform of images along rays."""

import numpy as np
from scipy.sparse import csr_array
from scipy.special import i0

from orient_core.data import Array

# A Kaiser–Bessel window this wide, on a twofold finer grid, errs by a thousandth (Beatty et al., 2005).
_TAPS, _BETA = 4, 9.0


class PolarTransform:
    """Samples masked images' spectra on the first half of `n_theta` rays; the other half is its conjugate.

    `radii` are in radians per pixel. Two matrix products give the spectrum on a grid, only as far out as the
    rays reach, and a sparse one interpolates it. Several threads may call one transform at once.
    """

    def __init__(self, mask: Array, radii: Array, n_theta: int) -> None:
        # Only the square that the mask leaves is worth transforming.
        centre = len(mask) // 2
        reach = centre - int(np.flatnonzero(mask[centre])[0])
        self._window = slice(centre - reach, centre + reach + 1)
        self._mask, self._shape = mask[self._window, self._window], (n_theta // 2, len(radii))
        step = np.pi / len(self._mask)
        count, places = int(radii.max() / step) + _TAPS // 2 + 2, step * (np.arange(len(self._mask)) - reach)
        root = np.sqrt(_BETA**2 - (_TAPS / 2 * places) ** 2)
        phases, falloff = np.outer(np.arange(count), places), _TAPS * np.sinh(root) / root
        self._waves = (np.vstack([np.cos(phases), np.sin(phases)]) / falloff).astype(np.float32)
        angles = 2 * np.pi / n_theta * np.arange(n_theta // 2)
        ky, kx = (np.outer(f(angles), radii / step).ravel() for f in (np.sin, np.cos))
        self._spread = _interpolation(ky, kx, count)

    def __call__(self, images: Array) -> Array:
        """(m, n, n) images to (m, n_theta / 2, radii) complex64."""
        masked = (images[:, self._window, self._window] * self._mask).astype(np.float32, copy=False)
        across = (self._waves @ masked.reshape(-1, len(self._mask)).T).reshape(-1, *masked.shape[:2])
        # The images come last, as the sparse product wants them.
        rays = self._spread @ (self._waves @ across.swapaxes(1, 2)).reshape(-1, len(images))
        return np.ascontiguousarray(rays.T).view(np.complex64).reshape(len(images), *self._shape)


def _interpolation(ky: Array, kx: Array, count: int) -> csr_array:
    """From products of `count` cosines and as many sines along y and x, to real and imaginary parts."""

    def taps(k: Array) -> tuple[Array, Array]:
        """(P, 2, taps) the rows of the waves and their weights: first the cosines, then the sines."""
        near = np.floor(k)[:, None].astype(np.int32) + np.arange(
            1 - _TAPS // 2, 1 + _TAPS // 2, dtype=np.int32
        )
        weights = i0(_BETA * np.sqrt(1 - (2 / _TAPS * (near - k[:, None])) ** 2))
        return np.stack([abs(near), abs(near) + count], 1), np.stack(
            [weights, np.sign(near) * weights], 1
        ).astype(np.float32)

    (y, y_weights), (x, x_weights) = taps(ky), taps(kx)
    # The real part is cos·cos − sin·sin, and the imaginary part −cos·sin − sin·cos.
    of_y, of_x, signs = [0, 1, 0, 1], [0, 1, 1, 0], np.array([[1], [-1], [-1], [-1]], np.float32)
    cells = y[:, of_y, :, None] + 2 * count * x[:, of_x, None]
    weights = (signs * y_weights[:, of_y])[..., None] * x_weights[:, of_x, None]
    starts = np.arange(0, cells.size + 1, 2 * _TAPS**2, dtype=np.int32)
    return csr_array((weights.ravel(), cells.ravel(), starts), shape=(2 * len(kx), 4 * count**2))
