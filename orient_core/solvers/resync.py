"""ReSync and its stochastic variants: Riemannian subgradient descent on Σ ‖R_i c_ij − R_j c_ji‖.

Zhang, Gou, Liu, Wang and Ye, arXiv 2411.14021, Algorithms 1 and 2. Each iterate is one pass.
"""

import itertools
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from orient_core.data import Array
from orient_core.solvers.interface import Iterate, Options, Problem
from orient_core.solvers.manifold import descend
from orient_core.solvers.pairs import UNSQUARED

MIN_BLOCK = 10
"""Smaller blocks hold too few lines to say which way an image should turn."""
# The cost has stopped falling when a pass gains this share of the best pass at the same step, or less.
_STALLED, _SHRINK, _FIRST_TRIALS = 0.2, 0.5, 8
# A cost that rises shows that the step was far too long.
_SHRINK_ON_RISE = 0.35

Pass = Callable[[Array], Callable[[float], Array]]
"""From the poses before a pass, to the poses after it as a function of its step."""


def steps(options: Options) -> Iterator[float]:
    """The step of each pass, in radians, under a schedule that is fixed in advance."""
    for t in itertools.count():
        if options.schedule == "geometric":
            yield options.step * options.decay**t
        else:
            yield options.step / np.sqrt(1 + (t if options.schedule == "sqrt" else options.max_iterations))


def block_count(count: int, rho: float) -> int:
    """About 1/ρ, but fewer where blocks would fall below `MIN_BLOCK` images."""
    return max(1, round(min(1 / rho, count // MIN_BLOCK)))


def reshuffle(count: int, rho: float, rng: np.random.Generator) -> list[Array]:
    """A random partition of the images. Sorted blocks read memory in order."""
    return [np.sort(block) for block in np.array_split(rng.permutation(count), block_count(count, rho))]


def run_passes(problem: Problem, begin: Pass) -> Iterator[Iterate]:
    """Passes without end, each with the step that the schedule gives it."""
    rotations = problem.start
    if problem.options.schedule == "adaptive":
        yield from _adapt(problem, begin)
    for step in steps(problem.options):
        rotations = begin(rotations)(step)
        yield Iterate(rotations)


def _adapt(problem: Problem, begin: Pass) -> Iterator[Iterate]:
    """Ours: keep the step while the cost of a fixed sample of the lines falls, and then shrink it."""
    rotations, step, cost_of = problem.start, problem.options.step, problem.pairs.mean_cost
    take, cost, best_fall = begin(rotations), cost_of(rotations), 0.0
    # The first step is only a guess, and one that is too long would spoil a good start.
    for _ in range(_FIRST_TRIALS):
        if cost_of(take(step)) < cost:
            break
        step *= _SHRINK
    while True:
        rotations = take(step)
        yield Iterate(rotations)
        fall = cost - (cost := cost_of(rotations))
        best_fall = max(best_fall, fall)
        if fall <= _STALLED * best_fall:
            step, best_fall = step * (_SHRINK_ON_RISE if fall < 0 < best_fall else _SHRINK), 0.0
        take = begin(rotations)


def solve_full(problem: Problem) -> Iterator[Iterate]:
    """Every image moves, by all of its lines."""
    return run_passes(problem, lambda poses: partial(descend, poses, problem.pairs.sums(poses, UNSQUARED)))


def solve_sgd(problem: Problem) -> Iterator[Iterate]:
    """For each block in turn, every image moves by its lines with that block."""

    def take(rotations: Array, step: float) -> Array:
        blocks = reshuffle(len(rotations), problem.options.rho, problem.rng)
        # The blocks' noisy steps add up like a random walk, to about one step a pass.
        share = step / np.sqrt(len(blocks))
        for block in blocks:
            rotations = descend(rotations, problem.pairs.column_sums(rotations, UNSQUARED, block), share)
            problem.tick(0.0)
        return rotations

    return run_passes(problem, lambda poses: partial(take, poses))


def solve_bcd(problem: Problem) -> Iterator[Iterate]:
    """Each block in turn moves by all of its lines, and sees the blocks before it."""

    def take(rotations: Array, step: float) -> Array:
        rotations = rotations.copy()
        for block in reshuffle(len(rotations), problem.options.rho, problem.rng):
            sums = problem.pairs.row_sums(rotations, UNSQUARED, block)
            rotations[block] = descend(rotations[block], sums, step)
            problem.tick(0.0)
        return rotations

    return run_passes(problem, lambda poses: partial(take, poses))


def solve_bsgd(problem: Problem) -> Iterator[Iterate]:
    """Each block moves by the lines within it. The blocks are independent, so they run at once."""

    def begin(rotations: Array) -> Callable[[float], Array]:
        blocks = reshuffle(len(rotations), problem.options.rho, problem.rng)
        return partial(descend, rotations, problem.pairs.block_sums(rotations, UNSQUARED, blocks))

    return run_passes(problem, begin)
