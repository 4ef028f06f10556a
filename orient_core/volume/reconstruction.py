"""The map that any run's poses imply, with its two half maps and their agreement."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy.fft

from orient_core.data import Array, DensityMap, Rotations, ShiftsInPixels, Stack
from orient_core.geometry.symmetry import Group, point_group
from orient_core.imaging.fsc import HALF_MAP_LEVEL, ShellCorrelation, correlate_shells
from orient_core.io.source import sample_rows
from orient_core.runtime.arguments import as_instance
from orient_core.runtime.arrays import as_array, as_rotations
from orient_core.runtime.control import Tick, no_tick, part
from orient_core.runtime.display import Displayed
from orient_core.runtime.parallel import lazy, side_by_side
from orient_core.volume.alignment import Alignment
from orient_core.volume.estimate import Estimate, point_estimate
from orient_core.volume.grid import ball
from orient_core.volume.projector import Projector, empty_sums, finish_sums, signal_power, solve_map
from orient_core.volume.spectra import Spectra, disc, reduce_images
from orient_core.volume.sums import (
    Sums,
    add_residuals,
    coarse_weights,
    disc_transfer,
    solve_half,
    sum_half,
    wiener_spectra,
)

# Each half's sums take 50 bytes a voxel.
_LARGEST_MAP = 128
# An image's contrast shows in its lowest frequencies, so a small map of some images is enough to fit it.
_SCALE_SIZE, _SCALE_FOLDS = 24, 4
# The first maps only take up the bulk of the signal, which is coarse and needs few images.
_FIRST_SIZE, _FIRST_IMAGES = 48, 500
_CTF_IMAGES = 100
# Even clean images keep this share of their power as noise, or the filter would amplify gaps in the views.
_LEAST_NOISE = 0.02
# Half maps are filtered as if no shell were fainter than this, which damps only what no image saw.
_HALF_MAP_SNR = 1.0


@dataclass(frozen=True, eq=False, repr=False)
class Reconstruction(Displayed):
    """A map, with the agreement of the two half maps that it was made from."""

    density: DensityMap
    """Wiener-filtered, in the frame of the poses, spanning the images' box and on their grey scale."""
    half_fsc: ShellCorrelation
    """Between the maps of two halves of the images."""
    halves: tuple[DensityMap, DensityMap] | None = None
    """Those maps, unfiltered."""
    independent: bool = False
    """Each half found its poses alone."""
    shared_cycles: float = 0.0
    """Across the box, up to which the halves were searched together before that."""
    masked_fsc: ShellCorrelation | None = None
    """Between the half maps inside the particle's mask, corrected by the test of random phases."""
    weights: Array | None = None
    """(2, n, n, n // 2 + 1) what each half's images count at each frequency, so that more can be added."""

    @lazy
    def wiener_spectra(self) -> Array:
        """Of the half maps and of their joint one. Each batch of new images needs them."""
        assert self.halves is not None and self.weights is not None
        return wiener_spectra(np.array([each.data for each in self.halves]), self.weights)

    @property
    def independence(self) -> str:
        if not self.independent:
            return (
                "The halves were not refined independently: they hold different images, but all poses were "
                "found together, so the half-set FSC can flatter the map."
            )
        if not self.shared_cycles:
            return "Each half found its own poses without the other, so what they agree on is signal."
        width = len(self.density.data) * (self.density.voxel_size or 0)
        limit = f"{width / self.shared_cycles:.0f} Å" if width else f"{self.shared_cycles:.0f} cycles"
        return (
            f"The halves were searched together as far as {limit}, "
            "so only their agreement on finer detail counts."
        )

    @property
    def cycles(self) -> float:
        """Across the box, up to which the halves agree, both without a mask and inside the particle's."""
        crossings = [curve.crossing(HALF_MAP_LEVEL) for curve in (self.half_fsc, self.masked_fsc) if curve]
        return min(len(self.half_fsc.values) if each is None else max(each, 1.0) for each in crossings)

    @property
    def resolution(self) -> float | None:
        """In Å. None unless the halves are independent at that detail and the voxel size is known."""
        voxel = self.density.voxel_size
        counts = self.independent and self.cycles > self.shared_cycles
        return voxel * len(self.density.data) / self.cycles if voxel and counts else None


def reconstruct(
    stack: Stack,
    rotations: Rotations,
    shifts: ShiftsInPixels | None = None,
    tick: Tick = no_tick,
    *,
    symmetry: str = "C1",
    halves: Array | None = None,
    independent: tuple[Rotations, ShiftsInPixels | None] | None = None,
) -> Reconstruction:
    """Make the least-squares map of posed images, undoing each one's CTF and the whitening of the noise.

    Args:
        stack: K prepared images, such as `result.stack`.
        rotations: (K, 3, 3) their poses.
        shifts: (K, 2) where each particle sits, as (x, y) in pixels from the centre; centred by default.
        tick: Called with the fraction done.
        symmetry: The point group to impose, on RELION's axes.
        halves: (K,) the half set of each image, 1 or 2, or 0 to leave it out. By default they alternate.
        independent: The rotations and shifts that each half found alone, for the half maps.

    Returns:
        The map, in the frame of the poses, and the FSC between the maps of two halves of the images.

    Raises:
        InputError: `stack` is not a `Stack`, or the poses or shifts do not match it.
    """
    rotations = as_rotations(rotations, count=len(as_instance(stack, "stack", Stack)))
    shifts = None if shifts is None else as_array(shifts, "shifts", (len(stack), 2))
    halves = np.arange(len(stack)) % 2 + 1 if halves is None else as_array(halves, "halves", (len(stack),))
    group = point_group(symmetry)
    final = point_estimate(rotations, None if shifts is None else shifts / stack.box)
    apart = final
    if independent is not None:
        apart = point_estimate(independent[0], None if independent[1] is None else independent[1] / stack.box)
    used = np.flatnonzero(halves)
    # A large set is held only in part, and the rest is added in batches.
    rows = used[sample_rows(len(used), np.random.default_rng(0))]
    found = _of_held(stack, rows, halves[rows], final, apart, group, part(tick, 0, len(rows) / len(used)))
    rest = np.setdiff1d(used, rows)
    for start in range(0, len(rest), len(rows)):
        some = rest[start : start + len(rows)]
        share = part(tick, *((len(rows) + start + np.array([0, len(some)])) / len(used)))
        found = absorb(found, sum_images(found, stack, some, halves[some], apart[some], group, share), group)
    return found


def sum_images(
    found: Reconstruction,
    stack: Stack,
    rows: Array,
    halves: Array,
    estimate: Estimate,
    group: Group,
    tick: Tick,
    earlier: Sums | None = None,
) -> Sums:
    """What the images at `rows` add to a map. `halves` and the estimate follow them; shifts are in boxes."""
    assert found.halves is not None
    half_maps = earlier.half_maps if earlier else tuple(Projector(each.data) for each in found.halves)
    tasks = [
        partial(sum_half, half_map, stack, rows[halves == half], estimate[halves == half], group)
        for half, half_map in enumerate(half_maps, 1)
    ]
    residuals, weights = map(np.array, zip(*side_by_side(tasks, tick), strict=True))
    if earlier:
        residuals += earlier.residuals
        weights += earlier.weights
    return Sums(residuals, weights, half_maps)


def absorb(found: Reconstruction, sums: Sums, group: Group, tick: Tick = no_tick) -> Reconstruction:
    """The maps with the images of the sums in them."""
    assert found.halves is not None and found.weights is not None
    tasks = [
        partial(
            solve_half, half_map.data, found.weights[half], sums.residuals[half], sums.weights[half], group
        )
        for half, half_map in enumerate(found.halves)
    ]
    halves, weights = map(np.array, zip(*side_by_side(tasks, tick), strict=True))
    joint = scipy.fft.irfftn(wiener_spectra(halves, weights)[2], halves[0].shape) * ball(len(halves[0]))
    return replace(
        found,
        density=replace(found.density, data=joint.astype(np.float32)),
        halves=(replace(found.halves[0], data=halves[0]), replace(found.halves[1], data=halves[1])),
        half_fsc=correlate_shells(*halves),
        masked_fsc=None,
        weights=weights,
    )


def _of_held(
    stack: Stack, rows: Array, halves: Array, final: Estimate, apart: Estimate, group: Group, tick: Tick
) -> Reconstruction:
    """Of the images at `rows`, which `halves` follows. The half maps take the poses found `apart`."""
    spectra = reduce_images(stack.images, stack.box, _LARGEST_MAP, rows, part(tick, 0, 0.1))
    fitted = Alignment(spectra.crop(_SCALE_SIZE), final[rows], _SCALE_FOLDS, part(tick, 0.1, 0.2), group)

    def sum_one(
        spectra: Spectra, poses: Estimate, half: int, projector: Projector | None, tick: Tick
    ) -> Array:
        own = np.flatnonzero(halves[: len(spectra)] == half)
        estimate = replace(fitted.estimate[own], draws=poses.draws[rows[own]])
        sums = empty_sums(spectra.size)
        add_residuals(sums, stack, rows[own], spectra[own], estimate, projector, group, tick)
        finish_sums(sums, projector, group)
        return sums

    def sum_both(
        spectra: Spectra, poses: Estimate, guesses: Sequence[Projector | None], tick: Tick
    ) -> list[Array]:
        return side_by_side(
            [partial(sum_one, spectra, poses, half, guesses[half - 1]) for half in (1, 2)], tick
        )

    first = spectra.crop(_FIRST_SIZE, 2 * _FIRST_IMAGES)
    sums = sum_both(first, apart, [None, None], part(tick, 0.2, 0.3))
    ratio = _signal_to_noise(stack, rows, sums, first)
    guesses = [solve_map(each, ratio).resized(spectra.size) for each in sums]
    again = apart is not final
    sums = sum_both(spectra, apart, guesses, part(tick, 0.3, 0.6 if again else 0.9))
    ratio = _signal_to_noise(stack, rows, sums, spectra)
    weights = np.array([coarse_weights(each) for each in sums])
    unit = spectra.unit * (spectra.size / stack.box) ** 2
    voxel_size = stack.pixel_size * stack.box / spectra.size if stack.pixel_size else None

    def solve(sums: Array, ratio: Array, name: str, tick: Tick) -> DensityMap:
        return DensityMap(solve_map(sums, ratio).volume * unit, voxel_size, name)

    tasks = [partial(solve, each, np.maximum(ratio, _HALF_MAP_SNR), "half map") for each in sums]
    one, other = side_by_side(tasks, part(tick, *((0.6, 0.65) if again else (0.9, 0.95))))
    if again:
        sums.clear()
        sums = sum_both(spectra, final, guesses, part(tick, 0.65, 0.95))
    density = solve(np.add(sums[0], sums[1], out=sums[0]), ratio, "reconstruction", tick)
    return Reconstruction(
        density, correlate_shells(one.data, other.data), (one, other), again, weights=weights
    )


def _signal_to_noise(stack: Stack, rows: Array, sums: list[Array], spectra: Spectra) -> Array:
    """In each shell of one image. The filter needs it, as the sums are not weighted by the noise."""
    power = signal_power(*sums)
    squares = np.mean(disc_transfer(stack, rows[:_CTF_IMAGES], disc(spectra.size).points) ** 2, axis=0)
    passed = np.pad(disc(spectra.size).shell_means(squares), (0, 1), "edge")
    total = np.pad(spectra.shell_power(), (0, 1), "edge")
    return power / (np.maximum(total - passed * power, _LEAST_NOISE * total) + 1e-30)
