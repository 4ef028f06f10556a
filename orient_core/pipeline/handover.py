"""A run's kept class averages as the images of another run, which is what common lines were made for."""

import io

import numpy as np

from orient_core.analysis.result import Result
from orient_core.average.poses import class_poses
from orient_core.data import MIN_K, Array
from orient_core.errors import InputError
from orient_core.geometry.symmetry import IDENTITY, point_group
from orient_core.io.maps import stack_bytes

STACK, POSES = "averages.mrcs", "average_poses.npy"


def handover_files(result: Result, kept: Array) -> dict[str, bytes]:
    """The stack of the (N,) `kept` averages, and their reference poses if all have one."""
    averages = result.averages
    assert averages is not None
    kept = kept & (averages.counts > 0)
    if kept.sum() < MIN_K:
        raise InputError(f"Common lines need at least {MIN_K} class averages, and {kept.sum()} are kept.")
    files = {STACK: stack_bytes(averages.images[kept], averages.pixel_size)}
    poses = reference_poses(result)
    if poses is not None and np.isfinite(poses[kept]).all():
        np.save(content := io.BytesIO(), poses[kept])
        files[POSES] = content.getvalue()
    return files


def reference_poses(result: Result) -> Array | None:
    """(N, 3, 3) from the true poses of the averages' images, or else from a refinement that did not fail."""
    averages = result.averages
    assert averages is not None and result.table is not None
    own = np.flatnonzero(np.isin(result.table.ids, result.members.ids))
    rows = result.members.rows_of(result.table.ids[own])
    if result.scorer is not None:
        known = np.isin(own, result.scorer.rows(1))
        group = result.truth_groups[0] if result.truth_groups else IDENTITY
        poses = class_poses(averages, rows[known], result.scorer.rotations[own[known]], group)
        if np.isfinite(poses[averages.kept]).all():
            return poses
    if result.rotations is None or not result.classes or result.classes[0].diagnosis.trust == "failed":
        return None
    return class_poses(averages, rows, result.rotations[own], point_group(result.symmetry))
