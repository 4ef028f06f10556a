"""The common lines that given poses imply, and how often other lines agree with them.

`lines[i, j]` is the ray of image i that it shares with image j, at angle 2π · index / n_theta from +x towards
+y; −1 means none.
"""

import numpy as np

from orient_core.data import Array
from orient_core.runtime.control import Tick, no_tick
from orient_core.runtime.parallel import map_batches

TOLERANCE_DEG = 10.0
_PAIRS_PER_BATCH = 200_000


def ray_directions(indices: Array, n_theta: int) -> Array:
    """(..., 2) unit vectors in the image plane."""
    angles = 2 * np.pi / n_theta * np.arange(n_theta)
    return np.stack([np.cos(angles), np.sin(angles)], axis=-1)[indices]


def exact_rays(first: Array, second: Array, n_theta: int) -> Array:
    """(2, m, n) int16: for m poses against n, the ray nearest v_i × v_j in image i, and that in image j."""
    (x, y, view), (other_x, other_y, other_view) = (
        np.ascontiguousarray(np.moveaxis(poses, 2, 0), np.float32) for poses in (first, second)
    )
    angles = np.arctan2([x @ other_view.T, -view @ other_x.T], [-y @ other_view.T, view @ other_y.T])
    rays = np.rint(angles * np.float32(n_theta / (2 * np.pi))).astype(np.int16)
    return rays + (rays < 0) * np.int16(n_theta)


def rows_per_batch(count: int) -> int:
    return max(1, _PAIRS_PER_BATCH // count)


def store_rows(lines: Array, rows: slice, mine: Array, theirs: Array) -> None:
    """Write the pairs with j > i of a batch that is laid out as `lines[rows, rows.start:]`."""
    above = np.arange(rows.start, len(lines)) > np.arange(rows.start, rows.stop)[:, None]
    np.copyto(lines[rows, rows.start :], mine, where=above)
    np.copyto(lines[rows.start :, rows], theirs.T, where=above.T)


def exact_lines(rotations: Array, n_theta: int = 360, tick: Tick = no_tick) -> Array:
    """(K, K) int16 true lines, rounded to the nearest ray."""
    lines = np.full((len(rotations),) * 2, -1, np.int16)

    def work(rows: slice) -> None:
        store_rows(lines, rows, *exact_rays(rotations[rows], rotations[rows.start :], n_theta))

    map_batches(work, len(lines), rows_per_batch(len(lines)), tick)
    return lines


def rays_within_tolerance(n_theta: int) -> int:
    return int(TOLERANCE_DEG * n_theta / 360)


def agree(found: Array, exact: Array, n_theta: int) -> Array:
    """For (2, ...) pairs of rays: whether both are near the exact ones, or both near their opposites."""
    half, near = n_theta // 2, rays_within_tolerance(n_theta)
    gap = np.abs(half - np.abs(found - exact))
    return (found.min(axis=0) >= 0) & ((gap.min(axis=0) >= half - near) | (gap.max(axis=0) <= near))


def detection_rate(
    lines: Array, rotations: Array, n_theta: int = 360, tick: Tick = no_tick, group: Array | None = None
) -> float:
    """The share of pairs with both rays within 10° of the true rays, or both of their opposites.

    With the (order, 3, 3) `group` of a symmetric particle, any of a pair's lines is right.
    """

    def work(rows: slice) -> int:
        found = np.stack([lines[rows, rows.start :], lines[rows.start :, rows].T])
        right = np.zeros(found.shape[1:], bool)
        for turn in np.eye(3)[None] if group is None else group:
            right |= agree(
                found, exact_rays(turn @ rotations[rows], rotations[rows.start :], n_theta), n_theta
            )
        return int(np.count_nonzero(np.triu(right, 1)))

    count = len(lines)
    return sum(map_batches(work, count, rows_per_batch(count), tick)) / (count * (count - 1) / 2)
