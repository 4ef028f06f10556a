"""Kernels that cut central slices from a Fourier grid and add slices into one. See `grid` for the layout.

Each works in two passes over a slice: one finds where its points fall, which vectorises over the points, and
one visits the 3 × 3 rows of the grid about each point, with a row's three neighbours in one register.
"""

from typing import Any

import numpy as np

from orient_core.data import Array
from orient_core.runtime.jit import inlined, kernel
from orient_core.runtime.simd import gather, lane, load, multiply_add, splat, spread, store

Real = Any
"""A float32 inside a kernel."""
Triple = tuple[Real, Real, Real]
Taps = tuple[tuple[int, int, int], Triple, Triple]

_F = np.float32
# Rows of the table of places: for each axis the spline's three weights and the offset from the nearest grid
# point; then −1 if the point's mirror image is the one stored.
_X, _Y, _Z, _OFFSET, _SIGN, _ROWS = 0, 4, 8, 3, 12, 13


@inlined
def _place(places: Array, row: int, p: int, position: Real) -> Any:
    nearest = np.floor(position + _F(0.5))
    offset = position - nearest
    low, high = _F(0.5) - offset, _F(0.5) + offset
    places[row, p], places[row + 2, p] = _F(0.5) * low * low, _F(0.5) * high * high
    places[row + 1, p], places[row + _OFFSET, p] = _F(0.75) - offset * offset, offset
    return np.int32(nearest)


@kernel
def _locate(rotation: Array, points: Array, length: int, places: Array, cells: Array) -> None:
    """Fill the table of places, and (6, P) `cells`: three offsets along y and three along z, x included."""
    (xx, xy, _), (yx, yy, _), (zx, zy, _) = rotation[0], rotation[1], rotation[2]
    side, width = np.int32(length), np.int32(length // 2 + 2)
    for p in range(points.shape[1]):
        kx, ky = _F(2) * points[0, p], _F(2) * points[1, p]
        x = xx * kx + xy * ky
        sign = _F(-1) if x < 0 else _F(1)
        places[_SIGN, p] = sign
        column = _place(places, _X, p, sign * x)
        row = _place(places, _Y, p, sign * (yx * kx + yy * ky))
        plane = _place(places, _Z, p, sign * (zx * kx + zy * ky))
        for tap in range(3):
            y, z = np.int32(row + tap - 1), np.int32(plane + tap - 1)
            cells[tap, p] = np.int32(np.int32(y + side if y < 0 else y) * width + column)
            cells[3 + tap, p] = np.int32(np.int32(z + side if z < 0 else z) * np.int32(side * width))


@inlined
def _scratch(points: Array) -> tuple[Array, Array, Array]:
    return (
        np.ascontiguousarray(points.T),
        np.empty((_ROWS, len(points)), _F),
        np.empty((6, len(points)), np.int32),
    )


@inlined
def _blend(row: Any, part: int, a: Real, b: Real, c: Real) -> Real:
    """Weigh the real (0) or the imaginary (1) parts of three neighbours."""
    return lane(row, part) * a + lane(row, part + 2) * b + lane(row, part + 4) * c


@kernel
def cut_slices(grid: Array, rotations: Array, points: Array) -> Array:
    """(K, P) complex64: the grid at `points` of the plane of each float32 rotation."""
    flat, count = grid.reshape(-1).view(np.float32), len(points)
    slices = np.empty((len(rotations), count), np.complex64)
    across, places, cells = _scratch(points)
    for i in range(len(rotations)):
        _locate(rotations[i], across, len(grid), places, cells)
        for p in range(count):
            total = splat(0)
            for a in range(3):
                plane = splat(0)
                for b in range(3):
                    row = load(flat, 2 * (cells[3 + a, p] + cells[b, p]))
                    plane = multiply_add(spread(places, (_Y + b) * count + p), row, plane)
                total = multiply_add(spread(places, (_Z + a) * count + p), plane, total)
            u, v, w = places[_X, p], places[_X + 1, p], places[_X + 2, p]
            slices[i, p] = complex(_blend(total, 0, u, v, w), places[_SIGN, p] * _blend(total, 1, u, v, w))
    return slices


@inlined
def _slopes(offset: Real) -> Triple:
    """The derivatives of the spline's three weights."""
    return offset - _F(0.5), _F(-2) * offset, offset + _F(0.5)


@kernel
def cut_slopes(grid: Array, rotation: Array, points: Array, out: Array) -> None:
    """Fill (4, 2, P) with the real and imaginary parts of a slice and of its derivatives.

    The derivatives are per radian of turn about the image's own x, y and z axes.
    """
    flat, count, r = grid.reshape(-1).view(np.float32), len(points), rotation
    across, places, cells = _scratch(points)
    _locate(r, across, len(grid), places, cells)
    for p in range(count):
        along_y, along_z = _slopes(places[_Y + _OFFSET, p]), _slopes(places[_Z + _OFFSET, p])
        total = total_dy = total_dz = splat(0)
        for a in range(3):
            plane = plane_dy = splat(0)
            for b in range(3):
                row = load(flat, 2 * (cells[3 + a, p] + cells[b, p]))
                plane = multiply_add(spread(places, (_Y + b) * count + p), row, plane)
                plane_dy = multiply_add(splat(along_y[b]), row, plane_dy)
            weight = spread(places, (_Z + a) * count + p)
            total, total_dy = multiply_add(weight, plane, total), multiply_add(weight, plane_dy, total_dy)
            total_dz = multiply_add(splat(along_z[a]), plane, total_dz)
        u, v, w = places[_X, p], places[_X + 1, p], places[_X + 2, p]
        du, dv, dw = _slopes(places[_X + _OFFSET, p])
        for part in range(2):
            out[0, part, p], out[1, part, p] = _blend(total, part, u, v, w), _blend(total, part, du, dv, dw)
            out[2, part, p], out[3, part, p] = (
                _blend(total_dy, part, u, v, w),
                _blend(total_dz, part, u, v, w),
            )
    for part in range(2):
        values, first, second, third = out[0, part], out[1, part], out[2, part], out[3, part]
        (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = r[0], r[1], r[2]
        for p in range(count):
            sign, dx, dy, dz = places[_SIGN, p], first[p], second[p], third[p]
            scale = _F(2) if part else _F(2) * sign
            kx, ky = scale * across[0, p], scale * across[1, p]
            normal = dx * xz + dy * yz + dz * zz
            values[p] *= sign if part else _F(1)
            first[p], second[p] = ky * normal, -kx * normal
            third[p] = kx * (dx * xy + dy * yy + dz * zy) - ky * (dx * xx + dy * yx + dz * zx)


@kernel
def add_slices(sums: Array, rotations: Array, points: Array, values: Array, weights: Array) -> None:
    """The adjoint of `cut_slices`, for (K, P) values and weights at once.

    `sums` is a float32 grid with a last axis of three: the weighted real part, imaginary part, and weight.
    """
    flat = sums.reshape(-1)
    across, places, cells = _scratch(points)
    for i in range(len(rotations)):
        _locate(rotations[i], across, len(sums), places, cells)
        for p in range(len(points)):
            weight = _F(weights[i, p])
            real, imag = weight * _F(values[i, p].real), weight * places[_SIGN, p] * _F(values[i, p].imag)
            u, v, w = places[_X, p], places[_X + 1, p], places[_X + 2, p]
            # Three neighbours hold nine numbers, one more than a register.
            row = gather((u * real, u * imag, u * weight, v * real, v * imag, v * weight, w * real, w * imag))
            for a in range(3):
                for b in range(3):
                    at, share = 3 * (cells[3 + a, p] + cells[b, p]), places[_Z + a, p] * places[_Y + b, p]
                    store(flat, at, multiply_add(splat(share), row, load(flat, at)))
                    flat[np.uint64(at + 8)] += share * (w * weight)
