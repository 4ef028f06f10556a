"""Everything that the view shows and that is slow to make. It knows nothing of Streamlit."""

from dataclasses import dataclass, field

import numpy as np

from orient_core.data import MIN_K, Array, DensityMap
from orient_core.geometry.registration import register_agreeing, register_consensus
from orient_core.geometry.resampling import resize
from orient_core.geometry.rotations import flip_hand
from orient_core.geometry.symmetry import IDENTITY, Group, point_group, turn_group
from orient_core.imaging.fsc import ShellCorrelation, correlate_shells
from orient_core.pipeline.result import Result
from orient_core.runtime.control import Tick, no_tick, part
from orient_core.volume.maps import move_map, predict_images, slide_onto
from orient_core.volume.reconstruction import Reconstruction, reconstruct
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


def gather_molecule(result: Result, tick: Tick = no_tick) -> Molecule:
    """For a run that has poses, and either a reconstruction or images."""
    stack, rotations, shifts, found = result.stack, result.rotations, result.shifts, result.reconstruction
    assert rotations is not None
    if found is None:
        assert stack is not None
        found = reconstruct(stack, rotations, shifts, part(tick, 0, 0.85))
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
