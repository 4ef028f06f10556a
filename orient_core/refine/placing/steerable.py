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
    """Q complex coefficients: first those of the even angular orders, then those of the odd ones."""

    even: Array
    """(P, twice the even coefficients) float32: from the real parts on the disc."""
    odd: Array
    """The same from the disc's imaginary parts, which is where a real image has its odd orders."""
    orders: Array
    """(Q,) the angular frequency of each coefficient."""
    cycles: Array
    """(Q,) the radial frequency of each, across the window."""

    def expand(self, values: Array) -> Array:
        """(..., 2Q) coefficients of (..., P) spectra. Their dot products are twice the half disc's."""
        flat = values.reshape(-1, values.shape[-1])
        split = self.even.shape[1]
        out = np.empty((len(flat), 2 * len(self.orders)), np.float32)
        np.matmul(np.ascontiguousarray(flat.real, np.float32), self.even, out=out[:, :split])
        np.matmul(np.ascontiguousarray(flat.imag, np.float32), self.odd, out=out[:, split:])
        return out.reshape(*values.shape[:-1], -1)

    @cached_property
    def spans(self) -> Array:
        """(orders, 2) where each order's coefficients start and stop."""
        _, starts, counts = np.unique(self.orders, return_index=True, return_counts=True)
        return np.column_stack([starts, starts + counts])


@lru_cache(maxsize=8)
def basis(size: int) -> Basis:
    """The basis for `disc(size)`. The highest orders, which live outside the particle, are left out."""
    plane = disc(size)
    band = size // 2 - 1
    radii, where = np.unique(np.pi * plane.radii, return_inverse=True)
    azimuths = np.arctan2(plane.points[:, 1], plane.points[:, 0])
    rows: tuple[list[Array], list[Array]] = [], []
    orders = []
    cycles = []
    for order in sorted(range(min(2 * band + 1, band + _EXTRA_ORDERS)), key=lambda order: order % 2):
        zeros = jn_zeros(order, band + 1)
        zeros = zeros[zeros < np.pi * (band + 0.5), None]
        profiles = (zeros * jv(order, radii) / (zeros**2 - radii**2))[:, where]
        scale = 2 * np.sqrt(2 * np.pi if order else np.pi) * plane.shares
        rows[order % 2].append(scale * profiles * np.exp(-1j * order * azimuths))
        orders += [order] * len(zeros)
        cycles.append(zeros[:, 0] / np.pi)
    even, odd = (np.ascontiguousarray(np.vstack(each).T, np.complex64).view(np.float32) for each in rows)
    return Basis(even, odd, np.array(orders), np.concatenate(cycles))
