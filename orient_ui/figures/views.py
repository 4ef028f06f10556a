"""Which of a run's viewing directions a plot shows, and the symmetry that copies them."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from orient_core.data import Array
from orient_core.geometry.symmetry import IDENTITY, Group, point_group

if TYPE_CHECKING:
    from orient_core.analysis.result import Result


class Views(NamedTuple):
    directions: Array
    """(K, 3) of all the images."""
    rows: Array
    """The images to show."""
    group: Group = IDENTITY


def class_views(result: Result, number: int = 1) -> Views:
    """One class in its own frame, without junk. A run that kept nothing shows all that it has."""
    assert result.rotations is not None
    rows = np.arange(len(result.rotations))
    if result.sorting and result.sorting.junk < 1:
        rows = rows[result.sorting.classes == number]
    symmetry = result.classes[number - 1].grounds.symmetry if result.classes else result.symmetry
    return Views(result.rotations[:, :, 2], rows, point_group(symmetry))


def true_views(result: Result) -> Views | None:
    """Those of the first species."""
    if (truth := result.scorer) is None:
        return None
    estimate = truth.rotations if result.rotations is None else result.rotations
    return Views(truth.rotations[:, :, 2], truth.rows(1), truth.group(estimate, result.symmetry))


def estimated_views(result: Result) -> Views | None:
    """The largest class, in the truth's frame where there is one."""
    if result.rotations is None:
        return None
    own, fit, truth = class_views(result), result.registration(), true_views(result)
    if fit is None or truth is None or len(result.classes) > 1:
        return own
    return Views(fit.rotations[:, :, 2], own.rows, truth.group)
