"""The map of a run, with all that the plots of it show and that is slow to make."""

from dataclasses import dataclass, field

import numpy as np

from orient_core.analysis.result import Result
from orient_core.data import Array, DensityMap
from orient_core.geometry.registration import register_agreeing, register_consensus
from orient_core.geometry.resampling import resize
from orient_core.geometry.rotations import flip_hand
from orient_core.geometry.symmetry import IDENTITY, Group, point_group, turn_group
from orient_core.imaging.fsc import ShellCorrelation, correlate_shells
from orient_core.limits import MIN_K
from orient_core.pipeline.hand import flip_maps, flip_run
from orient_core.runtime.control import Tick, no_tick, part
from orient_core.volume.maps import move_map, predict_images, slide_onto
from orient_core.volume.reconstruction import Reconstruction, reconstruct
from orient_ui.figures.molecule import HALF_FSC, MASKED_FSC, TRUE_FSC
from orient_ui.figures.solid import particle_share, surface_share
from orient_ui.figures.views import class_views

_EXAMPLES = 8


@dataclass(frozen=True, eq=False)
class Comparison:
    truth: Array
    """The true map, on the reconstruction's voxels."""
    aligned: DensityMap
    """The reconstruction in its frame and hand."""
    mirrored: bool
    fsc: ShellCorrelation
    group: Group = field(default_factory=lambda: IDENTITY)
    """The imposed symmetry, on the axes of `aligned`."""


@dataclass(frozen=True, eq=False)
class Molecule:
    reconstruction: Reconstruction
    comparison: Comparison | None
    examples: dict[str, Array]
    """A few images and their reprojections; empty when the run has let go of its images."""
    symmetry: str = "C1"
    failed: bool = False
    """The run failed, so its FSC gives no resolution."""
    level: float = 0.35
    """The share of the map's peak at which its surface suits it."""
    flipped: bool = False

    def volumes(self, aligned: bool) -> tuple[dict[str, Array], Group]:
        """The map and any true one by their titles, and the symmetry on the axes of the first."""
        comparison = self.comparison
        truth = {"True map": comparison.truth} if comparison else {}
        if comparison and aligned:
            return {"Reconstruction": comparison.aligned.data} | truth, comparison.group
        return {"Reconstruction": self.reconstruction.density.data} | truth, point_group(self.symmetry)

    @property
    def curves(self) -> dict[str, ShellCorrelation]:
        found = self.reconstruction
        curves = {TRUE_FSC: self.comparison.fsc} if self.comparison else {}
        return (
            curves | {HALF_FSC: found.half_fsc} | ({MASKED_FSC: found.masked_fsc} if found.masked_fsc else {})
        )

    @property
    def width(self) -> float | None:
        """Of the box in Å, if that is known."""
        density = self.reconstruction.density
        return density.voxel_size and density.voxel_size * len(density.data)


def gather_molecule(result: Result, tick: Tick = no_tick) -> Molecule:
    """For a run that has poses, and either a reconstruction or images."""
    stack, rotations, shifts, found = result.stack, result.rotations, result.shifts, result.reconstruction
    assert rotations is not None
    found = found or reconstructed(result, part(tick, 0, 0.85))
    tick(0.85)

    rows = class_views(result).rows
    comparison = _compare(result, found.density, rows)
    tick(0.95)

    examples = {}
    if stack is not None:
        rows = rows[:_EXAMPLES]
        examples = {
            "Image": stack.images[rows],
            "Map": predict_images(found.density, stack, rows, rotations, shifts),
        }
    diagnosis = result.classes[0].diagnosis if result.classes else result.diagnosis
    failed = diagnosis is not None and diagnosis.trust == "failed"
    level = surface_share(found.density.data, particle_share(result))
    return Molecule(found, comparison, examples, result.symmetry, failed, level, result.flipped)


def reconstructed(result: Result, tick: Tick = no_tick) -> Reconstruction:
    """A flipped run gets the exact mirror image of the map that it had before."""
    first = flip_run(result) if result.flipped else result
    assert first.stack is not None and first.rotations is not None
    found = reconstruct(first.stack, first.rotations, first.shifts, tick)
    return flip_maps(found, "C1") if result.flipped else found


def _compare(result: Result, density: DensityMap, rows: Array) -> Comparison | None:
    """None without a true map, or if the images in `rows` mostly show the second one."""
    scorer, rotations = result.scorer, result.rotations
    if result.density is None or scorer is None or rotations is None:
        return None
    rows, others = np.intersect1d(rows, scorer.rows(1)), np.intersect1d(rows, scorer.rows(2))
    if len(rows) < max(MIN_K, len(others)):
        return None
    poses, group = (rotations[rows], scorer.rotations[rows]), scorer.group(rotations, result.symmetry)
    fit = register_consensus(*poses, group) if len(group) > 1 else register_agreeing(*poses)
    aligned, truth = move_map(density, fit), result.density.data
    if result.shifts is not None or (result.stack is not None and not result.stack.centred):
        aligned = slide_onto(aligned, truth)
    imposed = point_group(result.symmetry)
    moved = turn_group(flip_hand(imposed) if fit.mirrored else imposed, fit.turn)
    fsc = correlate_shells(aligned.data, truth)
    return Comparison(resize(truth, len(aligned.data)), aligned, fit.mirrored, fsc, moved)
