"""The LUD cost and subgradient in plain NumPy: the formulas that the kernels are checked against."""

import numpy as np

from orient_core.data import Array
from orient_core.lines.exact import ray_directions


def gaps(lines: Array, rotations: Array, n_theta: int) -> tuple[Array, Array]:
    """R_i c_ij − R_j c_ji as (K, K, 3), zero where there is no line, and c_ij as (K, K, 2)."""
    rays = ray_directions(lines, n_theta)
    lifted = rays @ rotations[:, :, :2].swapaxes(1, 2)
    present = (lines >= 0) & (lines.T >= 0)
    return (lifted - lifted.swapaxes(0, 1)) * present[..., None], rays


def lud_cost(lines: Array, rotations: Array, n_theta: int) -> float:
    """Σ_{i<j} ‖R_i c_ij − R_j c_ji‖."""
    return float(np.linalg.norm(gaps(lines, rotations, n_theta)[0], axis=-1).sum() / 2)


def lud_subgradient(lines: Array, rotations: Array, n_theta: int) -> Array:
    """(K, 3, 3) a Euclidean subgradient of `lud_cost`."""
    gap, rays = gaps(lines, rotations, n_theta)
    pull = gap / np.maximum(np.linalg.norm(gap, axis=-1, keepdims=True), 1e-12)
    return np.pad(pull.swapaxes(1, 2) @ rays, ((0, 0), (0, 0), (0, 1)))
