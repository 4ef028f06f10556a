"""The map that any run's poses imply, with its two half maps and their agreement."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from orient_core.data import Array, DensityMap, Rotations, ShiftsInPixels, Stack
from orient_core.geometry.symmetry import Group, point_group
from orient_core.imaging.ctf import transfer
from orient_core.imaging.fsc import ShellCorrelation, correlate_shells
from orient_core.io.source import sample_rows
from orient_core.runtime.arguments import as_array, as_instance, as_rotations
from orient_core.runtime.control import Tick, no_tick, part
from orient_core.runtime.display import Displayed
from orient_core.runtime.parallel import side_by_side
from orient_core.volume.alignment import Alignment
from orient_core.volume.contrast import measure_contrast
from orient_core.volume.copies import add_copies, average_copies, half_turns
from orient_core.volume.estimate import Estimate, point_estimate
from orient_core.volume.projector import Projector, empty_sums, finish_sums, signal_power, solve_map
from orient_core.volume.spectra import Spectra, disc, recentre, reduce_images

HALF_MAP_LEVEL = 0.143
"""The FSC between half maps at which the whole map is half signal (Rosenthal and Henderson, 2003)."""

# Each half's sums take 50 bytes a voxel.
_LARGEST_MAP = 128
# An image's contrast shows in its lowest frequencies, so a small map of some images is enough to fit it.
_SCALE_SIZE, _SCALE_FOLDS = 24, 4
# The first maps only take up the bulk of the signal, which is coarse and needs few images.
_FIRST_SIZE, _FIRST_IMAGES = 48, 500
_CHUNK, _READ = 100, 400
# Even clean images keep this share of their power as noise, or the filter would amplify gaps in the views.
_LEAST_NOISE = 0.02
# Half maps are filtered as if no shell were fainter than this, which damps only what no image saw.
_HALF_MAP_SNR = 1.0
# Where the CTF is weaker than this an image counts for nothing, and may be divided by anything.
_LEAST_TRANSFER = 1e-4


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
    used, group = np.flatnonzero(halves), point_group(symmetry)
    # A large set is held only in part, and the rest is read as it is summed.
    rows = used[sample_rows(len(used), np.random.default_rng(0))]
    rest, lead = np.setdiff1d(used, rows), part(tick, 0, len(rows) / len(used))
    spectra = reduce_images(stack.images, stack.box, _LARGEST_MAP, rows, part(lead, 0, 0.1))

    def posed(rotations: Rotations, shifts: ShiftsInPixels | None) -> Estimate:
        return point_estimate(rotations, None if shifts is None else shifts / stack.box)

    final = posed(rotations, shifts)
    apart = final if independent is None else posed(*independent)
    fitted = Alignment(spectra.crop(_SCALE_SIZE), final[rows], _SCALE_FOLDS, part(lead, 0.1, 0.2), group)
    summer, first = (
        _Summer(stack, halves, rows, rest[:0], fitted, group),
        spectra.crop(_FIRST_SIZE, 2 * _FIRST_IMAGES),
    )
    sums = summer.sum_halves(first, apart, [None, None], part(lead, 0.2, 0.3))
    ratio = summer.signal_to_noise(sums, first)
    projectors = [solve_map(each, ratio).resized(spectra.size) for each in sums]

    if len(rest):
        # So many images fill the map at one copy of each pose. The other copies are made of the map instead.
        summer, apart = replace(summer, rest=rest, group=half_turns(group)), apart.spread(group)
    # The halves of a large set have maps, and so poses, as good as the joint ones.
    again = independent is not None and not len(rest)
    tick = part(tick, 0.3 * len(rows) / len(used), 1)
    sums = summer.sum_halves(spectra, apart, [*projectors], part(tick, 0, 0.5 if again else 0.9))
    ratio = summer.signal_to_noise(sums, spectra) * (len(group) / len(summer.group))
    unit = spectra.unit * (spectra.size / stack.box) ** 2
    voxel_size = stack.pixel_size * stack.box / spectra.size if stack.pixel_size else None

    def solve(sums: Array, ratio: Array, name: str, tick: Tick) -> DensityMap:
        volume = solve_map(sums, ratio).volume * unit
        return DensityMap(average_copies(volume, group, tick) if len(rest) else volume, voxel_size, name)

    tasks = [partial(solve, each, np.maximum(ratio, _HALF_MAP_SNR), "half map") for each in sums]
    one, other = side_by_side(tasks, part(tick, *((0.5, 0.55) if again else (0.9, 0.95))))
    if again:
        sums.clear()
        sums = summer.sum_halves(spectra, final, [*projectors], part(tick, 0.55, 0.95))
    density = solve(np.add(sums[0], sums[1], out=sums[0]), ratio, "reconstruction", part(tick, 0.95, 1))
    return Reconstruction(
        density, correlate_shells(one.data, other.data), (one, other), independent is not None
    )


@dataclass(frozen=True, eq=False)
class _Summer:
    """The spectra that it is given are those of the first `rows`. It reads those of the `rest`."""

    stack: Stack
    halves: Array
    rows: Array
    rest: Array
    fitted: Alignment
    """Knows the contrast of the images at `rows`."""
    group: Group

    def signal_to_noise(self, sums: list[Array], spectra: Spectra) -> Array:
        """In each shell of one image. The filter needs it, as the sums are not weighted by the noise."""
        power, plane = signal_power(*sums), disc(spectra.size)
        passed = plane.shell_means(np.mean(self._transfer(self.rows[:_CHUNK], spectra.size) ** 2, axis=0))
        total, passed = (np.append(each, each[-1]) for each in (spectra.shell_power(), passed))
        return power / (np.maximum(total - passed * power, _LEAST_NOISE * total) + 1e-30)

    def sum_halves(
        self, spectra: Spectra, estimate: Estimate, projectors: list[Projector | None], tick: Tick
    ) -> list[Array]:
        """The finished sums of each half, corrected by its own model only."""
        return side_by_side(
            [partial(self._sum, spectra, estimate, half, projectors[half - 1]) for half in (1, 2)], tick
        )

    def _sum(
        self, spectra: Spectra, poses: Estimate, half: int, projector: Projector | None, tick: Tick
    ) -> Array:
        plane, sums = disc(spectra.size), empty_sums(spectra.size)
        done, count = 0, (len(spectra) + len(self.rest)) / 2
        for rows, images, estimate in self._runs(spectra, poses, half):
            for start in range(0, len(rows), _CHUNK):
                some = slice(start, start + _CHUNK)
                own, rotations = estimate[some], np.ascontiguousarray(estimate.rotations[some])
                factors = (
                    np.maximum(self._transfer(rows[some], spectra.size), _LEAST_TRANSFER)
                    * own.scales[:, None]
                )
                values = recentre(images.values[some], plane.points, own.shifts) * (1 / factors)
                if projector is not None:
                    values -= projector.slices(rotations)
                add_copies(
                    sums,
                    self.group,
                    rotations,
                    plane.points,
                    values,
                    own.weights[:, None] * plane.shares * factors**2,
                )
                tick(min((done := done + len(rotations)) / count, 1))
        finish_sums(sums, projector, self.group)
        return sums

    def _runs(
        self, spectra: Spectra, poses: Estimate, half: int
    ) -> Iterator[tuple[Array, Spectra, Estimate]]:
        """A half's rows, their spectra, and their poses with their contrast."""
        own = np.flatnonzero(self.halves[self.rows[: len(spectra)]] == half)
        yield (
            self.rows[own],
            spectra[own],
            replace(self.fitted.estimate[own], draws=poses.draws[self.rows[own]]),
        )
        rest = self.rest[self.halves[self.rest] == half]
        for rows in (rest[start : start + _READ] for start in range(0, len(rest), _READ)):
            images = reduce_images(self.stack.images, spectra.window, spectra.size, rows, unit=spectra.unit)
            yield (
                rows,
                images,
                measure_contrast(self.fitted.projector, self.fitted.precision, images, poses[rows]),
            )

    def _transfer(self, some: Array, size: int) -> Array:
        kx, ky = disc(size).points.astype(np.intp).T
        factors = transfer(self.stack, some)
        return np.ones((len(some), len(kx)), np.float32) if factors is None else factors[:, ky, kx]
