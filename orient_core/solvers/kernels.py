"""The numba loops over image pairs.

A pair's two ray indices share one int32 code, `lines[i, j] | lines[j, i] << 16`, which is negative when the
pair has no line. Each row is summed by one thread, so results do not depend on the thread count.
"""

import numpy as np

from orient_core.data import Array
from orient_core.runtime.jit import inlined, kernel

SQUARED, UNSQUARED, REWEIGHTED, REDESCENDING = range(4)

f32 = np.float32


@inlined
def cos_sin(index: int, half_step: f32) -> tuple[f32, f32]:
    """The direction of a ray, good to 3e-7. A series vectorises, which a table look-up would not."""
    h = f32(np.int32(index)) * half_step - f32(np.pi / 2)
    q = h * h
    s = f32(1 / 362880) - q * f32(1 / 39916800)
    s = h * (f32(1) - q * (f32(1 / 6) - q * (f32(1 / 120) - q * (f32(1 / 5040) - q * s))))
    c = f32(1 / 40320) - q * (f32(1 / 3628800) - q * f32(1 / 479001600))
    c = f32(1) - q * (f32(1 / 2) - q * (f32(1 / 24) - q * (f32(1 / 720) - q * c)))
    return (s - c) * (s + c), f32(-2) * s * c


@inlined
def _gap(
    own: Array, others: Array, at: int, j: int, c: f32, s: f32, cj: f32, sj: f32
) -> tuple[f32, f32, f32]:
    """R_i c_ij − R_j c_ji, for the frames that start at entry `at`."""
    return (
        own[at] * c + own[at + 1] * s - others[at, j] * cj - others[at + 1, j] * sj,
        own[at + 2] * c + own[at + 3] * s - others[at + 2, j] * cj - others[at + 3, j] * sj,
        own[at + 4] * c + own[at + 5] * s - others[at + 4, j] * cj - others[at + 5, j] * sj,
    )


@inlined
def sum_row(
    codes: Array, own: Array, others: Array, half_step: f32, loss: int, scale: f32, out: Array
) -> None:
    """One image's sums over its pairs: the 3×2 gradient, the cost and the weight, into `out[:8]`."""
    g0 = g1 = g2 = g3 = g4 = g5 = total = weight = f32(0)
    scale2 = scale * scale
    for j in range(len(codes)):
        code = max(codes[j], 0)
        c, s = cos_sin(code & 0xFFFF, half_step)
        cj, sj = cos_sin(code >> 16, half_step)
        x, y, z = _gap(own, others, 0, j, c, s, cj, sj)
        r2 = x * x + y * y + z * z
        if loss == SQUARED:
            w, cost = f32(1), f32(0.5) * r2
        elif loss == UNSQUARED:
            w = f32(1) / np.sqrt(r2 + scale2)
            cost = r2 * w
        elif loss == REWEIGHTED:
            ax, ay, az = _gap(own, others, 6, j, c, s, cj, sj)
            w = f32(1) / np.sqrt(ax * ax + ay * ay + az * az + scale2)
            cost = f32(0.5) * r2 * w
        else:
            near = scale2 / (r2 + scale2)
            w, cost = near * near, f32(0.5) * r2 * near
        if codes[j] < 0:
            w = cost = f32(0)
        wc, ws = w * c, w * s
        g0, g1, g2, g3, g4, g5 = g0 + x * wc, g1 + x * ws, g2 + y * wc, g3 + y * ws, g4 + z * wc, g5 + z * ws
        total += cost
        weight += w
    out[0], out[1], out[2], out[3], out[4], out[5], out[6], out[7] = g0, g1, g2, g3, g4, g5, total, weight


@kernel
def sum_pairs(codes: Array, own: Array, others: Array, half_step: f32, loss: int, scale: f32) -> Array:
    """`sum_row` for (m, n) codes, (m, 6) own frames and (6, n) other frames.

    For `REWEIGHTED` each frame has six more numbers: the anchor that sets the weights.
    """
    out = np.empty((len(codes), 8))
    for i in range(len(codes)):
        # A constant loss in each branch gives each its own vectorised loop.
        if loss == SQUARED:
            sum_row(codes[i], own[i], others, half_step, SQUARED, scale, out[i])
        elif loss == UNSQUARED:
            sum_row(codes[i], own[i], others, half_step, UNSQUARED, scale, out[i])
        elif loss == REWEIGHTED:
            sum_row(codes[i], own[i], others, half_step, REWEIGHTED, scale, out[i])
        else:
            sum_row(codes[i], own[i], others, half_step, REDESCENDING, scale, out[i])
    return out


@kernel
def pack(lines: Array) -> Array:
    """The (K, K) codes of int16 lines; −1 stands for every pair without a line."""
    count = len(lines)
    codes = np.empty((count, count), np.int32)
    for first in range(0, count, 32):
        for j in range(count):
            for i in range(first, min(first + 32, count)):
                mine, theirs = lines[i, j], lines[j, i]
                codes[i, j] = -1 if mine < 0 or theirs < 0 or i == j else mine | theirs << 16
    return codes


@kernel
def gather_block(codes: Array, rows: Array, columns: Array) -> Array:
    """`codes[rows][:, columns]` without the copy in between."""
    out = np.empty((len(rows), len(columns)), np.int32)
    for i in range(len(rows)):
        row = codes[rows[i]]
        for j in range(len(columns)):
            out[i, j] = row[np.uint64(columns[j])]
    return out


@kernel
def sum_block(
    codes: Array, own: Array, block: Array, half_step: f32, loss: int, scale: f32, out: Array
) -> None:
    """`sum_pairs` within a block that fits the cache, into the block's rows of `out`.

    Fetching the codes takes longest, so only one of each pair is fetched. Rows are padded to whole vectors.
    """
    count = len(block)
    width = -(-count // 16) * 16
    inner = np.full((count, width), -1, np.int32)
    frames, across = np.empty((count, 6), f32), np.zeros((6, width), f32)
    for i in range(count):
        row, mine = codes[block[i]], inner[i]
        for j in range(i + 1, count):
            mine[np.uint64(j)] = row[np.uint64(block[np.uint64(j)])]
        for part in range(6):
            frames[i, part] = across[part, i] = own[block[i], part]
    for i in range(count):
        for j in range(i):
            inner[i, j] = inner[j, i] << 16 | (inner[j, i] >> 16) & 0xFFFF
    sums = sum_pairs(inner, frames, across, half_step, loss, scale)
    for i in range(count):
        for part in range(8):
            out[block[i], part] = sums[i, part]


@kernel
def gather_columns(codes: Array, start: int, stop: int, columns: Array) -> Array:
    """`codes[start:stop, columns]`, read from the mirrored rows, where it is contiguous in memory."""
    out = np.empty((stop - start, len(columns)), np.int32)
    for first in range(start, stop, 64):
        for j in range(len(columns)):
            piece = codes[columns[j], first : min(first + 64, stop)]
            for i in range(len(piece)):
                out[np.uint64(first - start + i), j] = piece[i] << 16 | (piece[i] >> 16) & 0xFFFF
    return out
