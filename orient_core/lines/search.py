"""The best-matching rays of every pair of images: a coarse grid first, then a climb at full resolution.

A ray and its opposite differ in the sign of the odd features, so `even·even + |odd·odd|` over two half
circles covers both full circles at a quarter of the cost.
"""

from typing import Any

import numpy as np

from orient_core.data import Array
from orient_core.lines.features import Features
from orient_core.runtime.control import Tick, no_tick
from orient_core.runtime.jit import inlined, kernel
from orient_core.runtime.parallel import map_batches
from orient_core.runtime.simd import LANES, load, magnitude, maximum, multiply_add, splat, spread, store

_TILE = 128
_MARGIN = LANES // 2
_MAX_CLIMBS = 24
_LOWEST = np.float32(-1e30)


def search_lines(features: Features, coarse: int, peaks: int, tick: Tick = no_tick) -> Array:
    """(K, K) int16 lines. `coarse` rays of a half circle (a multiple of 8) are tried against each other, and
    the best `peaks` of them are followed uphill."""
    count, _, half = features.values.shape
    grid = np.arange(coarse) * half // coarse
    wrapped = np.arange(-_MARGIN, half + _MARGIN) % half
    lines = np.full((count, count), -1, np.int16)
    tiles = [(top, left) for top in range(0, count, _TILE) for left in range(top, count, _TILE)]

    def work(batch: slice) -> None:
        top, left = tiles[batch.start]
        rows = features.values[top : top + _TILE]
        columns = features.values[left : left + _TILE].take(features.partner_order, axis=1)
        sampled = [part.take(rays, axis=2) for rays in (wrapped, grid) for part in (rows, columns)]
        _search_tile(*sampled, top, left, features.even, grid, peaks, lines)

    map_batches(work, len(tiles), 1, tick)
    return lines


@inlined
def _score_square(
    first: Array, i: int, a: int, second: Array, j: int, b: int, even: int, out: Array, at: int, stride: int
) -> Any:
    """Store the scores of rays a…a+7 of image i against rays b…b+7 of image j; return each column's best."""
    size, width = first.shape[1], first.shape[2]
    mine, theirs = i * size * width + a, j * size * width + b
    s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = splat(0)
    for start, stop in ((even, size), (0, even)):
        s0, s1, s2, s3 = magnitude(s0), magnitude(s1), magnitude(s2), magnitude(s3)
        s4, s5, s6, s7 = magnitude(s4), magnitude(s5), magnitude(s6), magnitude(s7)
        for f in range(start, stop):
            rays, own = load(second, theirs + f * width), mine + f * width
            s0 = multiply_add(spread(first, own), rays, s0)
            s1 = multiply_add(spread(first, own + 1), rays, s1)
            s2 = multiply_add(spread(first, own + 2), rays, s2)
            s3 = multiply_add(spread(first, own + 3), rays, s3)
            s4 = multiply_add(spread(first, own + 4), rays, s4)
            s5 = multiply_add(spread(first, own + 5), rays, s5)
            s6 = multiply_add(spread(first, own + 6), rays, s6)
            s7 = multiply_add(spread(first, own + 7), rays, s7)
    store(out, at, s0)
    store(out, at + stride, s1)
    store(out, at + 2 * stride, s2)
    store(out, at + 3 * stride, s3)
    store(out, at + 4 * stride, s4)
    store(out, at + 5 * stride, s5)
    store(out, at + 6 * stride, s6)
    store(out, at + 7 * stride, s7)
    return maximum(maximum(maximum(s0, s1), maximum(s2, s3)), maximum(maximum(s4, s5), maximum(s6, s7)))


@inlined
def _peak(scores: Array, tops: Array, size: int) -> tuple[int, int]:
    """The row and column of the best of size × size scores, given the columns' maxima."""
    column, best = 0, tops[0]
    for b in range(1, size):
        if tops[b] > best:
            column, best = b, tops[b]
    row = 0
    for a in range(1, size):
        if scores[np.uint64(a * size + column)] == best:
            row = a
    return row, column


@kernel
def _search_tile(
    first: Array,
    second: Array,
    coarse_first: Array,
    coarse_second: Array,
    top: int,
    left: int,
    even: int,
    grid: Array,
    peaks: int,
    lines: Array,
) -> None:
    coarse, half = len(grid), first.shape[2] - 2 * _MARGIN
    scores, tops = np.empty(coarse * coarse, np.float32), np.empty(coarse, np.float32)
    window, window_tops = np.empty(LANES * LANES, np.float32), np.empty(LANES, np.float32)
    for i in range(len(first)):
        for j in range(max(0, top + i + 1 - left), len(second)):
            for b in range(0, coarse, LANES):
                best_lanes = splat(_LOWEST)
                for a in range(0, coarse, LANES):
                    square = _score_square(
                        coarse_first, i, a, coarse_second, j, b, even, scores, a * coarse + b, coarse
                    )
                    best_lanes = maximum(best_lanes, square)
                store(tops, b, best_lanes)
            best, mine, theirs = _LOWEST, 0, 0
            for _ in range(peaks):
                row, column = _peak(scores, tops, coarse)
                tops[column] = _LOWEST
                a, b, height = grid[row], grid[column], _LOWEST
                for _ in range(_MAX_CLIMBS):
                    store(window_tops, 0, _score_square(first, i, a, second, j, b, even, window, 0, LANES))
                    row, column = _peak(window, window_tops, LANES)
                    if window_tops[column] <= height:
                        break
                    height = window_tops[column]
                    a, b = (a + row - _MARGIN) % half, (b + column - _MARGIN) % half
                    if 0 < row < LANES - 1 and 0 < column < LANES - 1:
                        break
                if height > best:
                    best, mine, theirs = height, a, b
            odd = np.float32(0)
            for f in range(even, first.shape[1]):
                odd += first[i, f, mine + _MARGIN] * second[j, f, theirs + _MARGIN]
            lines[top + i, left + j] = mine
            lines[left + j, top + i] = theirs + (half if odd < 0 else 0)
