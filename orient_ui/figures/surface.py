"""A map's surface as a mesh. Plotly's own isosurface would send every voxel to the browser."""

import numpy as np

from orient_core.data import Array


def surface_mesh(volume: Array, level: float) -> tuple[Array, Array]:
    """(V, 3) vertices as (x, y, z) in voxels from the centre, and (T, 3) triangles, of a closed surface.

    This is Gibson's surface net: a vertex in each cell that the surface crosses, at the mean of the
    crossings on its edges, and two triangles across each crossed edge.
    """
    field = np.pad(volume - level, 1, constant_values=-abs(level) - 1e-30)
    inside = field > 0
    quads, crossings = [], []
    for axis, step in enumerate(np.eye(3, dtype=int)):
        starts = np.argwhere(np.diff(inside, axis=axis))
        near, far = field[tuple(starts.T)], field[tuple((starts + step).T)]
        crossings.append(starts + np.outer(near / (near - far), step))
        first, second = np.roll(step, 1), np.roll(step, 2)
        around = starts[:, None] - np.array([0 * step, first, first + second, second])
        cells = np.ravel_multi_index(tuple(np.moveaxis(around, -1, 0)), field.shape)
        # All faces wind the same way seen from outside, so that the shading is smooth.
        quads.append(np.where(near[:, None] > 0, cells[:, ::-1], cells))
    _, corners = np.unique(np.concatenate(quads).ravel(), return_inverse=True)
    points = np.repeat(np.concatenate(crossings), 4, axis=0)
    sums = np.stack([np.bincount(corners, points[:, axis]) for axis in (2, 1, 0)], axis=1)
    vertices = sums / np.bincount(corners)[:, None] - (len(volume) // 2 + 1)
    return vertices.astype(np.float32), corners.reshape(-1, 4)[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
