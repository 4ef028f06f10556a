"""The map that any run's poses imply, with its two half maps and their agreement."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from orient_core.data import Array, DensityMap, Rotations, ShiftsInPixels, Stack
from orient_core.geometry.resampling import resize
from orient_core.geometry.symmetry import Group, point_group
from orient_core.imaging.ctf import transfer
from orient_core.imaging.fsc import ShellCorrelation, correlate_shells
from orient_core.runtime.arguments import as_array, as_instance, as_rotations
from orient_core.runtime.control import Tick, no_tick, part
from orient_core.runtime.parallel import side_by_side
from orient_core.volume.alignment import Alignment
from orient_core.volume.copies import add_copies
from orient_core.volume.estimate import Estimate, point_estimate
from orient_core.volume.model import Model, empty_sums, finish_sums, signal_power, solve_map
from orient_core.volume.spectra import Spectra, disc, recentre, reduce_images

HALF_MAP_LEVEL = 0.143
"""The FSC between half maps at which the whole map is half signal (Rosenthal and Henderson, 2003)."""

# Each half's sums take 50 bytes a voxel.
_LARGEST_MAP = 128
# An image's contrast shows in its lowest frequencies, so a small map of some images is enough to fit it.
_SCALE_SIZE, _SCALE_FOLDS = 24, 4
# The first maps only take up the bulk of the signal, which is coarse and needs few images.
_FIRST_SIZE, _FIRST_IMAGES = 48, 500
_CHUNK = 100
# Even clean images keep this share of their power as noise, or the filter would amplify gaps in the views.
_LEAST_NOISE = 0.02
# Half maps are filtered as if no shell were fainter than this, which damps only what no image saw.
_HALF_MAP_SNR = 1.0
# Where the CTF is weaker than this an image counts for nothing, and may be divided by anything.
_LEAST_TRANSFER = 1e-4


@dataclass(frozen=True, eq=False)
class Reconstruction:
    density: DensityMap
    """Wiener-filtered, in the frame of the poses, spanning the images' box and on their grey scale."""
    half_fsc: ShellCorrelation
    """Between the maps of two halves of the images."""
    halves: tuple[DensityMap, DensityMap] | None = None
    """Those maps, unfiltered."""
    independent: bool = False
    """Each half found its poses alone."""

    @property
    def independence(self) -> str:
        if self.independent:
            return "Each half found its own poses without the other, so what they agree on is signal."
        return (
            "The halves were not refined independently: they hold different images, but all poses were found "
            "together, so the half-set FSC can flatter the map."
        )

    @property
    def cycles(self) -> float:
        """Across the box, up to which the halves agree."""
        crossing = self.half_fsc.crossing(HALF_MAP_LEVEL)
        return len(self.half_fsc.values) if crossing is None else max(crossing, 1.0)

    @property
    def resolution(self) -> float | None:
        """In Å. None unless the halves are independent and the voxel size is known."""
        voxel = self.density.voxel_size
        return voxel * len(self.density.data) / self.cycles if voxel and self.independent else None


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
    rows, group = np.flatnonzero(halves), point_group(symmetry)
    spectra = reduce_images(stack.images, stack.box, _LARGEST_MAP, rows, part(tick, 0, 0.1))

    def posed(rotations: Rotations, shifts: ShiftsInPixels | None) -> Estimate:
        return point_estimate(rotations[rows], None if shifts is None else shifts[rows] / stack.box)

    fitted = Alignment(
        spectra.crop(_SCALE_SIZE), posed(rotations, shifts), _SCALE_FOLDS, part(tick, 0.1, 0.2), group
    )
    final, summer = fitted.estimate, _Summer(stack, rows, halves[rows], group)
    apart = final if independent is None else replace(final, draws=posed(*independent).draws)
    first = spectra.crop(_FIRST_SIZE, 2 * _FIRST_IMAGES)
    sums = summer.sum_halves(first, apart, [None, None], part(tick, 0.2, 0.3))
    ratio = summer.signal_to_noise(sums, first)
    # Summing keeps the grey values of the slices, which padding would raise by the voxels that it adds.
    gain = (first.size / spectra.size) ** 3
    models = [Model(resize(solve_map(each, ratio).volume, spectra.size) * gain) for each in sums]
    sums = summer.sum_halves(spectra, apart, [*models], part(tick, 0.3, 0.65))
    ratio = summer.signal_to_noise(sums, spectra)
    unit = spectra.unit * (spectra.size / stack.box) ** 2
    voxel_size = stack.pixel_size * stack.box / spectra.size if stack.pixel_size else None

    def solve(sums: Array, ratio: Array, name: str, tick: Tick) -> DensityMap:
        return DensityMap(solve_map(sums, ratio).volume * unit, voxel_size, name)

    tasks = [partial(solve, each, np.maximum(ratio, _HALF_MAP_SNR), "half map") for each in sums]
    one, other = side_by_side(tasks, part(tick, 0.65, 0.7))
    if independent is not None:
        sums.clear()
        sums = summer.sum_halves(spectra, final, [*models], part(tick, 0.7, 0.95))
    density = solve(np.add(sums[0], sums[1], out=sums[0]), ratio, "reconstruction", tick)
    return Reconstruction(
        density, correlate_shells(one.data, other.data), (one, other), independent is not None
    )


@dataclass(frozen=True, eq=False)
class _Summer:
    stack: Stack
    rows: Array
    halves: Array
    group: Group

    def signal_to_noise(self, sums: list[Array], spectra: Spectra) -> Array:
        """In each shell of one image. The filter needs it, as the sums are not weighted by the noise."""
        power, plane = signal_power(*sums), disc(spectra.size)
        passed = plane.shell_means(
            np.mean(self._transfer(np.arange(len(spectra))[:_CHUNK], spectra.size) ** 2, axis=0)
        )
        total, passed = (np.append(each, each[-1]) for each in (spectra.shell_power(), passed))
        return power / (np.maximum(total - passed * power, _LEAST_NOISE * total) + 1e-30)

    def sum_halves(
        self, spectra: Spectra, estimate: Estimate, models: list[Model | None], tick: Tick
    ) -> list[Array]:
        """The finished sums of each half, corrected by its own model only."""
        return side_by_side(
            [partial(self._sum, spectra, estimate, half, models[half - 1]) for half in (1, 2)], tick
        )

    def _sum(self, spectra: Spectra, estimate: Estimate, half: int, model: Model | None, tick: Tick) -> Array:
        plane, sums, chosen = (
            disc(spectra.size),
            empty_sums(spectra.size),
            np.flatnonzero(self.halves[: len(spectra)] == half),
        )
        for start in range(0, len(chosen), _CHUNK):
            some = chosen[start : start + _CHUNK]
            own, rotations = estimate[some], np.ascontiguousarray(estimate.rotations[some])
            factors = np.maximum(self._transfer(some, spectra.size), _LEAST_TRANSFER) * own.scales[:, None]
            values = recentre(spectra.values[some], plane.points, own.shifts) * (1 / factors)
            if model is not None:
                values -= model.slices(rotations)
            weights = own.weights[:, None] * plane.shares * factors**2
            add_copies(sums, self.group, rotations, plane.points, values, weights)
            tick(start / len(chosen))
        finish_sums(sums, model, self.group)
        return sums

    def _transfer(self, some: Array, size: int) -> Array:
        kx, ky = disc(size).points.astype(np.intp).T
        factors = transfer(self.stack, self.rows[some])
        return np.ones((len(some), len(kx)), np.float32) if factors is None else factors[:, ky, kx]
