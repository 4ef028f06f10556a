"""A shaded picture of a built-in molecule's surface, seen along the beam."""

import numpy as np

from orient_core.data import Array
from orient_core.simulate.molecules import build_map
from orient_core.volume.maps import turn_map
from orient_ui.figures.shading import shade

_LEVEL = 0.25


def render_surface(name: str, pose: Array) -> Array:
    """(n, n) brightness from 0 to 1, over the same square as the built-in map's projection at `pose`."""
    return np.multiply(*shade(turn_map(build_map(name).data, pose.T, order=1), _LEVEL))
