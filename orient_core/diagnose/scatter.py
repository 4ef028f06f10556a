"""The views of the particles, where a file gives only grid points, class averages or occupancies."""

import numpy as np
from scipy.spatial import KDTree

from orient_core.data import Array, even_sample
from orient_core.geometry.sphere import fibonacci_sphere
from orient_core.geometry.symmetry import Group, expand_directions

AVERAGED_PARTICLES = 3000
"""Class averages are counted as this many particles, as their tables seldom give more than shares."""

_SAMPLED = 20_000
# RELION's coarsest usual grid has steps of 15°. Repeated views that lie further apart are no grid.
_COARSEST_GRID_RAD = np.radians(20)
# A fine search gives hardly any two particles the very same view.
_MOST_DISTINCT = 0.8
# The deviation of a point that lies anywhere in a cell of width 1.
_WITHIN_CELL = 12**-0.5
# A class reaches halfway to the classes about it, of which this is the furthest, and its scatter is kept
# between these angles.
_CLASS_NEIGHBOURS = 3
_CLASS_SCATTER_RAD = np.radians([3, 12])
# Further than this from every class, views are taken to have this share of the even density, which is the
# usual one in simulated sets. It is less than what makes a gap severe, so a cone without classes stays one.
_CLASS_REACH_RAD = np.radians(15)
_RARE_DENSITY = 0.13
_CELLS = 1500
_RING_WIDTH_RAD = np.radians(5)
_UNTILT_ROUNDS = 40


def draw_by_weight(weights: Array, count: int) -> Array:
    """(count,) ascending rows, each as often as its weight deserves, to within one."""
    marks = (np.arange(count) + 0.5) / count * weights.sum()
    return np.searchsorted(np.cumsum(weights), marks)


def grid_step(directions: Array) -> float:
    """In radians, of the grid on which a coarse search left (K, 3) views; 0 if they lie on none."""
    some = directions[even_sample(np.arange(len(directions)), _SAMPLED)]
    distinct = some[np.unique(some.round(4) @ [1, np.e, np.pi], return_index=True)[1]]
    if not 1 < len(distinct) <= _MOST_DISTINCT * len(some):
        return 0.0
    step = float(np.median(KDTree(distinct).query(distinct, 2)[0][:, 1]))
    return step if step < _COARSEST_GRID_RAD else 0.0


def off_grid(directions: Array) -> Array:
    """The few planes of a grid leave gaps in Fourier space that the particles themselves do not."""
    step = grid_step(directions)
    return _scattered(directions, _WITHIN_CELL * step) if step else directions


def about_averages(directions: Array, group: Group) -> Array:
    """The members of a class lie about its view. Views too rare for a class of their own join any other."""
    classes, members = np.unique(directions, axis=0, return_inverse=True)
    copies = expand_directions(classes, group)
    angles = np.sort(np.arccos(np.abs(classes @ copies.T).clip(max=1)), axis=1)
    scatter = np.clip(angles[:, min(_CLASS_NEIGHBOURS, len(copies) - 1)] / 2, *_CLASS_SCATTER_RAD)
    even = fibonacci_sphere(round(_RARE_DENSITY * len(directions)))
    rare = even[np.abs(even @ copies.T).max(axis=1) < np.cos(_CLASS_REACH_RAD)]
    return np.vstack([_scattered(directions, scatter[members.ravel(), None]), rare])


def untilted(directions: Array, group: Group, tilt_deg: float) -> Array:
    """Normals of the ice that would give (K, 3) views at this tilt, whatever their angles in the plane.

    A tilt spreads each normal over a ring, and the iteration of Richardson and Lucy undoes that.
    """
    cells = fibonacci_sphere(2 * _CELLS)[:_CELLS]
    copies = expand_directions(directions, group, _SAMPLED)
    seen = np.bincount(KDTree(np.vstack([cells, -cells])).query(copies)[1] % _CELLS, minlength=_CELLS)
    angles = np.arccos(np.abs(cells @ cells.T).clip(max=1))
    rings = np.exp(-0.5 * ((angles - np.radians(tilt_deg)) / _RING_WIDTH_RAD) ** 2)
    rings /= rings.sum(axis=0)
    shares = np.ones(_CELLS)
    for _ in range(_UNTILT_ROUNDS):
        shares *= seen / (rings @ shares + 1e-12) @ rings
    return _scattered(cells[draw_by_weight(shares, len(directions))], _RING_WIDTH_RAD / 2)


def _scattered(directions: Array, deviation_rad: float | Array) -> Array:
    moved = directions + deviation_rad * np.random.default_rng(0).standard_normal(
        directions.shape, np.float32
    )
    return moved / np.linalg.norm(moved, axis=1, keepdims=True)
