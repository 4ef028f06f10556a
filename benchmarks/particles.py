"""Symmetric molecules for the benchmarks."""

import numpy as np

from orient_core.data import DensityMap
from orient_core.geometry.rotations import random_rotations
from orient_core.geometry.symmetry import point_group


def assembly(symmetry: str, seed: int, *, missing: int = 0, size: int = 64) -> DensityMap:
    """A random subunit at each place of a group, in a random frame and off centre, less `missing` of them."""
    rng, group = np.random.default_rng([seed, len(point_group(symmetry))]), point_group(symmetry)
    lobes = rng.normal(0, 0.09 / len(group) ** 0.3, (4, 3)) + np.array(
        [0.17 + 0.015 * len(group) ** 0.5, 0.02, 0.07]
    )
    atoms = (lobes[:, None] + rng.normal(0, 0.045 / len(group) ** 0.25, (4, 12, 3))).reshape(-1, 3)
    atoms = (atoms @ group.swapaxes(1, 2))[missing:].reshape(-1, 3)
    atoms -= atoms.mean(axis=0)
    atoms *= 0.33 / np.linalg.norm(atoms, axis=1).max()
    atoms = atoms @ random_rotations(1, rng)[0].T + rng.uniform(-0.03, 0.03, 3)
    x, y, z = np.exp(-0.5 * ((np.arange(size) - size // 2 - size * atoms.T[..., None]) / (size / 60)) ** 2)
    volume = np.einsum("az,ay,ax->zyx", z, y, x, optimize=True)
    return DensityMap((volume / volume.max()).astype(np.float32), 220 / size)
