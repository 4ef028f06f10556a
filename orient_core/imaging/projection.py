"""Projection images by the Fourier slice theorem."""

import threading

import finufft
import numpy as np

from orient_core.data import Images, Rotations, Volume
from orient_core.runtime.arguments import as_integer
from orient_core.runtime.arrays import as_array, as_rotations
from orient_core.runtime.control import Tick, no_tick
from orient_core.runtime.parallel import map_batches

_POINTS_PER_BATCH = 400_000


def project(volume: Volume, rotations: Rotations, box: int | None = None, tick: Tick = no_tick) -> Images:
    """Project a map: `image(x, y) = Σ_z volume(R · (x, y, z))`.

    Args:
        volume: (n, n, n) densities, indexed [z, y, x] and centred on index n // 2.
        rotations: (K, 3, 3) the pose of each image.
        box: The width of the images in pixels; n by default. The map is Fourier-padded or cropped to fill it.
        tick: Called with the fraction done.

    Returns:
        (K, box, box) float32 images, indexed [image, y, x].

    Raises:
        InputError: The volume is not a finite cube, or the poses or the box are of the wrong kind.
    """
    volume, rotations = as_array(volume, "volume", ("n", "n", "n")), as_rotations(rotations)
    size = len(volume)
    box = size if box is None else as_integer(box, "box", 1, 2**15)
    limit = (min(size, box) - 1) // 2
    ky, kx = np.mgrid[-limit : limit + 1, : limit + 1]
    inside = kx**2 + ky**2 <= (limit + 0.5) ** 2
    ky, kx = ky[inside], kx[inside]
    plane = (2 * np.pi / size * np.stack([kx, ky])).astype(np.float32)
    # Two small matrix products beat an inverse FFT that is mostly padding, or of an awkward length like 129.
    waves = np.exp(2j * np.pi / box * np.outer(np.arange(box) - box // 2, np.arange(-limit, limit + 1)))
    down = (waves / size**2).astype(np.complex64)
    across = (
        (waves[:, limit:].conj() * np.where(np.arange(limit + 1), 2, 1))
        .astype(np.complex64)
        .view(np.float32)
        .T
    )
    source = np.ascontiguousarray(volume, dtype=np.complex64)
    images = np.empty((len(rotations), box, box), np.float32)
    local = threading.local()

    def work(batch: slice) -> None:
        if not hasattr(local, "plan"):
            local.plan = finufft.Plan(2, source.shape, eps=1e-4, isign=-1, dtype="complex64", nthreads=1)
        points = rotations[batch, :, :2].astype(np.float32) @ plane
        local.plan.setpts(*(points[:, axis].ravel() for axis in (2, 1, 0)))
        values = local.plan.execute(source).reshape(len(points), -1)
        spectra = values.take(np.cumsum(inside) - 1, axis=1).reshape(-1, *inside.shape) * inside
        np.matmul((down @ spectra).view(np.float32), across, out=images[batch])

    map_batches(work, len(rotations), max(1, min(_POINTS_PER_BATCH // len(kx), 5_000_000 // box**2)), tick)
    return images
