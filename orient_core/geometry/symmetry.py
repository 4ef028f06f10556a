"""Point groups, with their axes where RELION puts them."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.spatial.transform import Rotation

from orient_core.data import Array
from orient_core.terms import symmetry_name

Group = Array
"""(order, 3, 3) the rotations of a point group, the identity first."""
IDENTITY = np.eye(3)[None]
QUARTER_TURN = np.array([[0.0, -1, 0], [1, 0, 0], [0, 0, 1]])
"""About z: it takes the axes of Dn from RELION's frame to cryoSPARC's."""
# Its rows are the 2-folds of RELION's T.
_TETRAHEDRAL_TURN = np.array([[0, 2, 2**0.5], [-(3**0.5), -1, 2**0.5], [3**0.5, -1, 2**0.5]]) / 6**0.5

MOST_COPIES = 2_000_000
"""Enough for any histogram."""
_SAME_TURN_DEG = 7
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


@lru_cache(maxsize=256)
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


def as_group(symmetry: str | Group) -> Group:
    return point_group(symmetry) if isinstance(symmetry, str) else symmetry


def turn_group(group: Group, turn: Array) -> Group:
    """The group of a map that has been turned by the (3, 3) `turn`."""
    return turn @ group @ turn.T


def has_turns(group: Group, turns: Group) -> bool:
    """Whether each of the turns is one of the group's, to within the few degrees that axes are fitted to."""
    traces = turns.reshape(-1, 9) @ group.reshape(-1, 9).T
    return bool(traces.max(axis=1).min() > 1 + 2 * np.cos(np.radians(_SAME_TURN_DEG)))


def cryosparc_group(symmetry: str) -> Group:
    """cryoSPARC puts a 2-fold of Dn on y, and its I is RELION's I1. All other groups are RELION's."""
    is_turned = symmetry[0] == "D" or symmetry == "I"
    return turn_group(point_group(symmetry), QUARTER_TURN if is_turned else np.eye(3))


def cistem_group(symmetry: str) -> Group:
    """cisTEM's I is RELION's I1, and its T has 2-folds on x, y and z. Its I2 and T2 are RELION's I and T."""
    turn = {"I": QUARTER_TURN, "T": _TETRAHEDRAL_TURN}.get(symmetry.strip().upper(), np.eye(3))
    return turn_group(point_group(symmetry), turn)


def axes_turn(symmetry: str, groups: Callable[[str], Group]) -> Array:
    """(3, 3) takes RELION's axes for a group to those of `groups`, such as `cryosparc_group`."""
    turns = (np.eye(3), _TETRAHEDRAL_TURN)
    fitting = (
        turn for turn in turns if np.allclose(groups(symmetry), turn_group(point_group(symmetry), turn))
    )
    return next(fitting, QUARTER_TURN)


def expand_directions(directions: Array, symmetry: str | Group, most: int | None = None) -> Array:
    """(order · K, 3) all copies of (K, 3) directions; row i is a copy of direction i % K.

    To stay within `most` rows, only a fixed random sample of the directions is copied.
    """
    group = as_group(symmetry)
    count = len(directions) if most is None else most // len(group)
    if count < len(directions):
        directions = np.random.default_rng(0).choice(directions, count, replace=False)
    return (directions @ group.swapaxes(1, 2)).reshape(-1, 3)


def nearest_copies(rotations: Array, targets: Array, group: Group) -> Array:
    """For each of (..., 3, 3) poses, the copy g R that is nearest to its target."""
    if len(group) == 1:
        return rotations
    between = targets @ rotations.swapaxes(-1, -2)
    return (
        group[np.argmax(between.reshape(*between.shape[:-2], 9) @ group.reshape(-1, 9).T, axis=-1)]
        @ rotations
    )


def symmetry_axes(group: Group) -> list[tuple[int, Array]]:
    """Each axis as its order and a unit vector with z ≥ 0, the highest orders first."""
    vectors = Rotation.from_matrix(group).as_rotvec()[1:]
    axes = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    axes *= np.sign(axes @ [1e-2, 1e-4, 1])[:, None]
    same = axes @ axes.T > 1 - 1e-6
    found = [(int(row.sum()) + 1, axes[index]) for index, row in enumerate(same) if not row[:index].any()]
    return sorted(found, key=lambda axis: (-axis[0], *-axis[1][[2, 0]].round(6)))


def unit_outline(group: Group) -> Array:
    """(n, 3) a closed path round one asymmetric unit, which holds one copy of every direction."""
    axes = symmetry_axes(group)
    pole = axes[0][1]
    twofolds = [axis for order, axis in axes[1:] if order == 2]
    towards = max(
        twofolds, key=lambda axis: round(abs(float(axis @ pole)), 6), default=np.eye(3)[np.abs(pole).argmin()]
    )
    towards = towards * (np.sign(round(float(towards @ pole), 6)) or 1)
    across = towards - pole * (towards @ pole)
    seed = towards + pole if twofolds else across
    seed = seed / np.linalg.norm(seed)
    # The unit is all that is nearer to the seed than to its copies. Walk out from it until a copy is as near.
    sideways = np.cross(seed, pole) / np.linalg.norm(np.cross(seed, pole))
    turns = np.radians(np.arange(0, 360.5, 0.5))[:, None]
    headings = np.cos(turns) * sideways + np.sin(turns) * np.cross(seed, sideways)
    copies = group[1:] @ seed
    reach = np.arctan2(1 - copies @ seed, headings @ copies.T).min(axis=1, keepdims=True)
    return np.cos(reach) * seed + np.sin(reach) * headings


def views_near(views: Array, centres: Array, group: Group, radius_deg: float) -> Array:
    """(K, m) whether each view has a copy this near each centre, or its opposite."""
    near = np.zeros((len(views), len(centres)), bool)
    for turn in group.astype(np.float32):
        near |= np.abs(views @ (centres @ turn).T) > np.cos(np.radians(radius_deg))
    return near
