"""The Fourier shell correlation of two maps."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from orient_core.data import Array
from orient_core.geometry.resampling import resize


@dataclass(frozen=True, eq=False)
class ShellCorrelation:
    """The Fourier shell correlation (FSC) of two maps."""

    values: Array
    """At 0, 1, 2, … cycles across the box."""

    def crossing(self, level: float) -> float | None:
        """The cycles across the box at which the curve falls below `level`; None if it never does.

        A dip of one shell, as at a zero of the particle's transform, does not count.
        """
        below = self.values < level
        falls = np.flatnonzero((below & np.append(below[1:], True))[1:]) + 1
        if not len(falls):
            return None
        before, after = self.values[falls[0] - 1 : falls[0] + 1]
        return float(falls[0] - 1 + max(before - level, 0) / max(before - after, 1e-9))


def correlate_shells(first: Array, second: Array) -> ShellCorrelation:
    """The FSC of two maps that span the same width, up to the finest shell of the smaller."""
    size = min(len(first), len(second))
    a, b = (scipy.fft.rfftn(resize(volume, size).astype(np.float64)) for volume in (first, second))
    across = (scipy.fft.fftfreq(size) * size) ** 2
    shells = np.rint(np.sqrt(across[:, None, None] + across[:, None] + across[: size // 2 + 1])).astype(int)
    copies = np.where(np.arange(size // 2 + 1), 2, 1)
    ab, aa, bb = (
        np.bincount(shells.ravel(), (copies * (x * y.conj()).real).ravel())[: size // 2]
        for x, y in ((a, b), (a, a), (b, b))
    )
    return ShellCorrelation(ab / np.maximum(np.sqrt(aa * bb), 1e-300))
