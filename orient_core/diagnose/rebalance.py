"""Thin out the commonest views. That helps alignment, but adds no information and fills no gap."""

import numpy as np
from scipy.spatial import KDTree

from orient_core.data import Array
from orient_core.errors import InputError
from orient_core.geometry.sphere import default_smoothing, density, fibonacci_sphere
from orient_core.geometry.symmetry import IDENTITY, Group, expand_directions

MOST_PERCENT = 95

_CELLS, _MOST_COPIES = 3000, 50_000


def crowding(directions: Array, group: Group = IDENTITY) -> Array:
    """(K,) the density of views at each of (K, 3), relative to even ones. Opposite views count as one."""
    copies, cells = expand_directions(directions, group, _MOST_COPIES), fibonacci_sphere(_CELLS)
    values = density(np.vstack([copies, -copies]), cells, default_smoothing(4 * len(directions)))
    return values[KDTree(cells).query(directions)[1]]


def drop_order(directions: Array, group: Group = IDENTITY, badness: Array | None = None) -> Array:
    """All rows, in the order in which rebalancing drops them.

    Among equally common views the images of greater (K,) `badness` go first; where it is NaN, chance decides.
    """
    chances = np.random.default_rng(0).random(len(directions))
    chances = chances if badness is None else np.where(np.isnan(badness), chances, badness)
    # Dropping all above a level of this product caps the density of views at that level.
    return np.argsort(-chances * crowding(directions, group), kind="stable")


def rows_left(order: Array, percent: float) -> Array:
    """The rows that stay, ascending, once this share has been dropped in that order."""
    if not 0 <= percent <= MOST_PERCENT:
        raise InputError(f"The share to drop must be from 0 to {MOST_PERCENT} per cent; got {percent:g}.")
    return np.sort(order[min(round(percent / 100 * len(order)), len(order) - 1) :])
