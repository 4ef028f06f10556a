"""Add images to a map at all of a group's copies of their poses.

A half turn about x, y or z takes the Fourier grid onto itself. Those of a group are applied once to the sums,
and only the other turns to each image.
"""

from functools import lru_cache

import finufft
import numpy as np
import scipy.fft

from orient_core.data import Array, Volume
from orient_core.geometry.symmetry import IDENTITY, Group
from orient_core.runtime.control import Tick
from orient_core.runtime.jit import kernel
from orient_core.volume.slices import add_slices

_HALF_TURNS = np.array([np.diag(2 * row - 1) for row in np.eye(3)])


def add_copies(
    sums: Array, group: Group, rotations: Array, points: Array, values: Array, weights: Array
) -> None:
    """`add_slices`, for sums that `add_half_turns` will complete."""
    for copies in _split(group.astype(float).tobytes())[0][:, None] @ rotations:
        add_slices(sums, copies, points, values, weights)


def add_half_turns(sums: Array, group: Group) -> None:
    """In place, once the sums have their mirror images."""
    for axis in _split(group.astype(float).tobytes())[1]:
        _add_half_turn(sums, axis)


def half_turns(group: Group) -> Group:
    """The subgroup that costs nothing to impose."""
    axes = _split(group.astype(float).tobytes())[1]
    return np.concatenate([IDENTITY, _HALF_TURNS if len(axes) > 1 else _HALF_TURNS[axes]])


def average_copies(volume: Volume, group: Group, tick: Tick) -> Volume:
    """The mean over a group of a centred map that already has the symmetry of its half turns."""
    turns, size = _split(group.astype(float).tobytes())[0], len(volume)
    if len(turns) == 1:
        return volume
    across = 2 * np.pi * scipy.fft.fftfreq(size).astype(np.float32)
    zyx = np.array(np.meshgrid(across, across, np.abs(across[: size // 2 + 1]), indexing="ij"))
    inside = np.sum(zyx**2, axis=0) < np.pi**2
    plan = finufft.Plan(2, volume.shape, eps=1e-3, isign=-1, dtype="complex64", nthreads=1, upsampfac=1.25)
    spectrum, source = np.zeros(inside.shape, np.complex64), volume.astype(np.complex64)
    for done, turn in enumerate(turns):
        plan.setpts(*np.ascontiguousarray(turn[::-1, ::-1] @ zyx[:, inside]))
        spectrum[inside] += plan.execute(source) / len(turns)
        tick((done + 1) / len(turns))
    return scipy.fft.fftshift(scipy.fft.irfftn(spectrum, volume.shape))


@lru_cache(maxsize=32)
def _split(group_bytes: bytes) -> tuple[Group, list[int]]:
    """Float32 turns that give the whole group when the half turns follow, and the axes of those."""

    def is_among(turn: Array, turns: Array) -> bool:
        return bool(np.abs(turns - turn).max(axis=(1, 2)).min() < 1e-6)

    group = np.frombuffer(group_bytes).reshape(-1, 3, 3)
    axes = [axis for axis in range(3) if is_among(_HALF_TURNS[axis], group)]
    free, kept = np.concatenate([IDENTITY, _HALF_TURNS[axes]]), [group[0]]
    for turn in group:
        if not is_among(turn, (free[:, None] @ np.array(kept)).reshape(-1, 3, 3)):
            kept.append(turn)
    # Two half turns make the third.
    return np.array(kept, np.float32), axes[:2]


@kernel
def _add_half_turn(sums: Array, axis: int) -> None:
    """A turn about y or z reverses x, and so comes back into the grid as its own mirror image."""
    side, rows = len(sums), sums.reshape(len(sums) ** 2, -1)
    signs = np.ones(rows.shape[1], np.float32)
    signs[1::3] = -1 if axis else 1
    for z in range(side):
        for y in range(side):
            own, other = (
                z * side + y,
                (z if axis == 1 else -z % side) * side + (y if axis == 2 else -y % side),
            )
            if own <= other:
                first, second = rows[own], rows[other]
                for x in range(len(signs)):
                    first[x] += signs[x] * second[x]
                for x in range(len(signs)):
                    second[x] = signs[x] * first[x]
