"""Which rows of two tables are the same particle."""

from collections.abc import Callable
from pathlib import PurePosixPath

import numpy as np
from scipy.spatial import KDTree

from orient_core.data import Array
from orient_core.errors import InputError
from orient_core.io.metadata import Metadata
from orient_core.io.names import match_names, match_uids, plain_name

POSITION = "cisTEMPositionInStack"

_PLACE = ("rlnMicrographName", "rlnCoordinateX", "rlnCoordinateY")
# A new extraction centres each pick anew, by much less than this share of the way to its neighbour.
_RECENTRED = 0.25
# Unrelated picks fall that near for a few per cent of the particles.
_LEAST_SHARED = 0.25


def pair_particles(first: Metadata, second: Metadata) -> Array | None:
    """For each row of the first table, the same particle's row in the second, or −1.

    None if the tables have no kind of identity in common. Raises `InputError` if they list a particle a
    different number of times, so that its rows cannot be told apart.
    """
    best = None
    for route in _ROUTES:
        rows = route(first, second)
        if rows is not None and (best is None or np.sum(rows >= 0) > np.sum(best[1] >= 0)):
            best = route, rows
        if best and np.sum(best[1] >= 0) >= min(len(first), len(second)):
            break
    if best is None:
        return None
    route, rows = best
    return _copy_by_copy(rows, route(second, second), first, second)


def has_identity(metadata: Metadata) -> bool:
    """Whether a table names its particles in any way."""
    return any(route(metadata, metadata) is not None for route in _ROUTES)


def _by_uid(first: Metadata, second: Metadata) -> Array | None:
    mine = first.uids()
    theirs = second.uids()
    return None if mine is None or theirs is None else match_uids(mine, theirs)


def _by_place(first: Metadata, second: Metadata) -> Array | None:
    """The micrograph and the coordinates outlast a new extraction, which renumbers the images."""
    if not (first.table.has(*_PLACE) and second.table.has(*_PLACE)):
        return None
    micrographs = _micrographs(first, second)
    places = []
    for table, numbers in zip((first.table, second.table), micrographs, strict=True):
        # No two micrographs come near each other.
        places.append(np.column_stack([table.numbers(*_PLACE[1:]), 1e9 * numbers]))
    picks, firsts = np.unique(places[1], axis=0, return_index=True)
    tree = KDTree(picks)
    gaps = tree.query(picks, 2)[0][:, 1]
    # Placeholders, and micrographs of one pick, give no scale.
    if 2 * len(picks) <= len(np.unique(_own_rows(second))) or not np.any(gaps < 1e8):
        return None
    distances, nearest = tree.query(places[0])
    is_same = distances < _RECENTRED * np.minimum(gaps[nearest], np.median(gaps[gaps < 1e8]))
    # Of two picks near one, only the nearer is that particle.
    least = np.full(len(picks), np.inf)
    np.minimum.at(least, nearest, distances)
    is_same &= distances == least[nearest]
    mine, theirs = micrographs
    possible = min(np.isin(mine, theirs).sum(), np.isin(theirs, mine).sum())
    return np.where(is_same, firsts[nearest], -1) if is_same.sum() >= _LEAST_SHARED * possible else None


def _own_rows(metadata: Metadata) -> Array:
    """For each row, the first that names the same image."""
    names = metadata.image_names()
    return np.unique(names, return_inverse=True)[1] if names else np.arange(len(metadata))


def _micrographs(first: Metadata, second: Metadata) -> list[Array]:
    """Each row's micrograph as a number that both tables share. Its folder counts only where names repeat."""
    paths = [np.unique(each.table.texts(_PLACE[0]), return_inverse=True) for each in (first, second)]
    names = [[PurePosixPath(plain_name(path)).name for path in own] for own, _ in paths]
    if any(len(set(own)) < len(own) for own in names):
        names = [own.tolist() for own, _ in paths]
    numbers = {name: number for number, name in enumerate(sorted({*names[0], *names[1]}))}
    return [
        np.array([numbers[name] for name in own])[rows] for own, (_, rows) in zip(names, paths, strict=True)
    ]


def _by_name(first: Metadata, second: Metadata) -> Array | None:
    """Subtraction gives an image a new name, and keeps the old one beside it."""
    found = (match_names(mine, theirs) for mine in _names(first) for theirs in _names(second))
    return max(found, key=lambda rows: np.sum(rows >= 0), default=None)


def _names(metadata: Metadata) -> list[list[str]]:
    table = metadata.table
    original = table.texts("rlnImageOriginalName") if table.has("rlnImageOriginalName") else None
    return [names for names in (metadata.image_names(), original) if names]


def _by_position(first: Metadata, second: Metadata) -> Array | None:
    """Frealign numbers the particles of the one stack that a project has."""
    if not (first.table.has(POSITION) and second.table.has(POSITION)):
        return None
    return match_uids(*(each.table.numbers(POSITION)[:, 0] for each in (first, second)))


_ROUTES: tuple[Callable[[Metadata, Metadata], Array | None], ...] = (
    _by_uid,
    _by_place,
    _by_name,
    _by_position,
)


def _copy_by_copy(rows: Array, own: Array | None, first: Metadata, second: Metadata) -> Array:
    """After symmetry expansion a particle has several rows, and its nth in one table goes with its nth.

    `rows` and `own` give one row of the second table for each particle, for the rows of either table.
    """
    own = np.arange(len(second)) if own is None else own
    paired = np.flatnonzero(rows >= 0)
    mine = paired[np.argsort(own[rows[paired]], kind="stable")]
    theirs = np.flatnonzero(np.isin(own, own[rows[paired]]))
    theirs = theirs[np.argsort(own[theirs], kind="stable")]
    if not np.array_equal(own[rows[mine]], own[theirs]):
        raise InputError(
            f"{first.table.origin} and {second.table.origin} list some particles a different number of "
            "times, as before and after symmetry expansion: give two files that are expanded alike."
        )
    partners = np.full(len(first), -1)
    partners[mine] = theirs
    return partners
