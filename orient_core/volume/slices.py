"""Kernels that cut central slices from a Fourier grid and add slices into one. See `grid` for the layout.

Each first finds where a slice's points fall, eight points to a register. It then visits the 3 × 3 rows of the
grid about each point, with a row's three neighbours in one register.
"""

from typing import Any

import numpy as np

from orient_core.data import Array
from orient_core.runtime.jit import inlined, kernel
from orient_core.runtime.simd import (
    LANES,
    columns,
    floor,
    gather,
    if_negative,
    load,
    prefetch,
    splat,
    spread,
    store,
    store_whole,
)

Scratch = tuple[Array, Array, Array, Array]
"""The points as (2, N), the table of places, the cells, and room for three rows of the grid a point."""

_F, _U = np.float32, np.uint64
# Rows of the table of places: for each axis the spline's three weights and their three derivatives; then −1
# if the point's mirror image is the one stored.
_X, _Y, _Z, _SLOPE, _SIGN, _ROWS = 0, 6, 12, 3, 18, 19
_CACHED_NUMBERS = 300_000


@kernel
def scratch_for(points: Array) -> Scratch:
    """N is the number of points, filled up to whole registers with the origin."""
    # Rows whose length is an odd number of registers do not crowd into the same few lines of the cache.
    count = LANES * (-(-len(points) // LANES) | 1)
    across = np.zeros((2, count), _F)
    for p in range(len(points)):
        across[0, p], across[1, p] = points[p, 0], points[p, 1]
    return (
        across,
        np.empty((_ROWS, count), _F),
        np.empty((6, count), np.int32),
        np.empty(3 * LANES * LANES, _F),
    )


@inlined
def _place(places: Array, at: int, count: int, position: Any) -> Any:
    half = splat(0.5)
    nearest = floor(position + half)
    offset = position - nearest
    low, high = offset - half, offset + half
    store(places, at, half * low * low)
    store(places, at + count, splat(0.75) - offset * offset)
    store(places, at + 2 * count, half * high * high)
    store(places, at + 3 * count, low)
    store(places, at + 4 * count, splat(-2) * offset)
    store(places, at + 5 * count, high)
    return nearest


@kernel
def _locate(r: Array, length: int, across: Array, places: Array, cells: Array) -> None:
    """Fill the table of places, and (6, N) `cells`: three offsets along y and three along z, x included."""
    count, side, width = across.shape[1], splat(length), splat(length // 2 + 2)
    for p in range(0, count, LANES):
        kx, ky = splat(2) * load(across, p), splat(2) * load(across, count + p)
        x = spread(r, 0) * kx + spread(r, 1) * ky
        sign = if_negative(x, splat(-1), splat(1))
        store(places, _SIGN * count + p, sign)
        column = _place(places, _X * count + p, count, sign * x)
        row = _place(places, _Y * count + p, count, sign * (spread(r, 3) * kx + spread(r, 4) * ky))
        plane = _place(places, _Z * count + p, count, sign * (spread(r, 6) * kx + spread(r, 7) * ky))
        for tap in range(3):
            y, z = row + splat(tap - 1), plane + splat(tap - 1)
            store_whole(cells, tap * count + p, if_negative(y, y + side, y) * width + column)
            store_whole(cells, (3 + tap) * count + p, if_negative(z, z + side, z) * side * width)


@inlined
def _fetch_ahead(flat: Array, cells: Array, p: int, numbers: int) -> None:
    """Ask for the rows of a later point, in a grid of so many `numbers` a cell that outgrows the cache."""
    if len(flat) > _CACHED_NUMBERS:
        later = _U(min(p + LANES, cells.shape[1] - 1))
        for a in range(3):
            for b in range(3):
                at = numbers * (cells[3 + a, later] + cells[b, later])
                prefetch(flat, at)
                prefetch(flat, at + LANES)


@inlined
def _weigh(places: Array, at: int, count: int, a: Any, b: Any, c: Any) -> Any:
    """Three values of one point, by its three weights from `at` on."""
    return spread(places, at) * a + spread(places, at + count) * b + spread(places, at + 2 * count) * c


@inlined
def _blend(places: Array, at: int, count: int, rows: Any) -> tuple[Any, Any]:
    """The real and imaginary parts of eight points, from the `columns` of their rows."""
    u, v, w = load(places, at), load(places, at + count), load(places, at + 2 * count)
    return u * rows[0] + v * rows[2] + w * rows[4], u * rows[1] + v * rows[3] + w * rows[5]


@kernel
def cut_slices(grid: Array, rotations: Array, points: Array) -> Array:
    """(K, P) complex64: the grid at `points` of the plane of each float32 rotation."""
    flat, slices = grid.reshape(-1).view(np.float32), np.empty((len(rotations), len(points)), np.complex64)
    across, places, cells, rows = scratch_for(points)
    count = across.shape[1]
    parts = np.empty((2, count), _F)
    for i in range(len(rotations)):
        _locate(np.ascontiguousarray(rotations[i]), len(grid), across, places, cells)
        for first in range(0, count, LANES):
            for p in range(first, first + LANES):
                _fetch_ahead(flat, cells, p, 2)
                y0, y1, y2, row = cells[0, _U(p)], cells[1, _U(p)], cells[2, _U(p)], splat(0)
                for a in range(3):
                    z = cells[3 + a, _U(p)]
                    near = load(flat, 2 * (z + y0)), load(flat, 2 * (z + y1)), load(flat, 2 * (z + y2))
                    plane = _weigh(places, _Y * count + p, count, near[0], near[1], near[2])
                    row = row + spread(places, (_Z + a) * count + p) * plane
                store(rows, LANES * (p - first), row)
            real, imag = _blend(places, _X * count + first, count, columns(rows, 0))
            store(parts, first, real)
            store(parts, count + first, imag * load(places, _SIGN * count + first))
        for p in range(len(points)):
            slices[i, p] = complex(parts[0, p], parts[1, p])
    return slices


@inlined
def _along(r: Array, axis: int, dx: Any, dy: Any, dz: Any) -> Any:
    """A gradient's part along one of the image's axes."""
    return dx * spread(r, axis) + dy * spread(r, 3 + axis) + dz * spread(r, 6 + axis)


@kernel
def fill_slopes(grid: Array, r: Array, scratch: Scratch, out: Array) -> None:
    """Fill the first (4, 2, N) of `out` with the real and imaginary parts of a slice and of its derivatives.

    These are per radian of turn about the image's own x, y and z axes. `r` and `out` are contiguous.
    """
    flat, (across, places, cells, rows) = grid.reshape(-1).view(np.float32), scratch
    count, block = across.shape[1], LANES * LANES
    _locate(r, len(grid), across, places, cells)
    for first in range(0, count, LANES):
        for p in range(first, first + LANES):
            _fetch_ahead(flat, cells, p, 2)
            y0, y1, y2 = cells[0, _U(p)], cells[1, _U(p)], cells[2, _U(p)]
            row = row_dy = row_dz = splat(0)
            for a in range(3):
                z, weight = cells[3 + a, _U(p)], spread(places, (_Z + a) * count + p)
                near = load(flat, 2 * (z + y0)), load(flat, 2 * (z + y1)), load(flat, 2 * (z + y2))
                plane = _weigh(places, _Y * count + p, count, near[0], near[1], near[2])
                row, row_dz = (
                    row + weight * plane,
                    row_dz + spread(places, (_Z + _SLOPE + a) * count + p) * plane,
                )
                row_dy = row_dy + weight * _weigh(
                    places, (_Y + _SLOPE) * count + p, count, near[0], near[1], near[2]
                )
            store(rows, LANES * (p - first), row)
            store(rows, LANES * (p - first) + block, row_dy)
            store(rows, LANES * (p - first) + 2 * block, row_dz)
        at, own, sign = _X * count + first, columns(rows, 0), load(places, _SIGN * count + first)
        value, dx = _blend(places, at, count, own), _blend(places, at + _SLOPE * count, count, own)
        dy, dz = (
            _blend(places, at, count, columns(rows, block)),
            _blend(places, at, count, columns(rows, 2 * block)),
        )
        for part in range(2):
            scale, at = splat(2) if part else splat(2) * sign, part * count + first
            kx, ky = scale * load(across, first), scale * load(across, count + first)
            x, y, z = dx[part], dy[part], dz[part]
            normal = _along(r, 2, x, y, z)
            store(out, at, value[1] * sign if part else value[0])
            store(out, at + 2 * count, ky * normal)
            store(out, at + 4 * count, splat(-1) * kx * normal)
            store(out, at + 6 * count, kx * _along(r, 1, x, y, z) - ky * _along(r, 0, x, y, z))


@kernel
def add_slices(sums: Array, rotations: Array, points: Array, values: Array, weights: Array) -> None:
    """The adjoint of `cut_slices`, for (K, P) values and weights at once.

    `sums` is a float32 grid with a last axis of three: the weighted real part, imaginary part, and weight.
    """
    flat = sums.reshape(-1)
    across, places, cells, _ = scratch_for(points)
    for i in range(len(rotations)):
        _locate(np.ascontiguousarray(rotations[i]), len(sums), across, places, cells)
        for p in range(len(points)):
            _fetch_ahead(flat, cells, p, 3)
            weight = _F(weights[i, p])
            real, imag = weight * _F(values[i, p].real), weight * places[_SIGN, p] * _F(values[i, p].imag)
            u, v, w = places[_X, p], places[_X + 1, p], places[_X + 2, p]
            # Three neighbours hold nine numbers, one more than a register.
            row = gather((u * real, u * imag, u * weight, v * real, v * imag, v * weight, w * real, w * imag))
            ys, shares = (
                (cells[0, p], cells[1, p], cells[2, p]),
                (places[_Y, p], places[_Y + 1, p], places[_Y + 2, p]),
            )
            for a in range(3):
                z, share = cells[3 + a, p], places[_Z + a, p]
                plane, ninth = splat(share) * row, share * w * weight
                for b in range(3):
                    at = 3 * (z + ys[b])
                    store(flat, at, load(flat, at) + splat(shares[b]) * plane)
                    flat[_U(at + 8)] += shares[b] * ninth
