"""Our method for very few good lines: LUD, then an annealed redescending loss, then re-seating.

Under LUD a wrong line still pulls with unit force. Under Geman–McClure its pull fades with distance, so
shrinking the scale leaves only the good lines. That loss has many local minima: it needs LUD's answer as its
start, and a global search for the images that were left behind.
"""

from collections.abc import Generator, Iterator
from itertools import islice

import numpy as np

from orient_core.data import Array
from orient_core.lines.exact import agree, exact_rays
from orient_core.lines.residuals import fit_inliers
from orient_core.solvers.interface import Iterate, Problem
from orient_core.solvers.manifold import curvatures, descend, torques, turn
from orient_core.solvers.pairs import UNSQUARED, Pairs, redescending, sample_residuals
from orient_core.solvers.pgd import minimise
from orient_core.solvers.reseat import find_stranded, reseat
from orient_core.solvers.resync_norm import bound_norm

_LUD_STEPS = np.concatenate([np.full(10, 0.3), np.geomspace(0.3, 0.03, 30)])
_JUDGED_IMAGES = 200
_WIDEST, _NARROWEST, _SHRINK = 0.4, 0.015, 0.85
_RELEASE = 0.15
"""Below this scale a collapse no longer pays, and the norm bound is lifted."""
_SCALE_PER_SPREAD = 4.0
_CYCLES = 8
_POLISH_STEPS = 40


def solve(problem: Problem) -> Iterator[Iterate]:
    pairs = problem.pairs
    rotations, alpha = yield from _lud(problem)
    rotations, scale = yield from _anneal(problem, rotations, _WIDEST, alpha)
    for _ in range(_CYCLES):
        stranded = find_stranded(pairs, rotations, scale)
        rotations, moved = reseat(pairs, rotations, stranded, scale, problem.rng, problem.tick)
        if not moved:
            break
        yield Iterate(rotations, may_stop=False)
        rotations, scale = yield from _anneal(problem, rotations, min(3 * scale, _WIDEST))
    loss = redescending(scale)
    polish = minimise(lambda poses: pairs.sums(poses, loss), rotations, problem.tick)
    yield from map(Iterate, islice(polish, _POLISH_STEPS))


def _lud(problem: Problem) -> Generator[Iterate, None, tuple[Array, float]]:
    """LUD with and without the norm bound, side by side. Returns the better poses and their α.

    With very few good lines only the bound prevents a collapse, but it bends views that are truly uneven.
    """
    pairs = problem.pairs
    rows = problem.rng.permutation(len(pairs))[:_JUDGED_IMAGES]
    found = np.stack([pairs.codes[rows].astype(np.int16), (pairs.codes[rows] >> 16).astype(np.int16)])
    runs, best = dict.fromkeys((1.0, 2 / 3), problem.start), 1.0

    def agreement(alpha: float) -> int:
        implied = exact_rays(runs[alpha][rows], runs[alpha], pairs.n_theta)
        return int(np.count_nonzero(agree(found, implied, pairs.n_theta)))

    for done, step in enumerate(_LUD_STEPS, 1):
        for alpha, rotations in runs.items():
            runs[alpha] = bound_norm(descend(rotations, pairs.sums(rotations, UNSQUARED), step), alpha, 1e-3)
        if done % 10 == 0:
            best = max(runs, key=agreement)
        yield Iterate(runs[best], may_stop=False)
    return runs[best], best


def _anneal(
    problem: Problem, rotations: Array, scale: float, alpha: float = 1.0
) -> Generator[Iterate, None, tuple[Array, float]]:
    """Shrink the scale until it meets the spread of the good lines, which is wide for detected ones."""
    settled = 0
    while settled < 3:
        for _ in range(2):
            rotations = _reweighted_step(problem.pairs, rotations, scale)
            if scale > _RELEASE and not settled:
                rotations = bound_norm(rotations, alpha, 1e-3)
        yield Iterate(rotations, may_stop=False)
        spread = fit_inliers(sample_residuals(problem.pairs, rotations, problem.rng, 60_000)).spread
        floor = max(_NARROWEST, _SCALE_PER_SPREAD * spread)
        if scale * _SHRINK < floor:
            settled += 1
        else:
            scale *= _SHRINK
    return rotations, scale


def _reweighted_step(pairs: Pairs, rotations: Array, scale: float) -> Array:
    sums = pairs.sums(rotations, redescending(scale))
    # With few images the neighbours' own moves matter, and a full step overshoots.
    length = 1.5 if len(pairs) >= 50 else 0.5
    return turn(rotations, -length * torques(rotations, sums.gradient) / np.maximum(curvatures(sums), 1e-12))
