"""A global search for the pose of one image while the others stay put."""

import numpy as np

from orient_core.data import Array
from orient_core.geometry.rotations import angles_between, nearest_rotations
from orient_core.lines.exact import ray_directions
from orient_core.runtime.control import Tick, no_tick
from orient_core.runtime.jit import kernel
from orient_core.runtime.parallel import map_batches
from orient_core.solvers import kernels
from orient_core.solvers.pairs import Pairs, frames_of, redescending

_DRAWS, _TRIALS = 24_000, 400
_MAX_SCORED_PAIRS = 1.5e9


def find_stranded(pairs: Pairs, rotations: Array, scale: float) -> Array:
    """The images with clearly fewer agreeing lines than well-seated ones have, worst first."""
    support = pairs.sums(rotations, redescending(scale)).weight
    chance = len(pairs) * scale**2 / (4 + scale**2)
    stranded = np.flatnonzero(support < (chance + np.quantile(support, 0.9)) / 2)
    return stranded[np.argsort(support[stranded])][: int(_MAX_SCORED_PAIRS / _TRIALS / len(pairs))]


def reseat(
    pairs: Pairs,
    rotations: Array,
    images: Array,
    scale: float,
    rng: np.random.Generator,
    tick: Tick = no_tick,
) -> tuple[Array, int]:
    """Give each of `images` the best of many trial poses, if it beats its own. Also counts the real moves.

    Two good lines fix a pose, so trials come from pairs of lines that make the same angle in the image as in
    space. That finds the pose far sooner than a grid over SO(3) would.
    """
    first, second = rng.integers(len(pairs), size=(2, min(_DRAWS, 4 * len(pairs) ** 2)))
    across = np.ascontiguousarray(frames_of(rotations).T)
    table = ray_directions(np.arange(pairs.n_theta), pairs.n_theta)
    scoring = (pairs.half_step, kernels.REDESCENDING, np.float32(max(scale, 0.06)))
    seated = rotations.copy()

    def work(batch: slice) -> None:
        for i in images[batch]:
            codes = pairs.codes[i]
            own = table.take(codes & 0xFFFF, axis=0, mode="clip")
            target = np.einsum("kab,kb->ka", rotations[:, :, :2], table[codes >> 16])
            a, b = _congruent(codes, own, target, first, second)
            blocks = target[a, :, None] * own[a, None, :] + target[b, :, None] * own[b, None, :]
            trials = np.concatenate([rotations[i, None], nearest_rotations(blocks)])
            repeated = np.broadcast_to(codes, (len(trials), len(codes))).copy()
            support = kernels.sum_pairs(repeated, frames_of(trials), across, *scoring)[:, 7]
            seated[i] = trials[support.argmax()]

    map_batches(work, len(images), 16, tick)
    return seated, int(np.count_nonzero(angles_between(seated, rotations) > 2 * max(scale, 0.06)))


@kernel
def _congruent(codes: Array, own: Array, target: Array, first: Array, second: Array) -> tuple[Array, Array]:
    """The well-separated pairs of lines, among those drawn, whose angles agree best."""
    misfit = np.full(len(first), 9.0)
    for n in range(len(first)):
        a, b = first[n], second[n]
        flat = own[a, 0] * own[b, 0] + own[a, 1] * own[b, 1]
        solid = target[a, 0] * target[b, 0] + target[a, 1] * target[b, 1] + target[a, 2] * target[b, 2]
        if codes[a] >= 0 and codes[b] >= 0 and abs(flat) < 0.85:
            misfit[n] = abs(flat - solid)
    # Misfits near zero are spread about evenly, so a count at one level gives the level for _TRIALS.
    level = 0.1 * min(1.0, _TRIALS / (1 + np.count_nonzero(misfit < 0.1)))
    best = np.flatnonzero(misfit < level)[: 2 * _TRIALS]
    return first[best], second[best]
