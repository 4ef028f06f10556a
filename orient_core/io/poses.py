"""Read 3D poses from RELION, cryoSPARC or NumPy files."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from orient_core.data import Array
from orient_core.errors import InputError
from orient_core.io import cryosparc
from orient_core.io.npy import is_npy, read_npy
from orient_core.io.opening import label, plain_suffix
from orient_core.io.particles import ANGLES, Particles, read_star
from orient_core.io.star import MAX_ROWS, Table
from orient_core.runtime.arguments import as_path

POSE_SUFFIXES = (".star", ".cs", ".npy")


@dataclass(frozen=True, eq=False)
class Poses:
    rotations: Array
    """(K, 3, 3)."""
    path: Path
    source: Particles | Array | None = None
    """The input's table, or its cryoSPARC records."""
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.rotations)

    @property
    def origins(self) -> Array | None:
        """(K, 2) rlnOrigin as (x, y) in pixels: the particle sits at minus this. None when not given."""
        if isinstance(self.source, np.ndarray):
            return cryosparc.alignment(self.source, "shift")
        return None if self.source is None else self.source.origins()

    def image_names(self, rows: Array | None = None) -> list[str] | None:
        return self.particles(np.arange(len(self)) if rows is None else rows).image_names()

    def box_angstrom(self) -> float | None:
        """The width of the images, where the file gives it."""
        first = self.particles(np.arange(1))
        sizes, widths = first.pixel_sizes(), first.values("rlnImageSize")
        return None if sizes is None or widths is None else float(sizes[0] * widths[0])

    def particles(self, rows: Array) -> Particles:
        """These rows of the input, as a RELION table."""
        if isinstance(self.source, np.ndarray):
            return cryosparc.as_particles(self.source[rows], label(self.path))
        return Particles(Table("particles")) if self.source is None else self.source.take(rows)


def read_poses(path: str | Path) -> Poses:
    """Read the poses of a RELION STAR file, a cryoSPARC .cs file or a K×3×3 .npy array.

    Args:
        path: The file, which may be packed with gzip or bzip2. Its content tells its kind.

    Returns:
        The (K, 3, 3) `rotations`, with the file's other columns kept for export.

    Raises:
        InputError: The file is missing, damaged or without 3D poses.
    """
    path = as_path(path)
    if is_npy(path):
        return _read_array(path)
    if plain_suffix(path) in (".cs", ".npy"):
        raise InputError(
            f"{label(path)} is not a cryoSPARC or NumPy file, despite its name: export it again."
        )
    particles = read_star(path)
    table = particles.table
    if missing := [name for name in ANGLES if not table.has(name)]:
        raise InputError(
            f"{label(path)} has no 3D poses: it lacks {', '.join(missing)}. "
            "Give the data STAR file of a 3D refinement or classification."
        )
    angles = table.numbers(*ANGLES)
    if table.has("rlnClassNumber") and not angles[:, :2].any():
        raise InputError(
            f"{label(path)} has no 3D poses: every rot and tilt is 0, as after a 2D classification. "
            "Give the data STAR file of a 3D refinement."
        )
    return Poses(from_euler(angles), path, particles)


def from_euler(angles: Array) -> Array:
    """(K, 3, 3) from RELION's (rot, tilt, psi) in degrees: SciPy's "ZYZ", but fast on millions."""
    rot, tilt, psi = np.radians(angles).T / 2
    sine, cosine = np.sin(tilt), np.cos(tilt)
    parts = [-sine * np.sin(rot - psi), sine * np.cos(rot - psi), cosine * np.sin(rot + psi)]
    return Rotation.from_quat(np.stack([*parts, cosine * np.cos(rot + psi)], axis=1)).as_matrix()


def to_euler(rotations: Array) -> Array:
    """(K, 3) RELION's (rot, tilt, psi) in degrees. At a pole rot is 0."""
    r = np.asarray(rotations, float)
    sine = np.hypot(r[:, 0, 2], r[:, 1, 2])
    rot = np.where(sine > 1e-9, np.arctan2(r[:, 1, 2], r[:, 0, 2]), 0.0)
    # Row 1 of Rz(−rot) R is (sin psi, cos psi, 0) at any tilt, so psi makes up for a noisy rot.
    row = np.cos(rot)[:, None] * r[:, 1, :2] - np.sin(rot)[:, None] * r[:, 0, :2]
    return np.degrees(np.stack([rot, np.arctan2(sine, r[:, 2, 2]), np.arctan2(row[:, 0], row[:, 1])], axis=1))


def _read_array(path: Path) -> Poses:
    name = label(path)

    def check(shape: tuple[int, ...], dtype: np.dtype) -> None:
        if dtype.names and len(shape) == 1:
            cryosparc.alignment_groups(dtype, name)
        elif dtype.kind not in "iuf" or shape[1:] != (3, 3):
            raise InputError(f"{name} has shape {shape}, so no 3D poses: give K×3×3 rotation matrices.")
        if shape[0] == 0:
            raise InputError(f"{name} has an empty table: give a file with particles.")
        if shape[0] > MAX_ROWS:
            raise InputError(f"{name} has {shape[0]:,} rows, over the limit of {MAX_ROWS:,}: give a subset.")

    data = read_npy(
        path, check, lambda x: cryosparc.keep_known_fields(x) if x.dtype.names else x.astype(float)
    )
    if not data.dtype.names:
        with np.errstate(all="ignore"):
            off = np.abs(data @ data.swapaxes(1, 2) - np.eye(3)).max(axis=(1, 2))
            _require((off < 0.01) & (np.linalg.det(data) > 0), name, "is not a rotation matrix")
        return Poses(Rotation.from_matrix(data).as_matrix(), path)
    vectors = np.asarray(cryosparc.alignment(data, "pose"))
    _require(np.isfinite(vectors).all(axis=1), name, "holds NaN or infinite values")
    classes = len(cryosparc.alignment_groups(data.dtype, name))
    mixed = f"The file has {classes} classes, each in a frame of its own; each particle's likeliest is used."
    return Poses(Rotation.from_rotvec(vectors).as_matrix(), path, data, (mixed,) if classes > 1 else ())


def _require(good: Array, name: str, fault: str) -> None:
    if not good.all():
        raise InputError(f"{name}: the pose in row {good.argmin() + 1} {fault}. Mend or remove that row.")
