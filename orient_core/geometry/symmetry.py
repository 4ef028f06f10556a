"""Point groups, with their axes where RELION puts them."""

import re
from functools import lru_cache

import numpy as np
from scipy.spatial.transform import Rotation

from orient_core.data import Array
from orient_core.errors import InputError

Group = Array
"""(order, 3, 3) the rotations of a point group, the identity first."""
IDENTITY = np.eye(3)[None]

MAX_FOLD = 100
MOST_COPIES = 2_000_000
"""Enough for any histogram."""
_GOLDEN = (1 + np.sqrt(5)) / 2
_X, _Z = (1, 0, 0), (0, 0, 1)
_GENERATORS = {
    "T": ((3, _Z), (2, (0, np.sqrt(2), 1))),
    "O": ((4, _Z), (3, (1, 1, 1))),
    "I": ((2, _Z), (2, _X), (5, (1, 0, _GOLDEN))),
    "I1": ((2, _Z), (2, _X), (5, (0, 1, _GOLDEN))),
    "I3": ((5, _Z), (2, (-1, 0, _GOLDEN))),
    "I4": ((5, _Z), (2, (1, 0, _GOLDEN))),
}


def symmetry_name(text: str) -> str:
    """The canonical spelling of Cn, Dn, T, O, I (RELION's I2), I1, I3 or I4."""
    name = text.strip().upper()
    if name in (*_GENERATORS, "I2"):
        return name.removesuffix("2")
    match = re.fullmatch(r"([CD])([0-9]{1,3})", name)
    if not match or not 1 <= int(match[2]) <= MAX_FOLD:
        raise InputError(
            f"Unknown symmetry {text[:20]!r}: give Cn or Dn with n from 1 to {MAX_FOLD}, T, O, I or I1 to I4."
        )
    return f"{match[1]}{int(match[2])}"


@lru_cache(maxsize=32)
def point_group(symmetry: str) -> Array:
    """(order, 3, 3) the group's rotations, the identity first. Poses R and g R give the same image."""
    name = symmetry_name(symmetry)
    axes = _GENERATORS.get(name) or ((int(name[1:]), _Z), (2 if name[0] == "D" else 1, _X))
    generators = [
        Rotation.from_rotvec(2 * np.pi / fold * np.divide(axis, np.linalg.norm(axis))).as_matrix()
        for fold, axis in axes
    ]
    group = [np.eye(3)]
    for element in group:  # The list grows until it is closed.
        for generator in generators:
            product = generator @ element
            if np.abs(np.array(group) - product).max(axis=(1, 2)).min() > 1e-6:
                group.append(product)
    return np.array(group)


def expand_directions(directions: Array, symmetry: str, most: int | None = None) -> Array:
    """(order · K, 3) all copies of (K, 3) directions; row i is a copy of direction i % K.

    To stay within `most` rows, only a fixed random sample of the directions is copied.
    """
    count = len(directions) if most is None else most // len(point_group(symmetry))
    if count < len(directions):
        directions = np.random.default_rng(0).choice(directions, count, replace=False)
    return (directions @ point_group(symmetry).swapaxes(1, 2)).reshape(-1, 3)
