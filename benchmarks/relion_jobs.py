"""Small jobs that RELION makes. They are kept in benchmarks/out/relion_jobs."""

import subprocess
from pathlib import Path

import numpy as np

from benchmarks.gauntlet.molecules import load_molecule
from benchmarks.report import OUT
from orient_core.data import DensityMap
from orient_core.geometry.resampling import reframe
from orient_core.geometry.rotations import random_rotations, turn_views
from orient_core.imaging.projection import project
from orient_core.io import write_map
from orient_core.io.star import Table
from orient_core.simulate.noise import add_noise, noise_deviation

MOLECULES = {"C1": "50S", "C4": "round C4", "D2": "betagal", "O": "4OYN"}
_COUNT = 600
_BOX = 32
_PIXEL_ANGSTROM = 8.0
_EXTENT = 0.7
_SNR = 0.3
_SPREAD_DEG = 10
_FLOOR = 0.1
_COMMON = """
    --particle_diameter 210 --flatten_solvent --zero_mask --offset_step 2 --pad 2
    --dont_combine_weights_via_disc --preread_images --pool 30 --j 1 --random_seed 1 --dont_check_norm
"""
_REFINE = "--ref map.mrc --ini_high 30 --firstiter_cc --iter 3 --healpix_order 2 --oversampling 1 --K 1"


def refined_job(symmetry: str, views: str) -> Path:
    """The job's folder. `views` are `even` or `top`, and the true poses are in the project's truth.npy."""
    project_folder = _project(symmetry, views)
    return _run(project_folder, "Refine3D/job002", f"{_REFINE} --offset_range 1 --sym {symmetry}")


def _run(folder: Path, job: str, flags: str) -> Path:
    finished = folder / job / "RELION_JOB_EXIT_SUCCESS"
    if not finished.exists():
        (folder / job).mkdir(parents=True, exist_ok=True)
        words = f"--i particles.star --o {job}/run {flags} {_COMMON} --pipeline_control {job}/".split()
        subprocess.run(["relion_refine", *words], cwd=folder, check=True, stdout=subprocess.DEVNULL)
    return folder / job


def _project(symmetry: str, views: str) -> Path:
    folder = OUT / "relion_jobs" / f"{symmetry}-{views}"
    if (folder / "particles.star").exists():
        return folder
    folder.mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(list(f"{symmetry}{views}".encode()))
    molecule = load_molecule(MOLECULES[symmetry], rng)
    volume = reframe(molecule.volume, molecule.diameter / _EXTENT / len(molecule.volume), _BOX)
    poses = random_rotations(_COUNT, rng)
    if views == "top":
        near = [0, 0, 1] + np.radians(_SPREAD_DEG) * rng.standard_normal((_COUNT, 3))
        near *= rng.choice([-1, 1], (_COUNT, 1)) / np.linalg.norm(near, axis=1, keepdims=True)
        poses = np.where(rng.random((_COUNT, 1, 1)) < _FLOOR, poses, turn_views(poses, near))
    images = project(volume, poses)
    deviation = noise_deviation(images, _SNR)
    add_noise(images, deviation, 1)
    np.save(folder / "truth.npy", poses)
    write_map(folder / "map.mrc", DensityMap(volume / deviation, _PIXEL_ANGSTROM))
    write_map(folder / "particles.mrcs", DensityMap(images / deviation, _PIXEL_ANGSTROM))
    optics = {
        "rlnOpticsGroup": 1,
        "rlnVoltage": 300.0,
        "rlnSphericalAberration": 2.7,
        "rlnImagePixelSize": _PIXEL_ANGSTROM,
        "rlnImageSize": _BOX,
        "rlnImageDimensionality": 2,
    }
    group = Table("optics").updated({"rlnOpticsGroupName": ["opticsGroup1"]})
    group = group.updated({name: np.array([value]) for name, value in optics.items()})
    rows = Table("particles").updated(
        {
            "rlnImageName": [f"{row + 1:06}@particles.mrcs" for row in range(_COUNT)],
            "rlnMicrographName": [f"mic{row // 100}.mrc" for row in range(_COUNT)],
            "rlnOpticsGroup": np.ones(_COUNT, int),
        }
    )
    (folder / "particles.star").write_text(f"# version 30001\n{group.text()}# version 30001\n{rows.text()}")
    return folder
