"""A set in which nearly all particles show a face or two. Only the few others then fix the map."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from orient_core.data import Array, even_sample
from orient_core.geometry.sphere import fibonacci_sphere
from orient_core.geometry.symmetry import Group, views_near
from orient_core.volume.estimate import Estimate

FEWEST_RARE = 10
"""Fewer images of other views cannot close a map."""

_FACE_DEG = 30.0
# The shares that one, two and three faces must hold. Faces fit together in nearly any way along the lines
# that they share, unless other views lie between them.
_NEARLY_ALL = (0.75, 0.9, 0.9)
# Of the sphere, what three faces cover. A group's copies of a face may cover more, and then close the map.
_MOST_EVEN_SHARE = 0.42
_CANDIDATES = 200
_COUNTED = 1000


class Faces(NamedTuple):
    views: Array
    """(n, 3) the middle of each."""
    others: Array
    """The kept images that show none of them."""

    def left_out(self, estimate: Estimate, group: Group) -> list[Estimate]:
        """For each face, the estimate without it and its rim. A search then has to join it anew."""
        near = views_near(estimate.rotations[:, :, 2], self.views, group, 1.5 * _FACE_DEG)
        return [replace(estimate, members=estimate.membership * ~each) for each in near.T]


def find_faces(estimate: Estimate, group: Group) -> Faces | None:
    """None unless nearly all kept images show one of a few."""
    kept = np.flatnonzero(estimate.kept)
    views = estimate.rotations[kept, :, 2]
    faces = np.empty((0, 3))
    others: Array = np.ones(len(views), bool)
    for share in _NEARLY_ALL:
        candidates = even_sample(views[others], _CANDIDATES)
        counts = views_near(even_sample(views[others], _COUNTED), candidates, group, _FACE_DEG).sum(axis=0)
        faces = np.vstack([faces, candidates[counts.argmax()]])
        if (
            views_near(fibonacci_sphere(_COUNTED), faces, group, _FACE_DEG).any(axis=1).mean()
            >= _MOST_EVEN_SHARE
        ):
            return None
        others = views_near(views, faces, group, _FACE_DEG).sum(axis=1) == 0
        if others.mean() <= 1 - share:
            return Faces(faces, kept[others])
    return None
