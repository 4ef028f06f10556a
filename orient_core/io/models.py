"""Atomic models in PDB and mmCIF files, as maps of their biological assembly."""

from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter

from orient_core.data import Array, DensityMap
from orient_core.errors import InputError
from orient_core.io.opening import label
from orient_core.io.structures import read_assembly
from orient_core.runtime.control import Tick, no_tick
from orient_core.runtime.jit import kernel

MAX_ATOMS = 2 * 10**8
"""In the whole assembly."""

# The box is this many times the particle's diameter, as particles are usually extracted.
_BOX_PER_DIAMETER = 1.35
_FINEST_VOXEL_ANGSTROM, _SIZE = 1.5, 96
_LARGEST_RADIUS_ANGSTROM = 10_000
# In voxels: with the spreading of each atom over its eight voxels, this leaves little to alias.
_BLUR = 0.6


@np.errstate(all="ignore")
def read_model(path: Path, tick: Tick = no_tick) -> DensityMap:
    """A centred cube in which each atom of the assembly, without water, counts by its electrons."""
    copies, notes = read_assembly(path)
    count = sum(len(atoms) * len(moves) for atoms, moves in copies)
    if not 0 < count <= MAX_ATOMS:
        found = f"{count:,} atoms in its assembly, over the limit of {MAX_ATOMS:,}" if count else "no atoms"
        raise InputError(f"{label(path)} has {found}: give a PDB or mmCIF file of a molecule.")
    places = [(atoms, move) for atoms, moves in copies for move in moves]
    centre = sum(len(atoms) * (move @ [*atoms[:, :3].mean(axis=0), 1]) for atoms, move in places) / count
    radius = np.max([np.linalg.norm(_moved(atoms, move) - centre, axis=1).max() for atoms, move in places])
    if not radius < _LARGEST_RADIUS_ANGSTROM:
        raise InputError(
            f"{label(path)} has atoms that are no finite distance, or over 1 µm, apart: mend them."
        )
    width = 2 * _BOX_PER_DIAMETER * float(radius)
    size = int(np.clip(2 * np.ceil(width / _FINEST_VOXEL_ANGSTROM / 2), 16, _SIZE))
    voxel, volume = max(_FINEST_VOXEL_ANGSTROM, round(width / size, 2)), np.zeros((size,) * 3)
    for done, (atoms, move) in enumerate(places):
        _deposit(volume, (_moved(atoms, move) - centre) / voxel + size // 2, atoms[:, 3].copy())
        tick(done / len(places))
    most = max(len(moves) for _, moves in copies)
    note = f"The map was made from {count:,} atoms"
    if most > 1:
        note += f", in an assembly built by {most:,} operators"
    data = gaussian_filter(volume, _BLUR, mode="constant")
    return DensityMap((data / data.max()).astype(np.float32), voxel, path.name, (f"{note}.", *notes))


def _moved(atoms: Array, move: Array) -> Array:
    return atoms[:, :3] @ move[:, :3].T + move[:, 3]


@kernel
def _deposit(volume: Array, places: Array, masses: Array) -> None:
    for i in range(len(places)):
        x, y, z = int(places[i, 0]), int(places[i, 1]), int(places[i, 2])
        for corner in range(8):
            a, b, c = x + corner % 2, y + corner // 2 % 2, z + corner // 4
            share = (1 - abs(places[i, 0] - a)) * (1 - abs(places[i, 1] - b)) * (1 - abs(places[i, 2] - c))
            volume[c, b, a] += masses[i] * share
