"""The map that any run's poses imply, with the agreement of its two halves."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from orient_core.data import Array, DensityMap, Rotations, ShiftsInPixels, Stack
from orient_core.imaging.fsc import ShellCorrelation, correlate_shells
from orient_core.runtime.arguments import as_array, as_instance, as_rotations
from orient_core.runtime.control import Tick, no_tick, part
from orient_core.runtime.parallel import map_batches
from orient_core.volume.alignment import Alignment
from orient_core.volume.estimate import Estimate, point_estimate
from orient_core.volume.model import Model, empty_sums, finish_sums, signal_power, solve_map
from orient_core.volume.slices import add_slices
from orient_core.volume.spectra import Spectra, disc, recentre, reduce_images

# Each half's sums take 100 bytes a voxel.
_LARGEST_MAP = 96
# An image's contrast shows in its lowest frequencies, so a small map is enough to fit it.
_SCALE_SIZE, _SCALE_FOLDS = 24, 4
_CHUNK = 200
# Even clean images keep this share of their power as noise, or the filter would amplify gaps in the views.
_LEAST_NOISE = 0.02


@dataclass(frozen=True, eq=False)
class Reconstruction:
    density: DensityMap
    """Wiener-filtered, in the frame of the poses, spanning the images' box and on their grey scale."""
    half_fsc: ShellCorrelation
    """Between the maps of the even and of the odd images."""

    independence = (
        "The halves were not refined independently: they hold different images, but all poses were found "
        "together, so the half-set FSC can flatter the map."
    )


def reconstruct(
    stack: Stack, rotations: Rotations, shifts: ShiftsInPixels | None = None, tick: Tick = no_tick
) -> Reconstruction:
    """Make the least-squares map of posed images.

    Args:
        stack: K prepared images, such as `result.stack`.
        rotations: (K, 3, 3) their poses.
        shifts: (K, 2) where each particle sits, as (x, y) in pixels from the centre; centred by default.
        tick: Called with the fraction done.

    Returns:
        The map, in the frame of the poses, and the FSC between the maps of two halves of the images.

    Raises:
        InputError: `stack` is not a `Stack`, or the poses or shifts do not match it.
    """
    rotations = as_rotations(rotations, count=len(as_instance(stack, "stack", Stack)))
    shifts = None if shifts is None else as_array(shifts, "shifts", (len(stack), 2))
    spectra = reduce_images(stack.images, stack.box, _LARGEST_MAP, tick=part(tick, 0, 0.15))
    estimate = point_estimate(rotations, None if shifts is None else shifts / stack.box)
    estimate = Alignment(spectra.crop(_SCALE_SIZE), estimate, _SCALE_FOLDS, part(tick, 0.15, 0.25)).estimate
    image_power = spectra.shell_power()

    # The first maps only take up the bulk of the signal, for which a few images are enough.
    first = spectra.crop(spectra.size, 5 * _CHUNK)
    halves = _sum_halves(first, estimate, [None, None], part(tick, 0.25, 0.5))
    models = [solve_map(sums, _signal_to_noise(halves, image_power)) for sums in halves]
    halves = _sum_halves(spectra, estimate, [*models], part(tick, 0.55, 0.95))
    ratio = _signal_to_noise(halves, image_power)
    fsc = correlate_shells(*(solve_map(sums, ratio).volume for sums in halves))
    volume = solve_map(halves[0] + halves[1], ratio).volume * (spectra.unit * (spectra.size / stack.box) ** 2)
    voxel_size = stack.pixel_size * stack.box / spectra.size if stack.pixel_size else None
    return Reconstruction(DensityMap(volume, voxel_size, "reconstruction"), fsc)


def _signal_to_noise(halves: list[Array], image_power: Array) -> Array:
    """In each shell of one image. The sums are not weighted by the noise, so the filter needs this ratio."""
    power = signal_power(*halves)
    total = np.append(image_power, image_power[-1])
    return power / (np.maximum(total - power, _LEAST_NOISE * total) + 1e-30)


def _sum_halves(spectra: Spectra, estimate: Estimate, models: list[Model | None], tick: Tick) -> list[Array]:
    """The finished sums of the even and the odd images, each corrected by its own model only."""
    plane, halves = disc(spectra.size), [empty_sums(spectra.size), empty_sums(spectra.size)]

    def add(start: int, which: slice) -> None:
        half, rows = which.start, slice(start + which.start, start + _CHUNK, 2)
        rotations, scales = np.ascontiguousarray(estimate.rotations[rows]), estimate.scales[rows]
        values = spectra.values[rows] * (1 / scales[:, None])
        if estimate.shifts[rows].any():
            values = recentre(values, plane.points, estimate.shifts[rows])
        if (model := models[half]) is not None:
            values -= model.slices(rotations)
        weights = np.outer(estimate.weights[rows] * scales**2, plane.shares)
        add_slices(halves[half], rotations, plane.points, values, weights)

    for start in range(0, len(spectra), _CHUNK):
        # The two halves run side by side, each into its own grid.
        map_batches(partial(add, start), 2, 1)
        tick(min((start + _CHUNK) / len(spectra), 1.0))
    for sums, model in zip(halves, models, strict=True):
        finish_sums(sums, model)
    return halves
