"""Steps on SO(3)ᴷ, compiled: `geometry.rotations` has the same maps in plain NumPy.

A tangent vector at R is R·[ω]×, so it is kept as the three numbers ω: a turn about the image's own axes.
"""

import numpy as np

from orient_core.data import Array
from orient_core.runtime.jit import inlined, kernel
from orient_core.solvers.pairs import Sums

_STIFFNESS = np.array([0.5, 0.5, 1.0])


@kernel
def torques(rotations: Array, gradients: Array) -> Array:
    """(K, 3) the slope of the cost along each turn; the tangent projection of a gradient is R·[τ / 2]×."""
    out = np.zeros((len(rotations), 3))
    for i in range(len(rotations)):
        for row in range(3):
            x, y, z = rotations[i, row, 0], rotations[i, row, 1], rotations[i, row, 2]
            out[i, 0] += z * gradients[i, row, 1]
            out[i, 1] -= z * gradients[i, row, 0]
            out[i, 2] += y * gradients[i, row, 0] - x * gradients[i, row, 1]
    return out


@inlined
def orthonormalise(r: Array) -> None:
    """Gram–Schmidt on the first two columns of a 3×3 matrix, in place; the third is their cross product."""
    size = 1 / np.sqrt(r[0, 0] ** 2 + r[1, 0] ** 2 + r[2, 0] ** 2)
    x0, x1, x2 = r[0, 0] * size, r[1, 0] * size, r[2, 0] * size
    along = x0 * r[0, 1] + x1 * r[1, 1] + x2 * r[2, 1]
    y0, y1, y2 = r[0, 1] - along * x0, r[1, 1] - along * x1, r[2, 1] - along * x2
    size = 1 / np.sqrt(y0 * y0 + y1 * y1 + y2 * y2)
    y0, y1, y2 = y0 * size, y1 * size, y2 * size
    r[0, 0], r[1, 0], r[2, 0] = x0, x1, x2
    r[0, 1], r[1, 1], r[2, 1] = y0, y1, y2
    r[0, 2], r[1, 2], r[2, 2] = x1 * y2 - x2 * y1, x2 * y0 - x0 * y2, x0 * y1 - x1 * y0


@kernel
def turn(rotations: Array, turns: Array) -> Array:
    """The QR retraction of R + R·[ω]×."""
    out = np.empty_like(rotations)
    for i in range(len(rotations)):
        for row in range(3):
            x, y, z = rotations[i, row, 0], rotations[i, row, 1], rotations[i, row, 2]
            out[i, row, 0] = x + y * turns[i, 2] - z * turns[i, 1]
            out[i, row, 1] = y + z * turns[i, 0] - x * turns[i, 2]
        orthonormalise(out[i])
    return out


def descend(rotations: Array, sums: Sums, step: float) -> Array:
    """A subgradient step of `step` radians RMS over the images, whatever the share of good lines."""
    slope = torques(rotations, sums.gradient)
    size = np.sqrt(np.vdot(slope, slope) / len(slope))
    return turn(rotations, slope * (-step / size)) if size > 0 else rotations


def curvatures(sums: Sums) -> Array:
    """(K, 3) of the reweighted cost along each turn, for lines spread evenly in each image's plane."""
    return sums.weight[:, None] * _STIFFNESS
