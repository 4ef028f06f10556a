"""A whole run in the other hand, which its images cannot tell from this one."""

from dataclasses import replace

import numpy as np

from orient_core.analysis.result import Result
from orient_core.data import Array
from orient_core.errors import InputError
from orient_core.geometry.rotations import flip_hand
from orient_core.geometry.symmetry import has_turns, point_group
from orient_core.runtime.arguments import as_instance
from orient_core.solvers.driver import Frame
from orient_core.volume.maps import mirror_map
from orient_core.volume.reconstruction import Reconstruction


def flip_run(result: Result) -> Result:
    """The run with its poses, maps and half maps all in the other hand.

    Args:
        result: A run that has poses.

    Returns:
        A run whose `flipped` and `settings.flip_hand` are the opposite. Its symmetry stays on RELION's axes.

    Raises:
        InputError: The run has no poses.
    """
    table = as_instance(result, "result", Result).table
    if table is None or table.rotations is None:
        raise InputError("This run has no poses yet, so it has no hand: let it reach the solver.")
    rotations = _flip_poses(table.rotations, result.symmetry)
    for number, each in enumerate(result.model.maps if table.sorting else (), 1):
        rows = table.nearest == number
        rotations[rows] = _flip_poses(table.rotations[rows], each.grounds.symmetry)
    table = replace(table, rotations=rotations)
    maps = tuple(
        replace(
            each, reconstruction=each.reconstruction and flip_maps(each.reconstruction, each.grounds.symmetry)
        )
        for each in result.model.maps
    )
    return replace(
        result,
        table=table,
        model=result.model.with_maps(maps, table),
        frames=tuple(_flip_frame(frame, result.symmetry) for frame in result.frames),
        flipped=not result.flipped,
        settings=result.settings.replace(flip_hand=not result.flipped),
    )


def in_asked_hand(result: Result) -> Result:
    """A run that has ended or was stopped, in the hand that its settings ask for."""
    is_wrong = result.rotations is not None and result.flipped != result.settings.flip_hand
    return flip_run(result) if is_wrong else result


def _mirror(symmetry: str) -> Array:
    """(3,) the signs of x, y and z. A mirror in z would move the axes of T, but one in the centre cannot."""
    group = point_group(symmetry)
    return np.array([1, 1, -1] if has_turns(group, flip_hand(group)) else [-1, -1, -1], np.int8)


def _flip_poses(rotations: Array, symmetry: str) -> Array:
    return _mirror(symmetry)[:, None] * rotations * np.array([1, 1, -1], np.int8)


def _flip_frame(frame: Frame, symmetry: str) -> Frame:
    poses = frame.poses and replace(frame.poses, rotations=_flip_poses(frame.poses.rotations, symmetry))
    return Frame(frame.iteration, -_mirror(symmetry) * frame.directions, poses)


def flip_maps(found: Reconstruction, symmetry: str) -> Reconstruction:
    axes = _mirror(symmetry)[::-1] < 0
    halves = found.halves and (mirror_map(found.halves[0], axes), mirror_map(found.halves[1], axes))
    weights = found.weights
    # An inversion leaves the weights as they are.
    if weights is not None and not axes.all():
        weights = weights[:, -np.arange(weights.shape[1])]
    return replace(found, density=mirror_map(found.density, axes), halves=halves, weights=weights)
