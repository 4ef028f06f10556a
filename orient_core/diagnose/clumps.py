"""The directions in which views gather. Opposite views, and the copies under a group, count as one."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from orient_core.data import Array, Rotations, even_sample
from orient_core.geometry.sphere import fibonacci_sphere, to_angles
from orient_core.geometry.symmetry import IDENTITY, Group, views_near
from orient_core.runtime.arrays import as_rotations

MOST_CLUMPS = 5
# A group leaves less of the sphere to tell clumps apart on, so the radius shrinks by this power of its order.
_RADIUS_DEG = 25.0
_GROUP_POWER = 0.3
# A clump has this many times the views that even ones would put there, and more than chance explains.
_LEAST_CROWDING = 1.5
_STANDARD_ERRORS = 4.0
_LEAST_SHARE = 0.03
_CANDIDATES = 300
_COUNTED = 2000
_MOST_COMPARED = 200
_EVEN = fibonacci_sphere(4000)


@dataclass(frozen=True, eq=False)
class Clump:
    """The images whose views lie within `radius_deg` of one."""

    pose: Array
    """(3, 3) that of an image in its middle."""
    rows: Array
    share: float
    even_share: float
    """What even views would put there."""
    radius_deg: float
    crowded: bool
    """It has clearly more images than that."""

    def summary(self) -> dict[str, Any]:
        rot, elevation = np.degrees(to_angles(self.pose[:, 2]))
        return {
            "rot": float(rot),
            "tilt": float(90 - elevation),
            "images": len(self.rows),
            "share": self.share,
            "even_share": self.even_share,
        }


def find_clumps(rotations: Rotations, group: Group = IDENTITY, at_least: int = 0) -> list[Clump]:
    """Find the directions in which views gather.

    Args:
        rotations: (K, 3, 3) poses.
        group: (order, 3, 3) their symmetry, as `point_group` gives it.
        at_least: If there are fewer clumps, add the commonest other views, which are not `crowded`.

    Returns:
        Up to five clumps, the largest first. No image is in two.

    Raises:
        InputError: `rotations` are not poses.
    """
    rotations = as_rotations(rotations)
    radius = _RADIUS_DEG / len(group) ** _GROUP_POWER
    views = rotations[:, :, 2].astype(np.float32)
    left = np.arange(len(views))
    even = _EVEN
    clumps: list[Clump] = []
    while len(left) and len(clumps) < MOST_CLUMPS:
        candidates = views[even_sample(left, _CANDIDATES)]
        counts = views_near(views[even_sample(left, _COUNTED)], candidates, group, radius).sum(axis=0)
        centre = candidates[[counts.argmax()]]
        rows = left[views_near(views[left], centre, group, radius)[:, 0]]
        even_share = views_near(even, centre, group, radius).sum() / len(_EVEN)
        expected = even_share * len(views)
        least = max(_LEAST_CROWDING * expected, expected + _STANDARD_ERRORS * expected**0.5)
        crowded = bool(len(rows) >= max(least, _LEAST_SHARE * len(views)))
        if not crowded and len(clumps) >= at_least:
            break
        pose = middle_pose(rotations[rows], group)
        clumps.append(Clump(pose, rows, len(rows) / len(views), float(even_share), radius, crowded))
        # A clump's skirt is no second clump.
        left = left[~views_near(views[left], centre, group, 1.5 * radius)[:, 0]]
        even = even[~views_near(even, centre, group, 1.5 * radius)[:, 0]]
    return sorted(clumps, key=lambda clump: -clump.share)


def middle_pose(rotations: Rotations, group: Group) -> Array:
    """The one of (K, 3, 3) poses that has most of the others near its view."""
    rotations = even_sample(rotations, _MOST_COMPARED)
    copies = (group[:, None] @ rotations)[..., 2]
    likeness = np.einsum("gka,ja->gkj", copies, rotations[:, :, 2]).max(axis=0).clip(0)
    return rotations[np.sum(likeness**8, axis=0).argmax()]
