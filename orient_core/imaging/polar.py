"""The Fourier transform of images along rays."""

import threading

import finufft
import numpy as np

from orient_core.data import Array


class PolarTransform:
    """Samples masked images' spectra on the first half of `n_theta` rays; the other half is its conjugate.

    `radii` are in radians per pixel. Several threads may call one transform at once.
    """

    def __init__(self, mask: Array, radii: Array, n_theta: int) -> None:
        # Only the square that the mask leaves is worth transforming.
        centre = len(mask) // 2
        reach = centre - int(np.flatnonzero(mask[centre])[0])
        self._window = slice(centre - reach, centre + reach + 1)
        self._mask = mask[self._window, self._window]
        angles = 2 * np.pi / n_theta * np.arange(n_theta // 2)
        self._points = [np.outer(f(angles), radii).astype(np.float32).ravel() for f in (np.sin, np.cos)]
        self._shape = (n_theta // 2, len(radii))
        self._local = threading.local()

    def __call__(self, images: Array) -> Array:
        """(m, n, n) images to (m, n_theta / 2, radii) complex64."""
        if not hasattr(self._local, "plan"):
            self._local.plan = finufft.Plan(
                2, self._mask.shape, eps=1e-3, isign=-1, dtype="complex64", nthreads=1
            )
            self._local.plan.setpts(*self._points)
        rays = np.empty((len(images), *self._shape), np.complex64)
        for image, out in zip(images, rays, strict=True):
            masked = (image[self._window, self._window] * self._mask).astype(np.complex64)
            self._local.plan.execute(masked, out=out.reshape(-1))
        return rays
