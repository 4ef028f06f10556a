"""Recognise poses that fill one asymmetric unit, as a refinement with symmetry leaves them."""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from orient_core.data import Array
from orient_core.geometry.sphere import fibonacci_sphere
from orient_core.geometry.symmetry import IDENTITY, Group, point_group

_NAMES = (*(f"{kind}{fold}" for fold in range(2, 25) for kind in "CD"), "T", "O", "I", "I1", "I3", "I4")
_FEWEST_VIEWS, _MOST_VIEWS, _PROBES = 100, 20_000, 3000
# A direction is covered within this many of the usual gaps between views, kept between these angles.
_GAPS, _REACH_RAD = 4.0, (0.03, 0.25)
# The copies must cover this share of the sphere, and the wedge with its rim be at most this many units wide.
_COVERED, _WIDEST = 0.9, 2.5
# Only views at a wedge's rim have a copy within one gap of another view. In other clusters half of them do.
_MOST_OVERLAP = 0.12
# A wedge lies in a hemisphere, give or take this height.
_RIM = 0.1


def suggest_symmetry(directions: Array, groups: Callable[[str], Group] = point_group) -> str | None:
    """The group whose copies of (K, 3) views best tile the sphere, if the views fill only a part."""
    # Coarse searches give many images the very same view.
    views = np.unique(directions[:: -(-len(directions) // _MOST_VIEWS)].round(4), axis=0)
    if len(directions) < _FEWEST_VIEWS or len(views) < _FEWEST_VIEWS // 5:
        return None
    tree, probes, some = KDTree(views), fibonacci_sphere(_PROBES), views[:: -(-len(views) // 1000)]
    if np.quantile(probes @ some.T, 0.02, axis=1).max() < -_RIM:
        return None
    gap = float(np.median(tree.query(views, 2)[0][:, 1]))
    reach = float(np.clip(_GAPS * gap, *_REACH_RAD))

    def distances(points: Array, turns: Group) -> Array:
        """From the nearest copy of each point to a view."""
        return tree.query(points @ turns.swapaxes(1, 2), distance_upper_bound=reach)[0].min(axis=0)

    area, scores = np.isfinite(distances(probes, IDENTITY)).mean(), dict[str, float]()
    for name in _NAMES:
        if _COVERED <= area * len(group := groups(name)) <= _WIDEST:
            holes, overlap = distances(probes, group), np.mean(distances(some, group[1:]) < gap)
            if np.isfinite(holes).mean() >= _COVERED and overlap < _MOST_OVERLAP:
                # Too small a group leaves holes, and too large a one overlaps.
                scores[name] = float(np.mean(holes < reach / 2) - 2 * overlap)
    return max(scores, key=scores.__getitem__, default=None)
