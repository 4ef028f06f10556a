"""Sets whose views lie on one to three faces over an even floor, and their class averages."""

import json
from pathlib import Path

import mrcfile
import numpy as np

from benchmarks.gauntlet.molecules import NAMES, load_molecule
from benchmarks.gauntlet.sets import Conditions, draw_ctf, expose
from benchmarks.particles import write_star
from benchmarks.report import OUT
from orient_core import run
from orient_core.data import Array, DensityMap
from orient_core.geometry.resampling import reframe
from orient_core.geometry.rotations import random_rotations, turn_views
from orient_core.imaging.projection import project
from orient_core.io import write_map
from orient_core.io.star import Table
from orient_core.runtime.cache import StageCache

_COUNT = 2500
_BOX = 64
_CLASSES = 48


def draw_clumps(count: int, rng: np.random.Generator) -> Array:
    """(count, 3, 3) poses. Each face has a spread of 6, 12 or 20°, and the floor holds 2 to 40%."""
    faces = random_rotations(int(rng.integers(1, 4)), rng)[:, :, 2]
    spreads = np.radians(rng.choice([6, 12, 20], len(faces)))
    floor = rng.uniform(0.02, 0.4)
    face = rng.integers(len(faces), size=count)
    views = faces[face] + spreads[face, None] * rng.standard_normal((count, 3))
    views /= np.linalg.norm(views, axis=1, keepdims=True)
    even = random_rotations(count, rng)
    return np.where(rng.random((count, 1, 1)) < floor, even, turn_views(even, views))


def averages_folder(seed: int) -> Path:
    """Holds class_averages.star with its stack, truth.npy and set.json. It is made when first asked for."""
    folder = OUT / "clumped" / str(seed)
    if not (folder / "class_averages.star").exists():
        folder.mkdir(parents=True, exist_ok=True)
        _write_particles(folder, np.random.default_rng([seed, 35]))
        _write_averages(folder)
        (folder / "particles.mrcs").unlink()
    return folder


def _write_particles(folder: Path, rng: np.random.Generator) -> None:
    given = Conditions(
        molecule=str(rng.choice(NAMES)),
        box=_BOX,
        extent=round(rng.uniform(0.4, 0.8), 2),
        count=_COUNT,
        snr=float(np.exp(rng.uniform(np.log(0.03), np.log(0.12)))),
        shift=float(rng.choice([0.02, 0.04, 0.06])),
        junk=float(rng.choice([0.1, 0.3])),
        neighbours=1,
        preference=0,
    )
    molecule = load_molecule(given.molecule, rng)
    zoom = given.extent * _BOX / molecule.diameter
    volume = reframe(molecule.volume, _BOX / zoom / len(molecule.volume), _BOX)
    pixel_size = molecule.voxel_size / zoom
    rotations = draw_clumps(_COUNT, rng)
    shifts = rng.normal(0, given.shift * _BOX, (_COUNT, 2))
    real = rng.random(_COUNT) >= given.junk
    ctf = draw_ctf(_COUNT, rng)
    images = expose(project(volume, rotations), shifts, real, ctf, pixel_size, given, rng)
    mrcfile.write(folder / "particles.mrcs", images.astype(np.float16), overwrite=True, voxel_size=pixel_size)
    names = [f"{row + 1}@particles.mrcs" for row in range(_COUNT)]
    write_star(folder / "particles.star", names, ctf, pixel_size)
    np.save(folder / "truth.npy", rotations[real])
    (folder / "set.json").write_text(json.dumps({"molecule": given.molecule, "symmetry": molecule.symmetry}))


def _write_averages(folder: Path) -> None:
    """The good classes with their shares, as a selection of 2D classes leaves them in RELION."""
    images = str(folder / "particles.star")
    found = run(images=images, averages=_CLASSES, solver="eig", watch=False, cache=StageCache()).averages
    assert found is not None
    kept = found.kept & (found.counts > 0)
    write_map(folder / "classes.mrcs", DensityMap(found.images[kept], found.pixel_size))
    columns: dict[str, list[str] | Array] = {
        "rlnReferenceImage": [f"{row + 1:06}@classes.mrcs" for row in range(kept.sum())],
        "rlnClassDistribution": found.counts[kept] / found.counts.sum(),
    }
    (folder / "class_averages.star").write_text(Table("").updated(columns).text())
