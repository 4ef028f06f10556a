"""Give the user's particles their reference poses, which serve only for scoring."""

from pathlib import Path

import numpy as np

from orient_core.data import Array
from orient_core.errors import InputError
from orient_core.io import Poses, read_poses
from orient_core.io.metadata import Metadata
from orient_core.io.names import are_of_two_jobs, match_uids, split_image_name
from orient_core.io.opening import quoted
from orient_core.io.pairing import pair_particles
from orient_core.limits import MIN_K
from orient_core.particles import DataSet, Particles


def read_truth(
    path: str, table: Particles, data: DataSet, first: int = 0
) -> tuple[Particles, tuple[str, ...]]:
    """The table with those poses, and notes. Poses without names go in order to the ids from `first` on."""
    poses = read_poses(path)
    assert table.metadata is not None
    name = " with ".join(Path(file.name).name for file in data.files)
    rows = _by_identity(poses, table.metadata, name)
    if rows is not None and first:
        rows = _new_first(poses, table, rows, first)
    if rows is None:
        if poses.rows_in_file != data.count - first:
            raise InputError(
                f"{poses.path.name} has {poses.rows_in_file:,} poses but {name} has {data.count - first:,} "
                "images, and they do not both name them: give one pose for each image, in the same order."
            )
        wanted = table.ids - first
        rows = np.where(np.isin(wanted, poses.ids), np.searchsorted(poses.ids, wanted), -1)
    known = rows >= 0
    if known.sum() < MIN_K:
        raise InputError(
            f"{poses.path.name} has poses for {known.sum()} of the images used: scoring needs {MIN_K}."
        )
    share = f"{known.sum():,} of the {len(rows):,} images"
    note = f"{poses.path.name} has poses for {share}, so only those are scored."
    truth = np.where(known[:, None, None], poses.rotations[rows], np.eye(3))
    return table.with_truth(truth, known.astype(int)), () if known.all() else (note,)


def _new_first(poses: Poses, table: Particles, rows: Array, first: int) -> Array:
    """Two projects may call their stacks alike. Poses that fit both are of the images that were added."""
    assert table.metadata is not None
    new = np.flatnonzero(table.ids >= first)
    own = pair_particles(table.metadata.take(new), poses.particles(np.arange(len(poses))))
    if own is None or (rows[new] >= 0).any():
        return rows
    rows = np.where(np.isin(rows, own), -1, rows)
    rows[new] = own
    return rows


def _by_identity(poses: Poses, images: Metadata, name: str) -> Array | None:
    """Each image's row among the poses, or −1. None unless both name their particles in the same way."""
    table = poses.particles(np.arange(len(poses)))
    rows = pair_particles(images, table)
    if rows is None or rows.max() >= 0:
        return rows
    offered = table.image_names()
    wanted = images.image_names()
    if not offered or not wanted:
        raise InputError(f"{poses.path.name} has none of the particles of {name}: give their poses.")
    stacks = {split_image_name(each)[1] for each in (*offered, *wanted)}
    # One stack may go under two names, but not as the work of two jobs.
    if len(stacks) == 2 and not are_of_two_jobs(*stacks):
        rows = match_uids(
            *(np.array([split_image_name(each)[0] for each in side]) for side in (wanted, offered))
        )
    if rows.max() < 0:
        raise InputError(
            f"{poses.path.name} names none of the images of {name}: it has {quoted(offered[0])} where that "
            f"has {quoted(wanted[0])}. Give the poses of these images."
        )
    return rows
