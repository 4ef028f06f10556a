"""How far two runs on the same images agree, which needs no truth."""

import numpy as np

from orient_core.analysis.result import Result
from orient_core.data import Array, even_sample
from orient_core.diagnose.comparison import MOVED_DEG
from orient_core.errors import InputError
from orient_core.geometry.registration import register_consensus
from orient_core.geometry.symmetry import point_group
from orient_core.io.names import match_names
from orient_core.limits import MIN_K
from orient_core.runtime.arguments import as_instance

_MOST_COMPARED = 5000


def shared_poses(first: Result, second: Result) -> float | None:
    """The share of the images that both runs kept whose poses agree within 15°, in either hand.

    Args:
        first: A run that has poses.
        second: Another. Images are matched by their names, or by their order if they have none.

    Returns:
        The share from 0 to 1, or None if the runs kept hardly any image in common.

    Raises:
        InputError: One of them is no run, or has no poses.
    """
    if any(as_instance(run, "a run", Result).rotations is None for run in (first, second)):
        raise InputError("A run without poses cannot be compared: let it reach the solver.")
    # The larger group holds the copies that either run may have picked.
    first, second = sorted((first, second), key=lambda run: -len(point_group(run.symmetry)))
    assert first.rotations is not None and second.rotations is not None
    partners = _partners(first, second)
    rows = np.flatnonzero((partners >= 0) & _kept(first) & _kept(second)[partners])
    if len(rows) < MIN_K:
        return None
    rows = even_sample(rows, _MOST_COMPARED)
    group = point_group(first.symmetry)
    fit = register_consensus(second.rotations[partners[rows]], first.rotations[rows], group)
    return float(np.mean(fit.errors_deg <= MOVED_DEG))


def _partners(first: Result, second: Result) -> Array:
    """For each image of the first, the same one's row in the second; −1 where it has none."""
    assert first.table and first.table.metadata and second.table and second.table.metadata
    mine = first.table.metadata.image_names()
    theirs = second.table.metadata.image_names()
    if mine and theirs:
        return match_names(mine, theirs)
    rows = second.table.rows_of(first.table.ids).clip(max=len(second.table) - 1)
    shared = second.table.ids[rows] == first.table.ids
    if first.settings.lines:
        return np.where(shared & (first.data.identity == second.data.identity), rows, -1)
    if first.truth is None or second.truth is None:
        return np.full(len(rows), -1)
    # Simulated particles are the same if they were drawn at the same poses.
    return np.where(shared & (first.truth == second.truth[rows]).all(axis=(1, 2)), rows, -1)


def _kept(result: Result) -> Array:
    return np.ones(result.k or 0, bool) if result.sorting is None else result.sorting.classes == 1
