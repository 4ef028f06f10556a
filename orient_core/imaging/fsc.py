"""The Fourier shell correlation of two maps."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.fft

from orient_core.data import Array
from orient_core.geometry.resampling import resize
from orient_core.runtime.display import Displayed

HALF_MAP_LEVEL = 0.143
"""The FSC between half maps at which the whole map is half signal (Rosenthal and Henderson, 2003)."""


# Phases are made random beyond the shell at which the unmasked FSC falls to this.
_RANDOM_FROM = 0.8
# A zero of the CTF lowers the curve over a few shells, or this share of its frequency.
_DIP_SHELLS = 3
_DIP_WIDTH = 0.15
# Noise lifts no two shells in a row by this much.
_RECOVERY = 0.15


@dataclass(frozen=True, eq=False, repr=False)
class ShellCorrelation(Displayed):
    """The Fourier shell correlation (FSC) of two maps."""

    values: Array
    """At 0, 1, 2, … cycles across the box."""

    @property
    def dips(self) -> Array:
        """True for the shells from which the curve soon recovers, as it does after a zero of the CTF."""
        lasting = np.minimum(self.values[:-1], self.values[1:])
        ahead = [
            lasting[shell + 1 : shell + 1 + max(_DIP_SHELLS, round(_DIP_WIDTH * shell))].max(initial=-1)
            for shell in range(len(self.values))
        ]
        return (np.array(ahead) > np.maximum(self.values, 0) + _RECOVERY) & (np.arange(len(ahead)) > 0)

    def crossing(self, level: float) -> float | None:
        """The cycles across the box at which the curve falls below `level`; None if it never does.

        A dip from which it recovers, as at a zero of the CTF or of the particle's transform, does not count.
        """
        sound = np.flatnonzero(~self.dips)
        bridged = np.interp(np.arange(len(self.values)), sound, self.values[sound])
        return ShellCorrelation(np.maximum(self.values, bridged)).first_fall(level)

    def first_fall(self, level: float) -> float | None:
        """The same for the first fall that lasts for two shells."""
        below = self.values < level
        falls = np.flatnonzero((below & np.append(below[1:], True))[1:]) + 1
        if not len(falls):
            return None
        before, after = self.values[falls[0] - 1 : falls[0] + 1]
        return float(falls[0] - 1 + max(before - level, 0) / max(before - after, 1e-9))


def masked_correlation(first: Array, second: Array, mask: Array) -> ShellCorrelation:
    """The FSC of two half maps inside a mask, less the part that the mask itself causes.

    That part is what is left when the phases of the fine shells are made random (Chen and others, 2013).
    """
    start = correlate_shells(first, second).first_fall(_RANDOM_FROM)
    masked = correlate_shells(first * mask, second * mask).values
    if start is None:
        return ShellCorrelation(masked)
    rng, fine = np.random.default_rng(0), shell_numbers(len(first)) > start
    scrambled = []
    for volume in (first, second):
        spectrum = scipy.fft.rfftn(volume)
        # The transform of real noise has the symmetry that the phases of a real map need.
        noise = scipy.fft.rfftn(rng.standard_normal(volume.shape, np.float32))[fine]
        spectrum[fine] = np.abs(spectrum[fine]) * noise / np.abs(noise)
        scrambled.append(scipy.fft.irfftn(spectrum, volume.shape) * mask)
    false = np.minimum(correlate_shells(*scrambled).values, 0.99)
    # The mask spreads the true phases over the next two shells.
    return ShellCorrelation(
        np.where(np.arange(len(masked)) > start + 2, (masked - false) / (1 - false), masked)
    )


def shell_radii(size: int) -> Array:
    """The radius of each point of a real FFT, in cycles across the box."""
    across = (scipy.fft.fftfreq(size) * size) ** 2
    return np.sqrt(across[:, None, None] + across[:, None] + across[: size // 2 + 1])


@lru_cache(maxsize=4)
def shell_numbers(size: int) -> Array:
    return np.rint(shell_radii(size)).astype(int)


def correlate_shells(first: Array, second: Array) -> ShellCorrelation:
    """The FSC of two maps that span the same width, up to the finest shell of the smaller."""
    size = min(len(first), len(second))
    a, b = (scipy.fft.rfftn(resize(volume, size).astype(np.float64)) for volume in (first, second))
    shells = shell_numbers(size)
    copies = np.where(np.arange(size // 2 + 1), 2, 1)
    ab, aa, bb = (
        np.bincount(shells.ravel(), (copies * (x * y.conj()).real).ravel())[: size // 2]
        for x, y in ((a, b), (a, a), (b, b))
    )
    return ShellCorrelation(ab / np.maximum(np.sqrt(aa * bb), 1e-300))
