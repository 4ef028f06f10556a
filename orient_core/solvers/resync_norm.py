"""ReSync-norm: LUD with the Gram matrix's spectral norm held at αK or below, so that views cannot collapse.

Zhang, Gou, Liu, Wang and Ye, arXiv 2411.14021, section 3.4. The 2K×2K Gram matrix has the eigenvalues of the
3×3 matrix B = Σ R_i[:, :2] R_i[:, :2]ᵀ, so a round of the alternating projection costs O(K).
"""

from collections.abc import Callable, Iterator

import numpy as np

from orient_core.data import Array
from orient_core.runtime.jit import kernel
from orient_core.solvers.interface import Iterate, Problem
from orient_core.solvers.manifold import descend, orthonormalise
from orient_core.solvers.pairs import UNSQUARED
from orient_core.solvers.resync import run_passes

_MAX_ROUNDS = 30
# Rounding to rotations undoes 70% of a small stretch of even views; stretching further makes up for it.
_OVERSHOOT = 3.0


def solve(problem: Problem) -> Iterator[Iterate]:
    def begin(rotations: Array) -> Callable[[float], Array]:
        sums, alpha = problem.pairs.sums(rotations, UNSQUARED), problem.options.alpha
        return lambda step: bound_norm(descend(rotations, sums, step), alpha, max(0.01 * step, 1e-9))

    return run_passes(problem, begin)


def bound_norm(rotations: Array, alpha: float, tolerance: float = 1e-9) -> Array:
    """Alternate between capping B's eigenvalues at αK and rounding each block to a rotation."""
    for _ in range(_MAX_ROUNDS):
        views = rotations[:, :, 2]
        spectrum, axes = np.linalg.eigh(np.eye(3) - views.T @ views / len(views))
        if spectrum[-1] <= alpha + tolerance:
            break
        ratio = _capped(spectrum, alpha) / np.maximum(spectrum, 1e-6)
        stretch = np.clip(ratio ** (_OVERSHOOT / 2), 0.5, 2.0)
        rotations = _stretch(rotations, (axes * stretch) @ axes.T)
    return rotations


def _capped(spectrum: Array, alpha: float) -> Array:
    """The nearest ascending spectrum with no value above α. Its sum stays 2, as rotations demand."""
    middle = min(spectrum[1] + (spectrum[2] - alpha) / 2, alpha)
    return np.array([2 - alpha - middle, middle, alpha])


@kernel
def _stretch(rotations: Array, matrix: Array) -> Array:
    """The polar factor of `matrix @ R[:, :2]` for each R, as in `geometry.rotations.nearest_rotations`."""
    out = np.empty_like(rotations)
    for i in range(len(rotations)):
        r, moved = rotations[i], out[i]
        xx = xy = yy = 0.0
        for row in range(3):
            x = matrix[row, 0] * r[0, 0] + matrix[row, 1] * r[1, 0] + matrix[row, 2] * r[2, 0]
            y = matrix[row, 0] * r[0, 1] + matrix[row, 1] * r[1, 1] + matrix[row, 2] * r[2, 1]
            moved[row, 0], moved[row, 1] = x, y
            xx, xy, yy = xx + x * x, xy + x * y, yy + y * y
        area = np.sqrt(xx * yy - xy * xy)
        for row in range(3):
            moved[row, 0] = moved[row, 0] * (yy + area) - moved[row, 1] * xy
        orthonormalise(moved)
    return out
