"""Everything that the view shows and that is slow to make. It knows nothing of Streamlit."""

from dataclasses import dataclass

import numpy as np

from orient_core.data import Array, DensityMap
from orient_core.geometry.registration import register_agreeing
from orient_core.geometry.resampling import resize
from orient_core.imaging.fsc import ShellCorrelation, correlate_shells
from orient_core.pipeline.result import Result
from orient_core.runtime.control import Tick, no_tick, part
from orient_core.volume.maps import move_map, reproject, slide_onto
from orient_core.volume.reconstruction import Reconstruction, reconstruct

_EXAMPLES = 8


@dataclass(frozen=True, eq=False)
class Comparison:
    truth: Array
    """The true map, on the reconstruction's voxels."""
    aligned: DensityMap
    """The reconstruction in its frame and hand."""
    mirrored: bool
    fsc: ShellCorrelation


@dataclass(frozen=True, eq=False)
class Molecule:
    reconstruction: Reconstruction
    comparison: Comparison | None
    examples: dict[str, Array]
    """A few images and their reprojections; empty when the run has let go of its images."""


def gather_molecule(result: Result, tick: Tick = no_tick) -> Molecule:
    """For a run that has poses, and either a reconstruction or images."""
    stack, rotations, shifts, found = result.stack, result.rotations, result.shifts, result.reconstruction
    assert rotations is not None
    if found is None:
        assert stack is not None
        found = reconstruct(stack, rotations, shifts, part(tick, 0, 0.85))
    tick(0.85)

    comparison = None
    if result.density is not None and result.truth is not None:
        registration, truth = register_agreeing(rotations, result.truth), result.density.data
        aligned = move_map(found.density, registration)
        if stack is not None and not stack.centred:
            aligned = slide_onto(aligned, truth)
        fsc = correlate_shells(aligned.data, truth)
        comparison = Comparison(resize(truth, len(aligned.data)), aligned, registration.mirrored, fsc)
    tick(0.95)

    examples = {}
    if stack is not None:
        rows = np.arange(min(_EXAMPLES, len(stack)))
        predicted = reproject(
            found.density, rotations[rows], stack.box, None if shifts is None else shifts[rows]
        )
        examples = {"Image": stack.images[rows], "Map": predicted}
    return Molecule(found, comparison, examples)
