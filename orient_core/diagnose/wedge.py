"""Recognise poses that fill one asymmetric unit, as a refinement with symmetry leaves them."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from orient_core.data import Array, even_sample
from orient_core.diagnose.scatter import grid_step
from orient_core.geometry.sphere import fibonacci_sphere
from orient_core.geometry.symmetry import IDENTITY, Group, point_group, symmetry_axes

_NAMES = (*(f"{kind}{fold}" for fold in range(2, 25) for kind in "CD"), "T", "O", "I", "I1", "I3", "I4")
_FEWEST_VIEWS = 100
_FEWEST_DISTINCT = 12
_MOST_VIEWS = 20_000
_PROBES = fibonacci_sphere(3000)
# A wedge lies in a hemisphere, give or take the step of a coarse grid.
_RIM = 0.2

# RELION's grid reaches past its unit by up to one step, or by more than one of the finer steps that follow.
_OVERSHOOT_STEPS = 1.6
_OVERSHOOT_RAD = (np.radians(2), np.radians(13))
# A unit that is fewer steps of the grid wide looks like any clump.
_FEWEST_STEPS = 4.5
# The band inside a unit's walls is this share of the unit's width.
_BAND = 0.1
# Against the views in that band, the tail of a clump has more than this share beyond the walls.
_MOST_BEYOND = 0.005
_FEWEST_IN_BAND = 20
# The views must come near this share of the walls, or else keep this share of their density up to them.
_LINED = 0.8
_UNFADED = 0.85
_FEWEST_CUT = 50
# With this many views near a place on a wall, the outermost shows where they end.
_AMPLE = 10
_TIE_RAD = np.radians(0.3)
_EDGE_POINTS = fibonacci_sphere(20_000)

# A direction is covered within this many of the usual gaps between views, kept between these angles.
_GAPS = 4.0
_REACH_RAD = (0.03, 0.25)
# The copies must cover this share of the sphere, and the wedge with its rim be at most this many units wide.
_COVERED = 0.9
_WIDEST = 2.5
# Only views at a wedge's rim have a copy within one gap of another view. In other clusters half of them do.
_MOST_OVERLAP = 0.12
_NEIGHBOURS = 12
# At the edge of a clump, views have this many times the usual room. At that of a wedge they have less.
_FADING = 1.6
# The neighbours of a point beyond an edge lie to one side, by over this share of their distance.
_ONE_SIDED = 0.45
_MOST_INSIDE = 0.01


class _Fit(NamedTuple):
    is_lined: bool
    """Views lie all along the unit's walls, as any even floor under a preference does."""
    misfit: float
    """In radians, how far from the walls the views end."""


def suggest_symmetry(directions: Array, groups: Callable[[str], Group] = point_group) -> str | None:
    """The group of which (K, 3) views fill one asymmetric unit, if there is one."""
    views = even_sample(directions, _MOST_VIEWS)
    if (
        len(views) < _FEWEST_VIEWS
        or np.quantile(_PROBES @ even_sample(views, 500).T, 0.02, axis=1).max() < -_RIM
    ):
        return None
    step = grid_step(views)
    if len(np.unique(views.round(4), axis=0)) < _FEWEST_DISTINCT:
        return None
    # The units that RELION and cisTEM search show even on a coarse grid, or under a strong preference.
    fits = [
        (name, fit)
        for name in _NAMES
        if _width(groups(name)) >= _FEWEST_STEPS * step
        for walls in _units(name, groups(name), views.mean(axis=0))
        if (fit := _fit(views, walls, groups(name), step))
    ]
    lined = _best([(name, fit) for name, fit in fits if fit.is_lined], step, groups)
    return lined or (None if step else _tiling_unit(views, groups)) or _best(fits, step, groups)


def _best(fits: list[tuple[str, _Fit]], step: float, groups: Callable[[str], Group]) -> str | None:
    misfits = {name: fit.misfit for name, fit in sorted(fits, key=lambda each: -each[1].misfit)}
    if not misfits:
        return None
    best = min(misfits, key=misfits.__getitem__)
    # The unit of a subgroup holds the views too, and may share the walls that cut them.
    close = (name for name in misfits if misfits[name] <= misfits[best] + _TIE_RAD + step / 3)
    larger = [name for name in close if len(groups(name)) >= 2 * len(groups(best))]
    return min(larger, key=misfits.__getitem__, default=best)


def _units(name: str, group: Group, middle: Array) -> Iterator[Array]:
    """Each as the (n, 3) inward normals of its walls."""
    if name[0] in "CD":
        width = 2 * np.pi / int(name[1:])
        lids = [[[0, 0, 1]], [[0, 0, -1]]] if name[0] == "D" else [[]]
        # RELION centres the range of rot on an axis, and cisTEM starts it there.
        for start in (-width / 2, np.pi / 2 - width / 2, 0):
            sides = [[-np.sin(start), np.cos(start), 0], [np.sin(start + width), -np.cos(start + width), 0]]
            yield from (np.array(sides + lid) for lid in lids)
        return
    # A triangle: all that is nearer to a point between a 2-fold axis and a higher one than to its copies.
    ends = [(order, side * axis) for order, axis in symmetry_axes(group) for side in (1, -1)]
    twofold = max((axis for order, axis in ends if order == 2), key=lambda axis: axis @ middle)
    for apex in sorted((axis for order, axis in ends if order > 2), key=lambda axis: -axis @ twofold)[:4]:
        seed = twofold + apex
        walls = seed - group[1:] @ seed
        yield walls / np.linalg.norm(walls, axis=1, keepdims=True)


def _width(group: Group) -> float:
    return float(np.sqrt(4 * np.pi / len(group)))


def _fit(views: Array, walls: Array, group: Group, step: float) -> _Fit | None:
    """None unless the walls cut the views off."""
    margin = np.clip(_OVERSHOOT_STEPS * step, *_OVERSHOOT_RAD)
    if np.mean((even_sample(views, 200) @ walls.T).min(axis=1) < -margin) > 4 * _MOST_BEYOND:
        return None
    depth = np.arcsin((views @ walls.T).min(axis=1).clip(-1, 1))
    band = max(_BAND * _width(group), margin, step)
    in_band = np.sum((-margin <= depth) & (depth < band))
    if in_band < _FEWEST_IN_BAND or np.sum(depth < -margin) > _MOST_BEYOND * in_band:
        return None
    edge = even_sample(_EDGE_POINTS[np.abs((_EDGE_POINTS @ walls.T).min(axis=1)) < 0.01], 100)
    is_near = edge @ views.T > np.cos(band)
    is_lined = bool(is_near.any(axis=1).mean() >= _LINED)
    if not is_lined and not _is_cut(views, depth, group, band, step):
        return None
    ends = np.where(is_near, depth, band).min(axis=1)
    weights = is_near.sum(axis=1).clip(0, _AMPLE) ** 2 + 1e-9
    return _Fit(is_lined, abs(float(np.average(ends, weights=weights))))


def _is_cut(views: Array, depth: Array, group: Group, band: float, step: float) -> bool:
    """Whether a clump reaches the walls unfaded, and its copies go on beyond them."""
    middle = float(np.median(depth))
    if middle < step / 2:
        return False
    band = max(min(band, middle / 2), step)
    outer = (-step <= depth) & (depth < band)
    inner = np.abs(depth - 1.5 * band) < band / 2
    is_spilt = np.sum(depth < -max(band, _OVERSHOOT_STEPS * step)) > _MOST_BEYOND * outer.sum()
    if is_spilt or outer.sum() < max(_FEWEST_CUT, _UNFADED * inner.sum()):
        return False
    copies = even_sample(views[outer], 200) @ group[1:].swapaxes(1, 2)
    return bool(np.median(KDTree(views).query(copies)[0].min(axis=0)) < 2 * band)


def _tiling_unit(views: Array, groups: Callable[[str], Group]) -> str | None:
    """For a unit of any shape: the group whose copies of the views best tile the sphere."""
    views = np.unique(views.round(4), axis=0)
    tree = KDTree(views)
    some = even_sample(views, 1000)
    gap = float(np.median(tree.query(views, 2)[0][:, 1]))
    reach = float(np.clip(_GAPS * gap, *_REACH_RAD))

    def distances(points: Array, turns: Group) -> Array:
        """From the nearest copy of each point to a view."""
        return tree.query(points @ turns.swapaxes(1, 2), distance_upper_bound=reach)[0].min(axis=0)

    room = tree.query(some, _NEIGHBOURS)[0][:, -1]
    if np.quantile(room, 0.9) > _FADING * np.median(room):
        return None
    area = np.isfinite(distances(_PROBES, IDENTITY)).mean()
    scores = {}
    for name in _NAMES:
        if _COVERED <= area * len(group := groups(name)) <= _WIDEST:
            holes = distances(_PROBES, group)
            overlap = np.mean(distances(some, group[1:]) < gap)
            if (
                np.isfinite(holes).mean() >= _COVERED
                and overlap < _MOST_OVERLAP
                and not _intrude(some, group, tree)
            ):
                # Too small a group leaves holes, and too large a one overlaps.
                scores[name] = float(np.mean(holes < reach / 2) - 2 * overlap)
    return max(scores, key=scores.__getitem__, default=None)


def _intrude(views: Array, group: Group, tree: KDTree) -> bool:
    """Whether copies of these views fall in among the views of the tree, as those of a round clump do."""
    copies = (views @ group[1:].swapaxes(1, 2)).reshape(-1, 3)
    distances, nearest = tree.query(copies, _NEIGHBOURS)
    offsets = np.linalg.norm(tree.data[nearest].mean(axis=1) - copies, axis=1)
    return bool(np.sum(offsets < _ONE_SIDED * distances.mean(axis=1)) > _MOST_INSIDE * len(views))
