"""Projected gradient descent with backtracking (Pan, Lu, Wen, Xu and Zeng, 2023), on squared and unsquared
residuals."""

from collections.abc import Callable, Iterator

import numpy as np

from orient_core.data import Array
from orient_core.geometry.rotations import nearest_rotations
from orient_core.runtime.control import Tick
from orient_core.solvers.interface import Iterate, Problem
from orient_core.solvers.manifold import torques
from orient_core.solvers.pairs import SQUARED, UNSQUARED, Loss, Sums

_ARMIJO = 1e-4
_HALVINGS = 12
_LONGEST_MOVE = 0.5


def solve_squared(problem: Problem) -> Iterator[Iterate]:
    return _solve(SQUARED, problem)


def solve_unsquared(problem: Problem) -> Iterator[Iterate]:
    return _solve(UNSQUARED, problem)


def _solve(loss: Loss, problem: Problem) -> Iterator[Iterate]:
    """Minimise the sum of a loss of ‖R_i c_ij − R_j c_ji‖."""
    return map(Iterate, minimise(lambda poses: problem.pairs.sums(poses, loss), problem.start, problem.tick))


def minimise(evaluate: Callable[[Array], Sums], rotations: Array, tick: Tick) -> Iterator[Array]:
    """Descent steps, until no step lowers the cost.

    Each image's step is scaled by its own curvature, and the line search starts from the Barzilai–Borwein
    length.
    """
    sums = evaluate(rotations)
    slope, length = torques(rotations, sums.gradient), 1.0
    while slope.any():
        metric = np.maximum(sums.weight, 1e-12)[:, None]
        direction = -slope / metric
        length = min(length, _LONGEST_MOVE / np.sqrt(np.vdot(direction, direction) / len(direction)))
        for _ in range(_HALVINGS):
            trial = _project(rotations, length * direction)
            trial_sums = evaluate(trial)
            # The cost counts each pair from both sides, hence the 2.
            if trial_sums.cost <= sums.cost + 2 * _ARMIJO * length * np.vdot(slope, direction):
                break
            length /= 2
            tick(0.0)
        else:
            return
        trial_slope = torques(trial, trial_sums.gradient)
        change = trial_slope - slope
        bend = np.vdot(length * direction, change)
        length = float(bend / np.vdot(change, change / metric)) if bend > 0 else 2 * length
        rotations, sums, slope = trial, trial_sums, trial_slope
        yield rotations


def _project(rotations: Array, turns: Array) -> Array:
    """The rotations nearest to R + R·[ω]×."""
    x, y, z = np.moveaxis(rotations, 2, 0)
    about_x, about_y, about_z = turns.T[:, :, None]
    return nearest_rotations(
        np.stack([x + y * about_z - z * about_y, y + z * about_x - x * about_z], axis=-1)
    )
