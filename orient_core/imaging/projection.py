"""Projection images by the Fourier slice theorem."""

import threading

import finufft
import numpy as np
import scipy.fft

from orient_core.data import Images, Rotations, Volume
from orient_core.runtime.arguments import as_array, as_integer, as_rotations
from orient_core.runtime.control import Tick, no_tick
from orient_core.runtime.parallel import map_batches

_POINTS_PER_BATCH = 250_000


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
    # The phase moves the origin to index box // 2; the factor keeps grey values when the box differs.
    factor = (np.exp(-2j * np.pi * (kx + ky) * (box // 2) / box) * (box / size) ** 2).astype(np.complex64)
    source = np.ascontiguousarray(volume, dtype=np.complex64)
    images = np.empty((len(rotations), box, box), np.float32)
    local = threading.local()

    def work(batch: slice) -> None:
        if not hasattr(local, "plan"):
            local.plan = finufft.Plan(2, source.shape, eps=1e-4, isign=-1, dtype="complex64", nthreads=1)
        points = rotations[batch, :, :2].astype(np.float32) @ plane
        local.plan.setpts(*(points[:, axis].ravel() for axis in (2, 1, 0)))
        spectra = np.zeros((len(points), box, box // 2 + 1), np.complex64)
        spectra[:, ky, kx] = local.plan.execute(source).reshape(len(points), -1) * factor
        images[batch] = scipy.fft.irfft2(spectra, (box, box), overwrite_x=True)

    map_batches(work, len(rotations), max(1, min(_POINTS_PER_BATCH // len(kx), 4_000_000 // box**2)), tick)
    return images
