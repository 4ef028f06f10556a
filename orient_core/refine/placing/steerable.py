"""A Fourier–Bessel basis on the window's disc, in which turning an image only changes phases."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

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
    cycles: Array | None = None
    """(Q,) the radial frequency of each, across the window."""

    def expand(self, values: Array) -> Array:
        """(..., 2Q) coefficients of (..., P) spectra. Their dot products are twice the half disc's."""
        return self.expand_by_parity(values)[..., np.argsort(self.by_parity)]

    @cached_property
    def by_parity(self) -> Array:
        """(2Q,) the columns of the even orders, then those of the odd ones."""
        return np.argsort(np.repeat(self.orders % 2, 2), kind="stable")

    def expand_by_parity(self, values: Array) -> Array:
        """`expand(values)[..., by_parity]`. Even orders need only the real parts, and odd ones the others."""
        flat = values.reshape(-1, values.shape[-1])
        (even, odd) = self._blocks
        out = np.empty((len(flat), self.matrix.shape[1]), np.float32)
        np.matmul(np.ascontiguousarray(flat.real, np.float32), even, out=out[:, : even.shape[1]])
        np.matmul(np.ascontiguousarray(flat.imag, np.float32), odd, out=out[:, even.shape[1] :])
        return out.reshape(*values.shape[:-1], -1)

    @cached_property
    def spans(self) -> Array:
        """(orders, 2) where each order's complex coefficients start and stop, when sorted by parity."""
        places = self.orders[self.by_parity[::2] // 2]
        orders = np.arange(self.orders[-1] + 1)
        starts = np.argmax(places == orders[:, None], axis=1)
        return np.column_stack([starts, starts + np.bincount(self.orders)])

    @cached_property
    def _blocks(self) -> list[Array]:
        return [
            np.ascontiguousarray(self.matrix[part::2, np.repeat(self.orders % 2, 2) == part])
            for part in (0, 1)
        ]


@lru_cache(maxsize=8)
def basis(size: int) -> Basis:
    """The basis for `disc(size)`. The highest orders, which live outside the particle, are left out."""
    plane = disc(size)
    band = size // 2 - 1
    radii, where = np.unique(np.pi * plane.radii, return_inverse=True)
    azimuths = np.arctan2(plane.points[:, 1], plane.points[:, 0])
    columns = []
    orders = []
    cycles = []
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
        cycles.append(zeros[:, 0] / np.pi)
    matrix = np.ascontiguousarray(np.concatenate(columns).T).view(np.float32)
    return Basis(matrix, np.array(orders), np.concatenate(cycles))
