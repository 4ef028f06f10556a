"""What a molecule would look like from some views, as a picture of their harm."""

from typing import NamedTuple

import numpy as np
import scipy.fft

from orient_core.data import Volume
from orient_core.diagnose.fourier_sampling import Sampling
from orient_core.geometry.resampling import resize

_SIZE = 48
# With even views, signal equals noise at this many cycles across the box, and falls by this power of them.
_CYCLES, _FALL = 11, 3


class Smeared(NamedTuple):
    molecule: Volume
    point: Volume
    """The point-spread function."""


def smear(volume: Volume, sampling: Sampling | None = None) -> Smeared:
    """Through the Wiener filter that the sampling allows; by default that of even views."""
    volume = resize(volume, _SIZE)
    across = scipy.fft.fftfreq(len(volume), 1 / len(volume))
    points = np.stack(np.meshgrid(across, across, np.abs(across[: len(volume) // 2 + 1]), indexing="ij"), -1)
    points[0, 0, 0] = 1e-3
    radii = np.linalg.norm(points, axis=-1)
    ratio = (_CYCLES / radii) ** _FALL
    if sampling is not None:
        ratio *= sampling.at((points / radii[..., None]).reshape(-1, 3)[:, ::-1]).reshape(radii.shape)
    passed = ratio / (1 + ratio)
    molecule, point = (scipy.fft.irfftn(each * passed, volume.shape) for each in (scipy.fft.rfftn(volume), 1))
    return Smeared(molecule.astype(np.float32), np.fft.fftshift(point).astype(np.float32))
