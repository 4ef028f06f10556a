"""Synthetic common lines: the paper's model of a detector that is right with a set probability."""

import numpy as np

from orient_core.data import Array, Lines
from orient_core.geometry.rotations import random_rotations
from orient_core.lines.blocks import LineBlocks, lines_in_blocks
from orient_core.lines.exact import exact_lines, exact_rays, rows_per_batch, store_rows
from orient_core.runtime.control import Tick, no_tick, part
from orient_core.runtime.parallel import map_batches
from orient_core.runtime.streams import stream


def synthetic_lines(
    rotations: Array,
    rate: float,
    seed: int,
    n_theta: int = 360,
    tick: Tick = no_tick,
    outliers: str = "uniform",
    decoys: Array | None = None,
) -> Array:
    """(K, K) int16: each pair keeps its true rays with probability `rate`, and gets wrong ones otherwise.

    `uniform` wrong rays are random. `consistent` ones are the true rays of a second, random set of poses.
    """
    decoys = random_rotations(len(rotations), stream(seed, "decoys")) if decoys is None else decoys
    lines = exact_lines(rotations, n_theta, part(tick, 0, 0.5))

    def work(rows: slice) -> None:
        rng = stream(seed, "lines", rows.start)
        mine, theirs = lines[rows, rows.start :], lines[rows.start :, rows].T
        kept = rng.random(mine.shape, np.float32) < rate
        if outliers == "consistent":
            wrong = exact_rays(decoys[rows], decoys[rows.start :], n_theta)
        else:
            wrong = rng.integers(n_theta, size=(2, *mine.shape), dtype=np.int16)
        store_rows(lines, rows, np.where(kept, mine, wrong[0]), np.where(kept, theirs, wrong[1]))

    map_batches(work, len(lines), rows_per_batch(len(lines)), part(tick, 0.5, 1))
    return lines


def synthetic_blocks(
    rotations: Array, rate: float, seed: int, n_theta: int, tick: Tick, outliers: str
) -> LineBlocks:
    decoys = random_rotations(len(rotations), stream(seed, "decoys"))
    rng = stream(seed, "blocks")

    def find(rows: Array, tick: Tick) -> Lines:
        own_seed = int(rng.integers(2**32))
        return synthetic_lines(rotations[rows], rate, own_seed, n_theta, tick, outliers, decoys[rows])

    return lines_in_blocks(len(rotations), find, rng, tick)
