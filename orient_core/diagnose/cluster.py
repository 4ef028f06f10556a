"""The mean image of a cluster of views, beside what the map says that it should be."""

import numpy as np
from scipy.ndimage import map_coordinates

from orient_core.data import Array, DensityMap, Rotations, ShiftsInPixels, Stack
from orient_core.diagnose.clumps import middle_pose
from orient_core.geometry.symmetry import Group
from orient_core.volume.maps import predict_images

_MOST_AVERAGED = 200


def average_cluster(
    stack: Stack,
    density: DensityMap,
    rows: Array,
    rotations: Rotations,
    shifts: ShiftsInPixels | None,
    group: Group,
    pose: Array | None = None,
) -> Array:
    """(2, n, n) the mean of these rows' images, each turned to match, and the same mean of reprojections.

    They are turned to a (3, 3) `pose`, by default that of the image in their middle.
    """
    rows = rows[:: -(-len(rows) // _MOST_AVERAGED)]
    pose = middle_pose(rotations[rows], group) if pose is None else pose
    copies = group[:, None] @ rotations[rows]
    nearest = copies[np.abs(copies[..., 2] @ pose[:, 2]).argmax(axis=0), np.arange(len(rows))]
    # An opposite view comes out as a mirror image, which this turns back.
    left, _, right = np.linalg.svd(nearest[:, :, :2].swapaxes(1, 2) @ pose[:, :2])
    grid = np.mgrid[: stack.box, : stack.box][::-1].reshape(2, -1) - stack.box // 2
    places = left @ right @ grid + stack.box // 2 + (0 if shifts is None else shifts[rows, :, None])
    means = [
        np.mean(
            [map_coordinates(image, at[::-1], order=1) for image, at in zip(images, places, strict=True)],
            axis=0,
        )
        for images in (stack.images[rows], predict_images(density, stack, rows, rotations, shifts))
    ]
    return np.reshape(means, (2, stack.box, stack.box))
