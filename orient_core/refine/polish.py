"""Leave the grid: Gauss–Newton from each distinct draw to the nearest peak of the likelihood."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from orient_core.data import Array, ShiftsInWindows
from orient_core.runtime.jit import kernel
from orient_core.volume.model import Model
from orient_core.volume.slices import cut_slopes
from orient_core.volume.spectra import disc

_F = np.float32
# A start is within half a grid step of its peak, and the quadratic model holds about that far.
_STEPS, _LONGEST_TURN_RAD = 6, 0.12
# A step that promises less than half of this, in nats, is far inside the pose's uncertainty.
_LEAST_DECREMENT = 0.06
# Keeps the float32 sums positive definite.
_DAMPING = 1e-5
# A weak pull, per square radian, that bounds a turn which the map cannot see.
_STIFFNESS = 10.0


@dataclass(frozen=True, eq=False)
class Peaks:
    rotations: Array
    """(N, 3, 3) float32."""
    shifts: ShiftsInWindows
    heights: Array
    """(N,) log posterior, up to a constant for each image."""
    curvatures: Array
    """(N, F, F) the inverse covariance of the three turns about the image's axes, then of any shifts."""


def move(rotations: Array, shifts: Array, steps: Array) -> tuple[Array, Array]:
    """Poses turned by `steps[:, :3]` about their own axes, and shifted by the rest if there is any."""
    turned = rotations @ Rotation.from_rotvec(steps[:, :3]).as_matrix().astype(_F)
    return turned, (shifts + steps[:, 3:].astype(_F) if steps.shape[1] > 3 else shifts)


def climb(
    model: Model,
    values: Array,
    precision: Array,
    start: tuple[Array, Array],
    contrast: tuple[Array, Array],
    shift_spread: float,
    size: int | None = None,
) -> Peaks:
    """The peak nearest each start (rotations, shifts), for (N, P) spectra of `contrast` (scales, weights).

    `shift_spread` is the deviation of the prior on shifts, in windows; at 0 they stay as they are. With
    `size`, only the frequencies of a map that small count.
    """
    plane, count, free = disc(size or len(model.volume)), len(values), 5 if shift_spread else 3
    roots, (scales, weights) = np.sqrt(precision[: len(plane.points)] * plane.shares), contrast
    rotations, shifts = (np.array(x, _F) for x in start)
    heights, curvatures = np.full(count, -np.inf), np.zeros((count, free, free))
    steps, active = np.zeros((count, free)), np.arange(count)
    for _ in range(_STEPS):
        grams = np.empty((len(active), free + 1, free + 1))
        _fill_grams(grams, model.grid, plane.points, roots, values, rotations, shifts, scales, active)
        grams *= 2 * weights[active, None, None]
        _add_priors(grams, shifts[active], shift_spread)
        rose = -grams[:, 0, 0] / 2 >= heights[active]
        up, grams = active[rose], grams[rose]
        heights[up], curvatures[up] = -grams[:, 0, 0] / 2, grams[:, 1:, 1:]
        newton = np.linalg.solve(grams[:, 1:, 1:], grams[:, 1:, :1])[..., 0]
        steps[up] = newton / np.maximum(
            np.linalg.norm(newton[:, :3], axis=1, keepdims=True) / _LONGEST_TURN_RAD, 1
        )
        # A step that went downhill is half taken back.
        steps[active[~rose]] /= 2
        moves = np.where(rose[:, None], steps[active], -steps[active])
        rotations[active], shifts[active] = move(rotations[active], shifts[active], moves)
        going = ~rose
        going[rose] = np.sum(newton * grams[:, 0, 1:], axis=1) > _LEAST_DECREMENT
        active = active[going]
        if not len(active):
            break
    return Peaks(rotations, shifts, heights, curvatures)


def _add_priors(grams: Array, shifts: Array, spread: float) -> None:
    diagonal = np.einsum("nii->ni", grams)
    diagonal[:, 1:] *= 1 + _DAMPING
    diagonal[:, 1:4] += _STIFFNESS
    if spread:
        grams[:, 0, 0] += np.sum(shifts**2, axis=1) / spread**2
        grams[:, 0, 4:] -= shifts / spread**2
        grams[:, 4:, 0] = grams[:, 0, 4:]
        diagonal[:, 4:] += 1 / spread**2


@kernel
def _fill_grams(
    grams: Array,
    grid: Array,
    points: Array,
    roots: Array,
    values: Array,
    rotations: Array,
    shifts: Array,
    scales: Array,
    active: Array,
) -> None:
    """For each active pose, the Gram matrix of the whitened residual and the slice's derivatives."""
    size = grams.shape[1]
    rows = np.empty((6, 2, len(points)), _F)
    for n in range(len(active)):
        i = active[n]
        cut_slopes(grid, rotations[i], points, rows)
        for p in range(len(points)):
            seen_real, seen_imag = roots[p] * values[i, p].real, roots[p] * values[i, p].imag
            for row in range(4):
                rows[row, 0, p] *= scales[i] * roots[p]
                rows[row, 1, p] *= scales[i] * roots[p]
            if size > 4:
                angle = _F(2 * np.pi) * (points[p, 0] * shifts[i, 0] + points[p, 1] * shifts[i, 1])
                cos, sin = np.cos(angle), np.sin(angle)
                seen_real, seen_imag = cos * seen_real - sin * seen_imag, sin * seen_real + cos * seen_imag
                for axis in range(2):
                    rows[4 + axis, 0, p] = _F(2 * np.pi) * points[p, axis] * rows[0, 1, p]
                    rows[4 + axis, 1, p] = _F(-2 * np.pi) * points[p, axis] * rows[0, 0, p]
            rows[0, 0, p], rows[0, 1, p] = seen_real - rows[0, 0, p], seen_imag - rows[0, 1, p]
        for a in range(size):
            for b in range(a + 1):
                total = _F(0)
                for p in range(len(points)):
                    total += rows[a, 0, p] * rows[b, 0, p] + rows[a, 1, p] * rows[b, 1, p]
                grams[n, a, b] = grams[n, b, a] = total
