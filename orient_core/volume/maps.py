"""Mirror, move and reproject cubic maps, indexed [z, y, x] and centred on index n // 2."""

from dataclasses import replace

import numpy as np
import scipy.fft
from scipy import ndimage

from orient_core.data import Array, DensityMap, Images, Rotations, ShiftsInPixels, Stack
from orient_core.geometry.registration import Registration
from orient_core.geometry.resampling import resize
from orient_core.imaging.ctf import transfer
from orient_core.imaging.fourier import filter_images, move_images
from orient_core.imaging.projection import project
from orient_core.runtime.arguments import as_instance


def flip_map(density: DensityMap) -> DensityMap:
    """The other hand of a map, which projections cannot tell from it.

    Args:
        density: The map.

    Returns:
        The map mirrored in z. It gives the same images at `flip_hand(rotations)`.

    Raises:
        InputError: `density` is not a `DensityMap`.
    """
    return mirror_map(as_instance(density, "density", DensityMap), np.array([True, False, False]))


def mirror_map(density: DensityMap, axes: Array) -> DensityMap:
    """Mirrored about its centre along those of z, y and x that the (3,) `axes` mark."""
    size = len(density.data)
    volume = density.data
    for axis in np.flatnonzero(axes):
        volume = volume.take((2 * (size // 2) - np.arange(size)) % size, axis)
    return replace(density, data=volume)


def surface_level(volume: Array) -> float:
    """The density that best parts a map's particle from the solvent about it, by Otsu's method."""
    counts, edges = np.histogram(volume.clip(0), 128)
    values = counts * (edges[1:] + edges[:-1]) / 2
    below = np.cumsum(counts)[:-1]
    above = counts.sum() - below
    gaps = np.cumsum(values)[:-1] * counts.sum() - values.sum() * below
    return float(edges[1 + np.argmax(gaps**2 / np.maximum(below * above.astype(float), 1))])


def move_map(density: DensityMap, registration: Registration) -> DensityMap:
    """A map made at the estimated poses, in the frame and hand of the poses they were registered to."""
    volume = (flip_map(density) if registration.mirrored else density).data
    return replace(density, data=turn_map(volume, registration.turn))


def turn_map(volume: Array, turn: Array, order: int = 3) -> Array:
    """The map after a (3, 3) rotation about its centre, by splines of that `order`."""
    matrix, centre = turn.T[::-1, ::-1], np.full(3, len(volume) // 2)
    return ndimage.affine_transform(volume, matrix, centre - matrix @ centre, order=order)


def slide_onto(density: DensityMap, reference: Array) -> DensityMap:
    """The map translated to match a reference of the same width. Refined shifts leave its position open."""
    size = len(density.data)
    spectrum = scipy.fft.rfftn(density.data.astype(np.float64))
    match = scipy.fft.irfftn(scipy.fft.rfftn(resize(reference, size)) * spectrum.conj(), density.data.shape)
    peak = np.array(np.unravel_index(np.argmax(match), match.shape))
    low, high = (match[tuple((peak + side * np.eye(3, dtype=int)).T % size)] for side in (-1, 1))
    offset = peak + (high - low) / np.maximum(2 * (2 * match.max() - low - high), 1e-300)
    moved = scipy.fft.irfftn(ndimage.fourier_shift(spectrum, offset, size), density.data.shape)
    return replace(density, data=moved.astype(np.float32))


def reproject(
    density: DensityMap, rotations: Rotations, box: int, shifts: ShiftsInPixels | None = None
) -> Images:
    """(K, box, box): the images that the map predicts, with the particle at (K, 2) `shifts` in pixels."""
    images = project(density.data, rotations, box)
    if shifts is not None:
        move_images(images, shifts)
    return images


def predict_images(
    density: DensityMap, stack: Stack, rows: Array, rotations: Rotations, shifts: ShiftsInPixels | None
) -> Images:
    """What the map would give for these rows of a stack, with their CTF and filters, at (K, …) poses."""
    images = reproject(density, rotations[rows], stack.box, None if shifts is None else shifts[rows])
    if (factors := transfer(stack, rows)) is not None:
        filter_images(images, lambda batch: factors[batch])
    return images
