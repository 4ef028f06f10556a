"""Molecules, realistic runs and their scores, for the benchmarks of symmetry and real particles."""

from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.report import OUT
from orient_core import Result, run
from orient_core.data import Array, DensityMap
from orient_core.geometry.registration import Registration
from orient_core.geometry.rotations import random_rotations
from orient_core.geometry.symmetry import point_group
from orient_core.imaging.ctf import CTF_COLUMNS
from orient_core.imaging.fsc import correlate_shells
from orient_core.io import write_map
from orient_core.io.star import Table
from orient_core.volume.maps import move_map, slide_onto

RIGHT_DEG = 15


def assembly(symmetry: str, seed: int, *, missing: int = 0, size: int = 64) -> DensityMap:
    """A random subunit at each place of a group, in a random frame and off centre, less `missing` of them."""
    rng, group = np.random.default_rng([seed, len(point_group(symmetry))]), point_group(symmetry)
    lobes = rng.normal(0, 0.09 / len(group) ** 0.3, (4, 3)) + np.array(
        [0.17 + 0.015 * len(group) ** 0.5, 0.02, 0.07]
    )
    atoms = (lobes[:, None] + rng.normal(0, 0.045 / len(group) ** 0.25, (4, 12, 3))).reshape(-1, 3)
    atoms = (atoms @ group.swapaxes(1, 2))[missing:].reshape(-1, 3)
    atoms -= atoms.mean(axis=0)
    atoms *= 0.33 / np.linalg.norm(atoms, axis=1).max()
    atoms = atoms @ random_rotations(1, rng)[0].T + rng.uniform(-0.03, 0.03, 3)
    x, y, z = np.exp(-0.5 * ((np.arange(size) - size // 2 - size * atoms.T[..., None]) / (size / 60)) ** 2)
    volume = np.einsum("az,ay,ax->zyx", z, y, x, optimize=True)
    return DensityMap((volume / volume.max()).astype(np.float32), 220 / size)


def assembly_file(symmetry: str, seed: int, missing: int = 0) -> str:
    OUT.mkdir(exist_ok=True)
    write_map(path := OUT / f"{symmetry}-{seed}-{missing}.mrc", assembly(symmetry, seed, missing=missing))
    return str(path)


def refined(**changes: Any) -> Result:
    """A run on images with a CTF, up to 3 pixels off centre."""
    usual: dict[str, Any] = {"k": 600, "snr": 0.1, "box": 64, "ctf": True, "shift": 3}
    return run(**({} if "images" in changes else usual) | changes, refine=True, watch=False)


def score(changes: dict[str, Any]) -> dict[str, Any]:
    """The summary of such a run without junk, and the per cent of its particles that it `placed`."""
    result = refined(**changes)
    fit = result.registration()
    assert fit is not None
    return result.summary() | {"placed": 100 * np.mean(fit.errors_deg < RIGHT_DEG)}


def true_cycles(result: Result, truth: Array, fit: Registration) -> float:
    """Across the box, up to which the run's map has an FSC of 0.5 with the true one."""
    assert result.reconstruction is not None
    aligned = slide_onto(move_map(result.reconstruction.density, fit), truth)
    curve = correlate_shells(aligned.data, truth)
    return curve.crossing(0.5) or len(curve.values)


def write_star(star: Path, names: list[str], ctf: Array, pixel_size: float | None, **more: Array) -> Path:
    """A table of simulated particles without poses, as an extraction leaves it."""
    columns: dict[str, Any] = {"rlnImageName": names, **dict(zip(CTF_COLUMNS, ctf.T, strict=True))}
    columns["rlnImagePixelSize"] = np.full(len(names), pixel_size)
    star.write_text(Table("particles").updated(columns | more).text())
    return star
