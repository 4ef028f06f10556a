"""A Fourier–Bessel basis on the window's disc, in which turning an image only changes phases."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import jn_zeros, jv

from orient_core.data import Array
from orient_core.volume.spectra import disc

# Angular orders further than this past the band describe only the window's rim.
_EXTRA_ORDERS = 12


@dataclass(frozen=True, eq=False)
class Basis:
    matrix: Array
    """(2P, 2Q) float32: from the disc to the coefficients, real and imaginary parts interleaved."""
    orders: Array
    """(Q,) the angular frequency of each coefficient, ascending."""

    def expand(self, values: Array) -> Array:
        """(..., 2Q) coefficients of (..., P) spectra. Their dot products are twice the half disc's."""
        parts = np.ascontiguousarray(values, np.complex64).view(np.float32)
        return (parts.reshape(-1, parts.shape[-1]) @ self.matrix).reshape(*values.shape[:-1], -1)


@lru_cache(maxsize=8)
def basis(size: int) -> Basis:
    """The basis for `disc(size)`. The highest orders, which live outside the particle, are left out."""
    plane, band = disc(size), size // 2 - 1
    radii, where = np.unique(np.pi * plane.radii, return_inverse=True)
    azimuths = np.arctan2(plane.points[:, 1], plane.points[:, 0])
    columns, orders = [], []
    for order in range(min(2 * band + 1, band + _EXTRA_ORDERS)):
        zeros = jn_zeros(order, band + 1)
        zeros = zeros[zeros < np.pi * (band + 0.5), None]
        profiles = (zeros * jv(order, radii) / (zeros**2 - radii**2))[:, where]
        # A real image has its even orders in the transform's real part, and its odd ones in the imaginary.
        block = np.zeros((len(zeros), len(azimuths), 2), np.complex64)
        scale = 2 * np.sqrt(2 * np.pi if order else np.pi) * plane.shares
        block[:, :, order % 2] = scale * profiles * np.exp(-1j * order * azimuths)
        columns.append(block.reshape(len(zeros), -1))
        orders += [order] * len(zeros)
    return Basis(np.ascontiguousarray(np.concatenate(columns).T).view(np.float32), np.array(orders))
