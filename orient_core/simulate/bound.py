"""The Cramér–Rao bound on the MSE of the poses, if the map were known."""

import numpy as np
from scipy.spatial.transform import Rotation

from orient_core.data import Array
from orient_core.geometry.resampling import resize
from orient_core.imaging.projection import project

# The bound varies little between poses, and shells past this size add little to it.
_POSES = 24
_LARGEST = 80
# Small enough for a finite difference, and large enough to stand above the projector's error.
_TURN_RAD = 0.005
_MSE_OF_GUESSING = 6.0


def cramer_rao_bound(volume: Array, box: int, noise_deviation: float, rotations: Array) -> float:
    """For images `project(volume, rotations, box)` plus white noise, averaged over a sample of the poses.

    It is 2 tr(F⁻¹), with F the Fisher information of a small turn. It ignores that a faint image can
    fit a distant pose as well, so at low SNR no method reaches it.
    """
    size = min(len(volume), box, _LARGEST)
    # Shells that the images cannot hold, or too fine to project quickly, count for nothing.
    source = resize(volume, size) * (len(volume) / size)
    poses = rotations[:: -(-len(rotations) // _POSES)]
    turns = Rotation.from_rotvec(_TURN_RAD * np.vstack([np.zeros(3), np.eye(3)])).as_matrix()
    images = project(source, (poses[:, None] @ turns).reshape(-1, 3, 3)).reshape(len(poses), 4, -1)
    slopes = (images[:, 1:] - images[:, :1]).astype(np.float64) * (box / size / _TURN_RAD)
    information = np.linalg.eigvalsh(slopes @ slopes.swapaxes(1, 2))
    variances = noise_deviation**2 / np.maximum(information, 1e-100)
    return float(np.minimum(2 * variances.sum(axis=1), _MSE_OF_GUESSING).mean())
