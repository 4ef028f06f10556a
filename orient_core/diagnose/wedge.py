"""Recognise poses that fill one asymmetric unit, as a refinement with symmetry leaves them."""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from orient_core.data import Array
from orient_core.geometry.sphere import fibonacci_sphere
from orient_core.geometry.symmetry import Group, point_group

_NAMES = (*(f"{kind}{fold}" for fold in range(2, 25) for kind in "CD"), "T", "O", "I", "I1", "I3", "I4")
_FEWEST_VIEWS, _MOST_VIEWS, _PROBES = 100, 20_000, 3000
# A direction is covered within this many of the usual gaps between views, and always within this angle.
_GAPS, _LEAST_REACH_RAD = 4.0, 0.03
# The copies must cover this share of the sphere, and the wedge with its rim be at most this many units wide.
_COVERED, _WIDEST = 0.9, 2.2


def suggest_symmetry(directions: Array, groups: Callable[[str], Group] = point_group) -> str | None:
    """The smallest group whose copies of (K, 3) views tile the sphere, if the views fill only a part."""
    if len(directions) < _FEWEST_VIEWS:
        return None
    # Coarse searches give many images the very same view.
    views = np.unique(directions[:: -(-len(directions) // _MOST_VIEWS)].round(4), axis=0)
    if len(views) < _FEWEST_VIEWS // 5:
        return None
    tree, probes = KDTree(views), fibonacci_sphere(_PROBES)
    reach = float(np.clip(_GAPS * np.median(tree.query(views, 2)[0][:, 1]), _LEAST_REACH_RAD, 0.25))

    def covered(points: Array) -> Array:
        return np.isfinite(tree.query(points, distance_upper_bound=reach)[0])

    area = covered(probes).mean()
    for name in sorted(_NAMES, key=lambda name: len(groups(name))) if area < _COVERED * 0.8 else ():
        group = groups(name)
        fits = _COVERED <= area * len(group) <= _WIDEST
        if fits and covered(probes[::3] @ group.swapaxes(1, 2)).any(axis=0).mean() >= _COVERED:
            return name
    return None
