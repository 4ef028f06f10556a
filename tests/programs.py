"""One small set of particles with a CTF, saved as several programs would save it."""

from dataclasses import dataclass
from pathlib import Path

import mrcfile
import numpy as np
import pandas as pd
import pytest
import starfile
from scipy.spatial.transform import Rotation

from orient_core.geometry.resampling import resize
from orient_core.geometry.rotations import random_rotations
from orient_core.imaging.ctf import evaluate_ctf
from orient_core.imaging.projection import project
from orient_core.simulate.molecules import build_map

COUNT, BOX, PIXEL = 24, 32, 5.0


@dataclass
class Project:
    """It writes into the working folder."""

    rotations: np.ndarray
    defocus: np.ndarray
    images: np.ndarray
    flipped: np.ndarray

    @property
    def angles(self):
        return Rotation.from_matrix(self.rotations).as_euler("ZYZ", degrees=True)

    def stack(self, name="p.mrcs", images=None, pixel=PIXEL):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        mrcfile.write(name, self.images if images is None else images, overwrite=True, voxel_size=pixel)
        return name

    def star(self, name="p.star", stack="p.mrcs", rows=slice(None), optics=None, **columns):
        table = dict(zip(("rlnAngleRot", "rlnAngleTilt", "rlnAnglePsi"), self.angles.T, strict=True))
        table |= {"rlnImageName": [f"{n + 1}@{stack}" for n in range(COUNT)], "rlnOpticsGroup": 1}
        table |= {"rlnDefocusU": self.defocus, "rlnDefocusV": self.defocus, "rlnDefocusAngle": 0.0}
        groups = {"rlnOpticsGroup": [1, 2], "rlnImagePixelSize": PIXEL, "rlnImageSize": BOX}
        groups |= {"rlnVoltage": 300.0, "rlnSphericalAberration": 2.7, "rlnAmplitudeContrast": 0.1}
        groups |= {"rlnImageDimensionality": 2} | (optics or {})
        starfile.write(
            {"optics": pd.DataFrame(groups), "particles": pd.DataFrame(table | columns).iloc[rows]}, name
        )
        return name

    def cs(
        self, name="J1_005_particles.cs", groups=("blob", "ctf", "alignments3D"), rows=slice(None), **more
    ):
        each, ones = np.arange(COUNT), np.ones(COUNT, "f4")
        fields = {"blob/path": np.full(COUNT, b">p.mrc"), "blob/idx": each, "blob/psize_A": PIXEL * ones}
        fields |= {
            "blob/shape": np.full((COUNT, 2), BOX),
            "ctf/df1_A": self.defocus,
            "ctf/df2_A": self.defocus,
        }
        fields |= {"ctf/accel_kv": 300 * ones, "ctf/cs_mm": 2.7 * ones, "ctf/amp_contrast": 0.1 * ones}
        fields |= {"ctf/df_angle_rad": 0 * ones, "ctf/exp_group_id": each % 3, "alignments3D/split": each % 2}
        fields |= {"alignments3D/pose": Rotation.from_matrix(self.rotations).as_rotvec()}
        fields = {"uid": each.astype("u8") + 2**63} | {
            k: v for k, v in fields.items() if k.split("/")[0] in groups
        }
        fields |= more
        records = np.zeros(COUNT, [(key, value.dtype, value.shape[1:]) for key, value in fields.items()])
        for key, value in fields.items():
            records[key] = value
        with Path(name).open("wb") as file:
            np.save(file, records[rows])
        return name

    def par(self, name="p.par"):
        head = "C           PSI   THETA     PHI       SHX       SHY     MAG  FILM      DF1      DF2  ANGAST\n"
        rows = (
            f"{n:7}{psi:8.2f}{tilt:8.2f}{rot:8.2f}{0:10.2f}{0:10.2f}{10000:8}{1:6}{far:9.1f}{far:9.1f}{0:8.2f}\n"
            for n, ((rot, tilt, psi), far) in enumerate(zip(self.angles, self.defocus, strict=True), 1)
        )
        Path(name).write_text(head + "".join(rows))
        return name

    def cistem(self, name="p.star"):
        table = dict(
            zip(("cisTEMAnglePhi", "cisTEMAngleTheta", "cisTEMAnglePsi"), self.angles.T, strict=True)
        )
        table |= {"cisTEMPositionInStack": np.arange(COUNT) + 1, "cisTEMPixelSize": PIXEL}
        table |= {"cisTEMDefocus1": self.defocus, "cisTEMDefocus2": self.defocus, "cisTEMDefocusAngle": 0.0}
        table |= {
            "cisTEMMicroscopeVoltagekV": 300,
            "cisTEMMicroscopeCsMM": 2.7,
            "cisTEMAmplitudeContrast": 0.1,
        }
        starfile.write(pd.DataFrame(table), name)
        return name


@pytest.fixture(scope="session")
def particles():
    rng = np.random.default_rng(0)
    rotations, defocus = random_rotations(COUNT, rng), rng.uniform(1e4, 2e4, COUNT).round()
    clean = project(resize(build_map("ribosome").data, BOX), rotations, BOX)
    values = np.column_stack([defocus, defocus, np.tile([0, 300, 2.7, 0.1, 0], (COUNT, 1))])
    ctf = evaluate_ctf(values, BOX, PIXEL)
    spectra = np.fft.rfft2(clean) * ctf + np.fft.rfft2(rng.normal(0, 0.05 * clean.std(), clean.shape))
    images, flipped = (np.fft.irfft2(each).astype(np.float32) for each in (spectra, spectra * np.sign(ctf)))
    return Project(rotations, defocus, images, flipped)


@pytest.fixture
def project_files(particles, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    particles.stack("p.mrcs")
    particles.stack("p.mrc")
    return particles
