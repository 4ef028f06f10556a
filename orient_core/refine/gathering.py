"""Deal a stack's images into halves, and gather what its classes found."""

import numpy as np

from orient_core.data import Array, Stack
from orient_core.refine.calibration import calibrate
from orient_core.refine.outcome import Poses, Refined, Solution, Sorting

# A file's own half sets are used unless one has less than this share of the images.
_SMALLEST_HALF = 0.2


def deal_halves(stack: Stack, rows: Array, rng: np.random.Generator) -> Array:
    if stack.halves is not None and abs(np.mean(stack.halves[rows] == 1) - 0.5) <= 0.5 - _SMALLEST_HALF:
        return stack.halves[rows]
    return rng.permutation(len(rows)) % 2 + 1


def put_poses(poses: Poses, rows: Array, some: Poses) -> Poses:
    rotations, shifts = poses.rotations.copy(), poses.shifts
    rotations[rows] = some.rotations
    if some.shifts is not None:
        shifts = np.zeros((len(rotations), 2)) if shifts is None else shifts.copy()
        shifts[rows] = some.shifts
    return Poses(rotations, shifts)


def gather(poses: Poses, solutions: list[Solution], halves: Array) -> Refined:
    """Classes are numbered by size."""
    solutions = sorted(solutions, key=lambda solution: -int(np.sum(solution.members >= 0.5)))
    nearest, members, right, odds = np.zeros(len(halves), int), *np.zeros((3, len(halves)))
    independent = poses
    for number, found in enumerate(solutions, 1):
        nearest[found.rows], members[found.rows], odds[found.rows] = number, found.members, found.odds
        right[found.rows] = found.members * found.confidence
        kept = found.rows[found.members >= 0.5]
        if found.support.agreement is not None and len(kept):
            right[kept] = calibrate(right[kept], found.support.agreement)
        independent = put_poses(independent, found.rows, found.independent or found.poses)
    sorting = Sorting(nearest * (members >= 0.5), nearest, right, odds, halves)
    converged = all(found.converged for found in solutions)
    return Refined(
        sorting,
        tuple(found.support for found in solutions),
        independent,
        converged,
        solutions=tuple(solutions),
    )
