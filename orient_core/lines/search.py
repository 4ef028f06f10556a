"""The best-matching rays of every pair of images: a coarse grid first, then a climb at full resolution.

A ray and its opposite differ in the sign of the odd features, so `even·even + |odd·odd|` over two half
circles covers both full circles at a quarter of the cost. Scores carry their place in their lowest bits, so
that finding a peak takes no branch.
"""

from typing import Any

import numpy as np

from orient_core.data import Array
from orient_core.lines.features import Features
from orient_core.runtime.control import Tick, no_tick
from orient_core.runtime.jit import inlined, kernel
from orient_core.runtime.parallel import map_batches
from orient_core.runtime.simd import (
    LANES,
    highest,
    if_negative,
    load,
    magnitude,
    maximum,
    splat,
    spread,
    store,
    tagged,
)

_TILE, _CACHED_COLUMNS = 128, 16
_MARGIN = LANES // 2
_MAX_CLIMBS = 24
_LOWEST = np.float32(-1e30)
# The highest coarse score may lie on a lower hill than the next.
_PEAKS = 2


def search_lines(features: Features, coarse: int, tick: Tick = no_tick) -> Array:
    """(K, K) int16 lines. `coarse` rays of a half circle (a multiple of 8, up to 64) are tried against each
    other, and the best of them are followed uphill."""
    count, _, half = features.values.shape
    grid = np.arange(coarse) * half // coarse
    fine, few = (
        features.values.take(rays, axis=2) for rays in (np.arange(-_MARGIN, half + _MARGIN) % half, grid)
    )
    lines = np.full((count, count), -1, np.int16)
    tiles = [(top, left) for top in range(0, count, _TILE) for left in range(top, count, _TILE)]

    def work(batch: slice) -> None:
        top, left = tiles[batch.start]
        for start in range(left, min(left + _TILE, count), _CACHED_COLUMNS):
            rows, columns = (top, min(top + _TILE, count)), (start, min(start + _CACHED_COLUMNS, count))
            _search_tile(fine, few, rows, columns, features.even, grid, lines)

    map_batches(work, len(tiles), 1, tick)
    return lines


@inlined
def _score_square(values: Array, i: int, a: int, j: int, b: int, even: int) -> Any:
    """For rays b…b+7 of image j, the best score with rays a…a+7 of image i, tagged with which of those."""
    size, width = values.shape[1], values.shape[2]
    mine, theirs = i * size * width + a, j * size * width + b
    s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = splat(0)
    for start, stop in ((even, size), (1, even)):
        s0, s1, s2, s3 = magnitude(s0), magnitude(s1), magnitude(s2), magnitude(s3)
        s4, s5, s6, s7 = magnitude(s4), magnitude(s5), magnitude(s6), magnitude(s7)
        for f in range(start, stop):
            # Their constant feature meets my own share. Their share is added below.
            rays, own = load(values, theirs + f * width), mine + (f * width if f > 1 else 0)
            s0, s1 = s0 + spread(values, own) * rays, s1 + spread(values, own + 1) * rays
            s2, s3 = s2 + spread(values, own + 2) * rays, s3 + spread(values, own + 3) * rays
            s4, s5 = s4 + spread(values, own + 4) * rays, s5 + spread(values, own + 5) * rays
            s6, s7 = s6 + spread(values, own + 6) * rays, s7 + spread(values, own + 7) * rays
    share = load(values, theirs)
    return maximum(
        maximum(_better(s0 + share, s1 + share, 0), _better(s2 + share, s3 + share, 2)),
        maximum(_better(s4 + share, s5 + share, 4), _better(s6 + share, s7 + share, 6)),
    )


@inlined
def _better(first: Any, second: Any, row: int) -> Any:
    return maximum(tagged(first, 7, row, 0), tagged(second, 7, row + 1, 0))


@inlined
def _tag(score: Any) -> int:
    return int(np.float32(score).view(np.int32))


@kernel
def _search_tile(
    fine: Array,
    few: Array,
    rows: tuple[int, int],
    columns: tuple[int, int],
    even: int,
    grid: Array,
    lines: Array,
) -> None:
    coarse, half = len(grid), fine.shape[2] - 2 * _MARGIN
    tops = np.empty(coarse, np.float32)
    for i in range(*rows):
        for j in range(max(i + 1, columns[0]), columns[1]):
            # Six bits for the row, and six above them for the column.
            for b in range(0, coarse, LANES):
                top = splat(_LOWEST)
                for a in range(0, coarse, LANES):
                    top = maximum(
                        top, tagged(_score_square(few, i, a, j, b, even), 63 * 64 + 56, 64 * b + a, 64)
                    )
                store(tops, b, top)
            best, mine, theirs, peak = _LOWEST, 0, 0, -_LOWEST
            for _ in range(_PEAKS):
                top = splat(_LOWEST)
                for b in range(0, coarse, LANES):
                    top = maximum(
                        top, if_negative(load(tops, b) - splat(peak), load(tops, b), splat(_LOWEST))
                    )
                peak = highest(top)
                a, b = grid[min(_tag(peak) & 63, coarse - 1)], grid[min(_tag(peak) >> 6 & 63, coarse - 1)]
                # A start this near the best peak would only find it again.
                if best > _LOWEST and _is_near(a, mine, half) and _is_near(b, theirs, half):
                    continue
                height = _LOWEST
                for _ in range(_MAX_CLIMBS):
                    found = highest(tagged(_score_square(fine, i, a, j, b, even), 56, 0, 8))
                    if found <= height:
                        break
                    height, row, column = found, _tag(found) & 7, _tag(found) >> 3 & 7
                    a, b = _wrap(a + row - _MARGIN, half), _wrap(b + column - _MARGIN, half)
                    if 0 < row < LANES - 1 and 0 < column < LANES - 1:
                        break
                if height > best:
                    best, mine, theirs = height, a, b
            odd = np.float32(0)
            for f in range(even, fine.shape[1]):
                odd += fine[i, f, np.uint64(mine + _MARGIN)] * fine[j, f, np.uint64(theirs + _MARGIN)]
            lines[i, j], lines[j, i] = mine, theirs + (half if odd < 0 else 0)


@inlined
def _wrap(ray: int, half: int) -> int:
    return ray if 0 <= ray < half else ray % half


@inlined
def _is_near(ray: int, other: int, half: int) -> bool:
    return min(abs(ray - other), half - abs(ray - other)) <= LANES
