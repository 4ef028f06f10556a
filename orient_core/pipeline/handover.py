"""A run's kept class averages as the images of another run, which is what common lines were made for."""

import io
from pathlib import Path

import numpy as np

from orient_core.analysis import Analysis, Result
from orient_core.analysis.files import STACK, averages_table
from orient_core.average.poses import class_poses
from orient_core.data import Array
from orient_core.errors import InputError
from orient_core.geometry.symmetry import IDENTITY, point_group
from orient_core.io.maps import stack_bytes
from orient_core.limits import MIN_K

TABLE = "oriented_averages.star"
TRUE_POSES = "true_poses.npy"
REFINED_POSES = "refined_poses.npy"


def oriented_rows(result: Result, kept: Array) -> Array:
    """Those of the (N,) `kept` averages that have any images."""
    assert result.averages is not None
    rows = np.flatnonzero(kept & (result.averages.counts > 0))
    if len(rows) < MIN_K:
        raise InputError(f"Common lines need at least {MIN_K} class averages, and {len(rows)} are kept.")
    return rows


def handover_files(result: Result, kept: Array) -> dict[str, bytes]:
    """All averages, so that they keep their numbers, and each kind of poses that all the `kept` ones have."""
    averages = result.averages
    assert averages is not None and result.table is not None
    rows = oriented_rows(result, kept)
    analysis = Analysis(data=result.data, particles=result.table, result=result)
    files = {
        STACK: stack_bytes(averages.images, averages.pixel_size),
        TABLE: averages_table(analysis, Path(STACK)),
    }
    for name, poses in reference_poses(result).items():
        if np.isfinite(poses[rows]).all():
            content = io.BytesIO()
            np.save(content, np.where(np.isfinite(poses), poses, np.eye(3)))
            files[name] = content.getvalue()
    return files


def reference_poses(result: Result) -> dict[str, Array]:
    """(N, 3, 3) from the true poses of the averages' images, and from a refinement that did not fail."""
    averages = result.averages
    assert averages is not None and result.table is not None
    own = np.flatnonzero(np.isin(result.table.ids, result.members.ids))
    rows = result.members.rows_of(result.table.ids[own])
    poses = {}
    if result.scorer is not None:
        known = np.isin(own, result.scorer.rows(1))
        group = result.truth_groups[0] if result.truth_groups else IDENTITY
        poses[TRUE_POSES] = class_poses(averages, rows[known], result.scorer.rotations[own[known]], group)
    if result.rotations is not None and result.classes and result.classes[0].diagnosis.trust != "failed":
        poses[REFINED_POSES] = class_poses(
            averages, rows, result.rotations[own], point_group(result.symmetry)
        )
    return poses
