"""Whether a map looks the same after a turn: a coarse self-rotation search."""

import numpy as np
from scipy.ndimage import center_of_mass, gaussian_filter, map_coordinates
from scipy.spatial.transform import Rotation

from orient_core.data import Array
from orient_core.geometry.sphere import fibonacci_sphere
from orient_core.runtime.streams import stream

SYMMETRIC = 0.88
"""`measure_symmetry` at or above this means a symmetric particle."""

_ORDERS = (2, 3, 5, 7, 11, 13)
_PROBES = 300


def measure_symmetry(volume: Array) -> float:
    """1 − d(2π/n) / d(π/n) for the best axis and order n, where d is how much a turn changes the map.

    It is 1 for an exact symmetry. The half turn in the denominator keeps a merely round map low.
    """
    smooth = gaussian_filter(volume / (np.abs(volume).max() or 1), len(volume) / 65, mode="constant")
    mass = np.maximum(smooth, 0).astype(float) ** 2
    if not mass.any():
        return 0.0
    centre, rng = np.array(center_of_mass(mass)), stream(0, "symmetry")
    body = np.argwhere(mass > 0.02 * mass.max())
    weights = mass[tuple(body.T)] / mass[tuple(body.T)].sum()
    probes = body[rng.choice(len(body), _PROBES, p=weights)] - centre
    levels = map_coordinates(smooth, (probes + centre).T, order=1)

    def change(axes: Array, angle: float) -> Array:
        turned = Rotation.from_rotvec(axes * angle).as_matrix() @ probes.T + centre[:, None]
        return np.mean((map_coordinates(smooth, turned.swapaxes(0, 1), order=1) - levels) ** 2, axis=1)

    # A single axis is an axis of inertia too. Groups with several have twofold axes, but anywhere.
    inertia = np.linalg.eigh(np.cov(body.T, aweights=weights, ddof=0))[1].T
    grid = fibonacci_sphere(1200)[:600]
    starts = [(order, inertia[change(inertia, 2 * np.pi / order).argmin()]) for order in _ORDERS]
    starts += [(2, axis) for axis in grid[np.argsort(change(grid, np.pi))[:3]]]
    best = 0.0
    for order, axis in starts:
        for reach in (0.05, 0.025, 0.012):
            trials = axis + reach * np.vstack([np.zeros(3), fibonacci_sphere(12)])
            trials /= np.linalg.norm(trials, axis=1, keepdims=True)
            axis = trials[change(trials, 2 * np.pi / order).argmin()]
        full, half = (change(axis[None], turn * np.pi / order)[0] for turn in (2, 1))
        best = max(best, 1 - (full + 1e-4) / (half + 1e-4))
    return float(best)
