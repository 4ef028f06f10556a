"""Test the group that poses are said to have against their map."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from orient_core.data import Volume, even_sample
from orient_core.geometry.resampling import resize
from orient_core.geometry.symmetry import Group, cistem_group, cryosparc_group, point_group

_SIZE = 48
_TURNS = 8
# A map with the group imposed matches its copies but for the error of interpolation.
_SYMMETRIC = 0.9
_ICOSAHEDRAL = ("I", "I1", "I3", "I4")


class Axes(NamedTuple):
    symmetry: str
    groups: Callable[[str], Group]


def fitting_axes(volume: Volume, stated: Axes) -> Axes | None:
    """The stated group if the map has it, or else the same one on another program's axes; None if neither."""
    from scipy.ndimage import gaussian_filter

    detail = _without_round_part(gaussian_filter(resize(volume, min(len(volume), _SIZE)), 1))
    names = _ICOSAHEDRAL if stated.symmetry in _ICOSAHEDRAL else (stated.symmetry,)
    others = (Axes(name, groups) for groups in (point_group, cryosparc_group, cistem_group) for name in names)
    return next((each for each in (stated, *others) if _has_group(detail, each.groups(each.symmetry))), None)


def _has_group(detail: Volume, group: Group) -> bool:
    from orient_core.volume.maps import turn_map

    turns = even_sample(group[1:], _TURNS) if len(group) > 1 else ()
    copies = (turn_map(detail, turn) for turn in turns)
    return all(np.vdot(copy, detail) >= _SYMMETRIC * np.vdot(detail, detail) for copy in copies)


def _without_round_part(volume: Volume) -> Volume:
    """A shell matches its copies under any group. Only what lies in the inscribed ball stays."""
    size = len(volume)
    radii = np.sqrt(sum((axis - size // 2) ** 2 for axis in np.ogrid[:size, :size, :size]))
    coarse = np.rint(2 * radii).astype(int)
    counts = np.bincount(coarse.ravel())
    used = counts > 0
    middles = np.bincount(coarse.ravel(), radii.ravel())[used] / counts[used]
    means = np.bincount(coarse.ravel(), volume.ravel())[used] / counts[used]
    return (volume - np.interp(radii, middles, means)) * (radii < size // 2 - 1)
