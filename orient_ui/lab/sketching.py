"""The molecule as a run's poses give it so far, and an image beside its reprojection. No Streamlit here."""

import threading
import weakref
from collections import OrderedDict
from collections.abc import Hashable

import numpy as np
from scipy.spatial.transform import Rotation

from orient_core.analysis.result import Result
from orient_core.data import Array, DensityMap, Volume, even_sample
from orient_core.geometry.resampling import reframe, resize
from orient_core.geometry.rotations import flip_hand
from orient_core.geometry.symmetry import point_group, turn_group
from orient_core.imaging.projection import project
from orient_core.refine.hints import Hints
from orient_core.volume.maps import flip_map, predict_images, reproject
from orient_core.volume.sketch import Sketch
from orient_ui.figures.shading import surface_url
from orient_ui.figures.solid import Solid, particle_share

TURNS = 6
_SIZE, _IMAGES, _KEPT = 32, 400, 64
_lock = threading.Lock()
_sketches: OrderedDict[Hashable, tuple[weakref.ref[Array], Sketch]] = OrderedDict()


def molecule_picture(result: Result, turns: int) -> str | None:
    """The final map, or else the molecule so far, as a data URL."""
    if (found := result.reconstruction) is None:
        volume = molecule_so_far(result, turns)
        return None if volume is None else surface_url(volume)
    turn, mirrored = _viewpoint(result, turns)
    density = flip_map(found.density) if mirrored else found.density
    return Solid.of(density.data, particle_share(result)).url(turn)


def molecule_so_far(result: Result, turns: int) -> Volume | None:
    """A coarse map of the largest class at its present poses, turned for the viewer."""
    if result.rotations is None or (sketch := _sketch(result)) is None:
        return None
    turn, mirrored = _viewpoint(result, turns)
    rotations, group = result.rotations, point_group(result.symmetry)
    rotations, group = (flip_hand(rotations), flip_hand(group)) if mirrored else (rotations, group)
    some = slice(None) if result.sorting is None else np.flatnonzero(result.sorting.classes[sketch.rows] == 1)
    return sketch.solve(sketch.sums(turn @ rotations, result.shifts, turn_group(group, turn), some))


def _viewpoint(result: Result, turns: int) -> tuple[Array, bool]:
    """The turn, and whether to mirror first. With a truth, the molecule is held still in its frame."""
    fit = result.registration()
    view = Rotation.from_euler("zx", [360 * turns / TURNS, -60], degrees=True).as_matrix()
    return (view, False) if fit is None else (view @ fit.turn, fit.mirrored)


def image_and_reprojection(result: Result, row: int) -> tuple[Array, Array] | None:
    """None unless the run has poses, and still has its images."""
    stack, rotations, shifts, rows = result.stack, result.rotations, result.shifts, np.array([row])
    if stack is None or rotations is None or row >= len(rotations) or (sketch := _sketch(result)) is None:
        return None
    own = (
        result.classes[result.sorting.nearest[row] - 1].reconstruction
        if result.sorting and result.classes
        else None
    )
    if own:
        return stack.images[row], predict_images(own.density, stack, rows, rotations, shifts)[0]
    volume = sketch.solve(sketch.sums(rotations, shifts, point_group(result.symmetry)))
    whole = DensityMap(reframe(volume, stack.box / sketch.window, 2 * _SIZE))
    return stack.images[row], reproject(
        whole, rotations[rows], stack.box, None if shifts is None else shifts[rows]
    )[0]


def _sketch(result: Result) -> Sketch | None:
    """Made once for a run's images, and shared by all who watch them."""
    source = result.stack.images if result.stack else result.truth if result.density else None
    if source is None:
        return None
    key = id(source), result.diameter if result.stack else result.settings.map
    with _lock:
        if key in _sketches and _sketches[key][0]() is source:
            _sketches.move_to_end(key)
            return _sketches[key][1]
    if result.stack or result.density is None:
        # In a crowd, the images alone would suggest a window that holds the neighbours.
        stack, diameter = result.stack, result.diameter
        window = Hints(diameter / stack.diameter_unit).window() if stack and diameter else None
        sketch = Sketch(source, _SIZE, _IMAGES, window)
    else:
        # Synthetic lines come without images, so clean ones are made at the true poses.
        rows = even_sample(np.arange(len(source)), _IMAGES)
        sketch = Sketch(project(resize(result.density.data, _SIZE + 8), source[rows]), _SIZE, _IMAGES)
        sketch.rows = rows
    with _lock:
        _sketches[key] = weakref.ref(source), sketch
        while len(_sketches) > _KEPT:
            _sketches.popitem(last=False)
    return sketch
