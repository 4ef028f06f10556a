"""Kernels that cut central slices from a Fourier grid and add slices into one. See `grid` for the layout."""

from typing import Any

import numpy as np

from orient_core.data import Array
from orient_core.runtime.jit import inlined, kernel

Real = Any
"""A float32 inside a kernel."""
Triple = tuple[Real, Real, Real]
Taps = tuple[tuple[int, int, int], Triple, Triple]

_F = np.float32


@inlined
def _taps(position: Real, length: int) -> Taps:
    """The three grid indices about a position, the spline's weights there, and their derivatives."""
    nearest = np.floor(position + _F(0.5))
    offset, index = position - nearest, int(nearest)
    low, high = _F(0.5) - offset, _F(0.5) + offset
    return (
        (index - 1 + length * (index < 1), index + length * (index < 0), index + 1 + length * (index < -1)),
        (_F(0.5) * low * low, _F(0.75) - offset * offset, _F(0.5) * high * high),
        (-low, _F(-2) * offset, high),
    )


@inlined
def _locate(rotation: Array, kx: Real, ky: Real, length: int) -> tuple[Taps, Taps, Taps, Real]:
    """The taps along x, y and z of an image's frequency, and −1 if its mirror image is the one stored."""
    x = rotation[0, 0] * kx + rotation[0, 1] * ky
    sign = _F(-1) if x < 0 else _F(1)
    y = _F(2) * sign * (rotation[1, 0] * kx + rotation[1, 1] * ky)
    z = _F(2) * sign * (rotation[2, 0] * kx + rotation[2, 1] * ky)
    return _taps(_F(2) * sign * x + _F(1), 0), _taps(y, length), _taps(z, length), sign


@inlined
def _blend(flat: Array, at: int, weights: Triple) -> Real:
    """Weigh the real or the imaginary parts of three neighbours. Unsigned indices skip numba's sign check."""
    return (
        flat[np.uint64(at)] * weights[0]
        + flat[np.uint64(at + 2)] * weights[1]
        + flat[np.uint64(at + 4)] * weights[2]
    )


@inlined
def _read(flat: Array, length: int, x: Taps, y: Taps, z: Taps) -> tuple[Real, Real]:
    real = imag = _F(0)
    for a in range(3):
        for b in range(3):
            at = 2 * ((z[0][a] * length + y[0][b]) * (length // 2 + 2) + x[0][0])
            weight = z[1][a] * y[1][b]
            real += weight * _blend(flat, at, x[1])
            imag += weight * _blend(flat, at + 1, x[1])
    return real, imag


@kernel
def cut_slices(grid: Array, rotations: Array, points: Array) -> Array:
    """(K, P) complex64: the grid at `points` of the plane of each float32 rotation."""
    flat, length = grid.reshape(-1).view(np.float32), len(grid)
    slices = np.empty((len(rotations), len(points)), np.complex64)
    for i in range(len(rotations)):
        rotation = rotations[i]
        for p in range(len(points)):
            x, y, z, sign = _locate(rotation, points[p, 0], points[p, 1], length)
            real, imag = _read(flat, length, x, y, z)
            slices[i, p] = complex(real, sign * imag)
    return slices


@kernel
def cut_slopes(grid: Array, rotation: Array, points: Array, out: Array) -> None:
    """Fill (4, 2, P) with the real and imaginary parts of a slice and of its derivatives.

    The derivatives are per radian of turn about the image's own x, y and z axes.
    """
    flat, length = grid.reshape(-1).view(np.float32), len(grid)
    r = rotation
    for p in range(len(points)):
        kx, ky = points[p, 0], points[p, 1]
        x, y, z, sign = _locate(r, kx, ky, length)
        for part in range(2):
            value = dx = dy = dz = _F(0)
            for a in range(3):
                plane = plane_dx = plane_dy = _F(0)
                for b in range(3):
                    at = 2 * ((z[0][a] * length + y[0][b]) * (length // 2 + 2) + x[0][0]) + part
                    row = _blend(flat, at, x[1])
                    plane += y[1][b] * row
                    plane_dy += y[2][b] * row
                    plane_dx += y[1][b] * _blend(flat, at, x[2])
                value += z[1][a] * plane
                dz += z[2][a] * plane
                dy += z[1][a] * plane_dy
                dx += z[1][a] * plane_dx
            scale = _F(2) if part else _F(2) * sign
            normal = scale * (dx * r[0, 2] + dy * r[1, 2] + dz * r[2, 2])
            along_x = scale * (dx * r[0, 0] + dy * r[1, 0] + dz * r[2, 0])
            along_y = scale * (dx * r[0, 1] + dy * r[1, 1] + dz * r[2, 1])
            out[0, part, p] = sign * value if part else value
            out[1, part, p] = ky * normal
            out[2, part, p] = -kx * normal
            out[3, part, p] = kx * along_y - ky * along_x


@kernel
def add_slices(sums: Array, rotations: Array, points: Array, values: Array, weights: Array) -> None:
    """The adjoint of `cut_slices`, for (K, P) values and weights at once.

    `sums` is a float32 grid with a last axis of three: the weighted real part, imaginary part, and weight.
    """
    flat, length = sums.reshape(-1), len(sums)
    for i in range(len(rotations)):
        rotation = rotations[i]
        for p in range(len(points)):
            x, y, z, sign = _locate(rotation, points[p, 0], points[p, 1], length)
            weight = weights[i, p]
            real, imag = weight * values[i, p].real, weight * sign * values[i, p].imag
            for a in range(3):
                for b in range(3):
                    at = 3 * ((z[0][a] * length + y[0][b]) * (length // 2 + 2) + x[0][0])
                    for c in range(3):
                        share = z[1][a] * y[1][b] * x[1][c]
                        flat[np.uint64(at + 3 * c)] += share * real
                        flat[np.uint64(at + 3 * c + 1)] += share * imag
                        flat[np.uint64(at + 3 * c + 2)] += share * weight
