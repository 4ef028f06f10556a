"""Leave the grid: Gauss–Newton from each distinct draw to the nearest peak of the likelihood."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from orient_core.data import Array, ShiftsInWindows
from orient_core.runtime.jit import inlined, kernel
from orient_core.runtime.simd import LANES, load, splat, store, total
from orient_core.volume.projector import Projector
from orient_core.volume.slices import Scratch, fill_slopes, scratch_for
from orient_core.volume.spectra import disc, turn_phase

_F = np.float32
# A start is within half a grid step of its peak, and the quadratic model holds about that far.
_STEPS = 6
_LONGEST_TURN_RAD = 0.12
# A step that promises less than half of this, in nats, is far inside the pose's uncertainty.
_LEAST_DECREMENT = 0.06
# Keeps the float32 sums positive definite.
_DAMPING = 1e-5
# A weak pull, per square radian, that bounds a turn which the map cannot see.
_STIFFNESS = 10.0
# A climb may gain this many times what its next step promises.
_HOPE = 3.0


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
    projector: Projector,
    values: Array,
    precision: Array,
    start: tuple[Array, Array],
    contrast: tuple[Array, Array],
    shift_spread: float,
    size: int | None = None,
    owners: Array | None = None,
    margin: float = 0.0,
) -> Peaks:
    """The peak nearest each start (rotations, shifts), for (K, P) spectra of `contrast` (scales, weights).

    `shift_spread` is the deviation of the prior on shifts, in windows; at 0 they stay as they are. With
    `size`, only the frequencies of a map that small count. `owners` names the image of each start, if images
    have several. Of those in a row, one that cannot come within `margin` nats of an earlier one is given up.
    """
    plane = disc(size or len(projector.volume))
    free = 5 if shift_spread else 3
    owners = np.arange(len(values)) if owners is None else owners
    roots = np.sqrt(precision[: len(plane.points)] * plane.shares).astype(_F)
    rotations, shifts = (np.array(x, _F, order="C") for x in start)
    peaks = Peaks(
        rotations,
        shifts,
        np.empty(len(owners)),
        np.zeros((len(owners), free, free)),
    )
    images = (
        np.ascontiguousarray(values[owners, : len(roots)], np.complex64),
        *(each[owners].astype(_F) for each in contrast),
    )
    _climb(
        projector.grid,
        plane.points,
        roots,
        images,
        owners,
        float(shift_spread),
        float(margin),
        *vars(peaks).values(),
    )
    return peaks


@kernel
def _climb(
    grid: Array,
    points: Array,
    roots: Array,
    images: tuple[Array, Array, Array],
    owners: Array,
    spread: float,
    margin: float,
    rotations: Array,
    shifts: Array,
    heights: Array,
    curvatures: Array,
) -> None:
    """One start after another, so that the part of the grid which it visits stays in the cache."""
    (values, scales, weights), free, scratch = images, curvatures.shape[1], scratch_for(points)
    count = scratch[0].shape[1]
    rows, seen = np.empty((6, 2, count), _F), np.zeros((3, count), _F)
    gram, step, best = np.empty((free + 1, free + 1)), np.zeros(5), -1e300
    for n in range(len(owners)):
        best, heights[n] = best if n and owners[n] == owners[n - 1] else -1e300, -1e300
        for p in range(len(points)):
            seen[0, p], seen[1, p], seen[2, p] = (
                roots[p] * values[n, p].real,
                roots[p] * values[n, p].imag,
                roots[p] * scales[n],
            )
        for _ in range(_STEPS):
            _fill_gram(gram, grid, scratch, rows, seen, rotations[n], shifts[n], 2 * weights[n])
            _add_priors(gram, shifts[n], spread)
            if -gram[0, 0] / 2 < heights[n]:
                # A step that went downhill is half taken back.
                for a in range(free):
                    step[a] /= 2
                _take(rotations[n], shifts[n], step, -1.0)
                continue
            heights[n] = -gram[0, 0] / 2
            for a in range(free):
                for b in range(free):
                    curvatures[n, a, b] = gram[a + 1, b + 1]
            decrement = _newton(gram, step)
            _take(rotations[n], shifts[n], step, 1.0)
            if decrement <= _LEAST_DECREMENT or heights[n] + _HOPE * decrement / 2 < best - margin:
                break
        best = max(best, heights[n])


@kernel
def _fill_gram(
    gram: Array,
    grid: Array,
    scratch: Scratch,
    rows: Array,
    seen: Array,
    rotation: Array,
    shift: Array,
    weight: float,
) -> None:
    """The Gram matrix of the whitened residual and the derivatives. `seen` ends with the slice's gain."""
    across, count = scratch[0], seen.shape[1]
    fill_slopes(grid, rotation, scratch, rows)
    for p in range(0, count, LANES):
        gain, kx, ky = load(seen, 2 * count + p), load(across, p), load(across, count + p)
        for row in range(2, 8):
            store(rows, row * count + p, gain * load(rows, row * count + p))
        real, imag = gain * load(rows, p), gain * load(rows, count + p)
        moved = turn_phase(load(seen, p), load(seen, count + p), kx * splat(shift[0]) + ky * splat(shift[1]))
        store(rows, p, moved[0] - real)
        store(rows, count + p, moved[1] - imag)
        real, imag = splat(-2 * np.pi) * real, splat(2 * np.pi) * imag
        store(rows, 8 * count + p, kx * imag)
        store(rows, 9 * count + p, kx * real)
        store(rows, 10 * count + p, ky * imag)
        store(rows, 11 * count + p, ky * real)
    # Six sums at a time keep the processor busy.
    for a in range(len(gram)):
        s0 = s1 = s2 = s3 = s4 = s5 = splat(0)
        for p in range(0, 2 * count, LANES):
            own = load(rows, 2 * a * count + p)
            s0, s1 = s0 + own * load(rows, p), s1 + own * load(rows, 2 * count + p)
            s2, s3 = s2 + own * load(rows, 4 * count + p), s3 + own * load(rows, 6 * count + p)
            if a > 3:
                s4, s5 = s4 + own * load(rows, 8 * count + p), s5 + own * load(rows, 10 * count + p)
        sums = total(s0), total(s1), total(s2), total(s3), total(s4), total(s5)
        for b in range(a + 1):
            gram[a, b] = gram[b, a] = weight * sums[b]


@inlined
def _add_priors(gram: Array, shift: Array, spread: float) -> None:
    for a in range(1, len(gram)):
        gram[a, a] = gram[a, a] * (1 + _DAMPING) + (_STIFFNESS if a < 4 else 1 / spread**2)
        if a >= 4:
            gram[0, 0] += (shift[a - 4] / spread) ** 2
            gram[a, 0] -= shift[a - 4] / spread**2


@kernel
def _newton(gram: Array, step: Array) -> float:
    """Solve for the step by elimination, which spoils `gram`. Returns twice the nats that it promises."""
    size, decrement = len(gram), 0.0
    for a in range(1, size):
        decrement += gram[a, 0] ** 2 / gram[a, a]
        for b in range(a + 1, size):
            share = gram[b, a] / gram[a, a]
            for c in range(size):
                gram[b, c] -= share * gram[a, c]
    for a in range(size - 1, 0, -1):
        for b in range(a + 1, size):
            gram[a, 0] -= gram[a, b] * step[b - 1]
        step[a - 1] = gram[a, 0] / gram[a, a]
    excess = max(1.0, np.sqrt(step[0] ** 2 + step[1] ** 2 + step[2] ** 2) / _LONGEST_TURN_RAD)
    for a in range(size - 1):
        step[a] /= excess
    return decrement


@kernel
def _take(rotation: Array, shift: Array, step: Array, sign: float) -> None:
    """`move` for one pose, in place, by Rodrigues' formula."""
    x, y, z = sign * step[0], sign * step[1], sign * step[2]
    angle = np.sqrt(x * x + y * y + z * z) + 1e-12
    cos, sin, rest = np.cos(angle), np.sin(angle) / angle, 2 * (np.sin(angle / 2) / angle) ** 2
    for row in range(3):
        a, b, c = rotation[row, 0], rotation[row, 1], rotation[row, 2]
        along = rest * (a * x + b * y + c * z)
        rotation[row, 0] = cos * a + sin * (b * z - c * y) + along * x
        rotation[row, 1] = cos * b + sin * (c * x - a * z) + along * y
        rotation[row, 2] = cos * c + sin * (a * y - b * x) + along * z
    shift[0] += sign * step[3]
    shift[1] += sign * step[4]
