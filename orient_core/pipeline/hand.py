"""A whole run in the other hand, which its images cannot tell from this one."""

from dataclasses import replace

import numpy as np

from orient_core.data import Array, DensityMap
from orient_core.errors import InputError
from orient_core.geometry.rotations import flip_hand
from orient_core.geometry.symmetry import has_turns, point_group
from orient_core.pipeline.result import Result
from orient_core.runtime.arguments import as_instance
from orient_core.solvers.driver import Frame
from orient_core.volume.maps import mirror_map
from orient_core.volume.reconstruction import Reconstruction


def flip_run(result: Result) -> Result:
    """The run with its poses, maps and half maps all in the other hand.

    Args:
        result: A run that has poses.

    Returns:
        A run whose `flipped` is the opposite. Its symmetry stays on RELION's axes.

    Raises:
        InputError: The run has no poses.
    """
    if as_instance(result, "result", Result).rotations is None:
        raise InputError("This run has no poses yet, so it has no hand: let it reach the solver.")
    assert result.rotations is not None
    classes = tuple(
        replace(each, reconstruction=_flip_maps(each.reconstruction, each.grounds.symmetry))
        for each in result.classes
    )
    rotations = _flip_poses(result.rotations, result.symmetry)
    for number, each in enumerate(classes if result.sorting else (), 1):
        assert result.sorting is not None
        rows = result.sorting.nearest == number
        rotations[rows] = _flip_poses(result.rotations[rows], each.grounds.symmetry)
    return replace(
        result,
        rotations=rotations,
        frames=tuple(_flip_frame(frame, result.symmetry) for frame in result.frames),
        reconstruction=classes[0].reconstruction if classes else _flip_maps(result.reconstruction, "C1"),
        classes=classes,
        flipped=not result.flipped,
    )


def _mirror(symmetry: str) -> Array:
    """(3,) the signs of x, y and z. A mirror in z would move the axes of T, but one in the centre cannot."""
    group = point_group(symmetry)
    return np.array([1, 1, -1] if has_turns(group, flip_hand(group)) else [-1, -1, -1], np.int8)


def _flip_poses(rotations: Array, symmetry: str) -> Array:
    return _mirror(symmetry)[:, None] * rotations * np.array([1, 1, -1], np.int8)


def _flip_frame(frame: Frame, symmetry: str) -> Frame:
    poses = frame.poses and replace(frame.poses, rotations=_flip_poses(frame.poses.rotations, symmetry))
    return Frame(frame.iteration, -_mirror(symmetry) * frame.directions, poses)


def _flip_maps(found: Reconstruction | None, symmetry: str) -> Reconstruction | None:
    def flip(density: DensityMap) -> DensityMap:
        return mirror_map(density, _mirror(symmetry)[::-1] < 0)

    if found is None:
        return None
    halves = found.halves and (flip(found.halves[0]), flip(found.halves[1]))
    return replace(found, density=flip(found.density), halves=halves)
