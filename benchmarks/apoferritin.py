"""The real apoferritin picks, and the score of a map of them against a close relative's atomic model."""

from functools import cache

import numpy as np

from benchmarks.report import data_file
from orient_core.data import Array, DensityMap
from orient_core.geometry.resampling import reframe
from orient_core.imaging.fsc import correlate_shells
from orient_core.io import read_map
from orient_core.volume.grid import ball
from orient_core.volume.maps import flip_map, turn_map
from orient_core.volume.self_rotation import propose_groups, slide

PARTICLES = "apoferritin/particles.star"

_BOX, _PIXEL_ANGSTROM, _RADIUS_PIXELS = 64, 3.0, 25
# The shell's transform has a zero near 21 Å, so coarser shells say little.
_SCORED_ANGSTROM = (14.0, 8.7)


def score(density: DensityMap) -> float:
    """The mean FSC with 4OYN over the scored range, inside a ball, in the better hand."""
    mask = ball(_BOX, 2 * _RADIUS_PIXELS / _BOX)
    first, last = (round(_BOX * _PIXEL_ANGSTROM / each) for each in _SCORED_ANGSTROM)
    own = DensityMap(_on_axes(density))
    curves = [correlate_shells(each.data * mask, _model() * mask) for each in (own, flip_map(own))]
    return max(float(curve.values[first : last + 1].mean()) for curve in curves)


@cache
def _model() -> Array:
    return _on_axes(read_map(data_file("models/4OYN.pdb")))


def _on_axes(density: DensityMap) -> Array:
    assert density.voxel_size
    volume = reframe(density.data, _BOX * _PIXEL_ANGSTROM / (density.voxel_size * len(density.data)), _BOX)
    (place,) = propose_groups(np.asarray(volume * ball(_BOX, 2 * _RADIUS_PIXELS / _BOX)), ("O",))
    return turn_map(slide(volume, -place.centre), place.frame.T)
