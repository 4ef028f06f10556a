"""The 3D poses in a particle table or an array."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from orient_core.data import Array
from orient_core.errors import InputError
from orient_core.geometry.symmetry import Group, axes_turn, cistem_group, cryosparc_group, point_group
from orient_core.io import cryosparc
from orient_core.io.datasets import check_rows
from orient_core.io.metadata import ANGLES, OPTICS, UNSET_ANGLE, Metadata
from orient_core.io.npy import has_fields, is_npy, read_npy
from orient_core.io.opening import label
from orient_core.io.star import Table
from orient_core.io.tables import TABLE_SUFFIXES, read_table, take_rows
from orient_core.limits import MAX_REFINED_K
from orient_core.runtime.arguments import as_path
from orient_core.runtime.display import Displayed
from orient_core.terms import Optics

POSE_SUFFIXES = (*TABLE_SUFFIXES, ".npy")

_SUBTOMOGRAM = ("rlnTomoSubtomogramRot", "rlnTomoSubtomogramTilt", "rlnTomoSubtomogramPsi")
_TOMOGRAPHY = (
    "This is a tomography file. Each pose is the particle's in its tomogram; "
    "the tilt series adds other views."
)
_NO_OPTICS = (
    "The file has defocus values, but no voltage or spherical aberration. A check against the images "
    "needs those, and an export has them only if you give them."
)
_LONGEST_TURN_RAD = 1e6
# RELION leaves these at 0 until it has aligned a particle.
_ALIGNMENT_MARKS = ("rlnClassNumber", "rlnMaxValueProbDistribution", "rlnNrOfSignificantSamples")
# No search puts this many particles, and this share of them, at exactly the same pose.
_FEWEST_PLACEHOLDERS, _PLACEHOLDER_SHARE = 5, 0.05
# Looking for repeated images in a longer file would take longer than reading it.
_MOST_NAMES_CHECKED = 100_000


@dataclass(frozen=True, eq=False, repr=False)
class Poses(Displayed):
    """The rotations of a pose file, with the table that they came from."""

    rotations: Array
    """(K, 3, 3)."""
    path: Path
    source: Metadata | Array | None = None
    """The input's table, or its cryoSPARC records."""
    notes: tuple[str, ...] = ()
    optics: Optics | None = None
    """What the user said of the microscope."""
    aligned: Array | None = None
    """For each row of the file, whether it has a pose and so is here. None if all have."""
    pixel_size: float | None = None
    """Å, if the user gave it."""
    axes: Callable[[str], Group] | None = None
    """The groups that the poses were refined with, where those are not its program's usual ones."""

    def __len__(self) -> int:
        return len(self.rotations)

    @property
    def ids(self) -> Array:
        """(K,) each pose's row in the file."""
        return np.arange(len(self)) if self.aligned is None else np.flatnonzero(self.aligned)

    @property
    def rows_in_file(self) -> int:
        return len(self if self.aligned is None else self.aligned)

    @property
    def origins(self) -> Array | None:
        """(K, 2) rlnOrigin as (x, y) in pixels: the particle sits at minus this. None when not given."""
        if isinstance(self.source, np.ndarray):
            return cryosparc.origins(self.source)
        return None if self.source is None else self.source.origins()

    def image_names(self, rows: Array | None = None) -> list[str] | None:
        return self.particles(np.arange(len(self)) if rows is None else rows).image_names()

    def box_angstrom(self) -> float | None:
        """The width of the images, where the file gives it."""
        first = self.particles(np.arange(1))
        sizes, widths = first.pixel_sizes(), first.values("rlnImageSize")
        return None if sizes is None or widths is None else float(sizes[0] * widths[0])

    def particles(self, rows: Array) -> Metadata:
        """These rows of the input, as a RELION table."""
        if self.source is None:
            return Metadata(Table("particles"))
        table = take_rows(self.source, rows, self.path).with_microscope(self.optics)
        if self.pixel_size and len(table):
            return table.with_optics({"rlnImagePixelSize": np.full(len(table), self.pixel_size)})
        return table

    def uids(self) -> Array | None:
        """(K,) cryoSPARC's numbers of the particles, which our exports of its files keep."""
        if isinstance(self.source, np.ndarray):
            return self.source["uid"] if "uid" in (self.source.dtype.names or ()) else None
        return None if self.source is None else self.source.uids()

    @property
    def is_tomography(self) -> bool:
        return isinstance(self.source, Metadata) and self.source.is_tomography

    def refined_with(self, symmetry: str) -> "Poses":
        """On the axes that this spelling of a group means. I2 and T2 are RELION's in any program."""
        return replace(self, axes=point_group) if symmetry.strip().upper() in ("I2", "T2") else self

    @property
    def is_cryosparc(self) -> bool:
        return isinstance(self.source, np.ndarray)

    def group(self, symmetry: str) -> Group:
        """A point group's rotations, on the axes of the program that wrote the file."""
        if self.axes:
            return self.axes(symmetry)
        if isinstance(self.source, Metadata) and self.source.cistem_axes:
            return cistem_group(symmetry)
        return cryosparc_group(symmetry) if self.is_cryosparc else point_group(symmetry)

    def axes_turn(self, symmetry: str) -> Array:
        """(3, 3) takes RELION's axes for a group to those of the program that wrote the file."""
        return axes_turn(symmetry, self.group)

    def on_relion_axes(self, symmetry: str, rows: Array) -> Array:
        return self.axes_turn(symmetry).T @ self.rotations[rows]

    def counted_rows(self) -> Array:
        """All rows but those that a refinement of ours set aside as junk, in class 0."""
        ours = isinstance(self.source, Metadata) and self.source.table.has("rlnMaxValueProbDistribution")
        # No run of ours is longer, and reading one more column of a long file takes seconds.
        classes = self.labels.get("rlnClassNumber") if ours and len(self) <= MAX_REFINED_K else None
        return np.flatnonzero(classes) if classes is not None and classes.any() else np.arange(len(self))

    @cached_property
    def labels(self) -> dict[str, Array]:
        """(K,) each image's class, optics group and half set, where given, under RELION's names."""
        if self.source is None or isinstance(self.source, np.ndarray):
            return {} if self.source is None else cryosparc.labels(self.source)
        return self.source.labels("rlnClassNumber", "rlnOpticsGroup", "rlnRandomSubset")


def read_poses(path: str | Path, optics: Optics | None = None) -> Poses:
    """Read the poses of a RELION, cryoSPARC, cisTEM, Frealign, M or Xmipp file, or of a K×3×3 .npy array.

    Args:
        path: The file, which may be packed with gzip or bzip2. Its content tells its kind.
        optics: The voltage in kV, Cs in mm and amplitude contrast, for a check or an export.

    Returns:
        The (K, 3, 3) `rotations`, with the file's other columns kept for export.

    Raises:
        InputError: The file is missing, damaged or without 3D poses.
    """
    path = as_path(path)
    if is_npy(path) and not has_fields(path):
        return _read_array(path)
    source, notes = read_table(path)
    if isinstance(source, Metadata):
        rotations, unset = _table_rotations(source, label(path))
    else:
        rotations = _record_rotations(source, label(path), notes)
        unset = np.zeros(len(rotations), bool)
    aligned = _aligned(rotations, unset, label(path))
    poses = Poses(rotations, path, source, optics=optics)
    if not aligned.all():
        rows = np.flatnonzero(aligned)
        source = source.take(rows) if isinstance(source, Metadata) else source[rows]
        poses = replace(poses, rotations=rotations[rows], source=source, aligned=aligned)
        notes.append(f"{np.sum(~aligned):,} particles have not been aligned in 3D yet, and were left out.")
    first = poses.particles(np.arange(1))
    if poses.is_tomography:
        notes.insert(0, _TOMOGRAPHY)
    elif first.table.has("rlnDefocusU") and not all(first.has(name) for name in OPTICS[:2]):
        notes.append(_NO_OPTICS)
    names = poses.image_names() if len(poses) <= _MOST_NAMES_CHECKED else None
    if names and (repeats := len(names) - len(set(names))):
        notes.append(
            f"{repeats:,} rows repeat an image, as after symmetry expansion. Each row counts as a view."
        )
    return replace(poses, notes=tuple(notes))


def _table_rotations(metadata: Metadata, name: str) -> tuple[Array, Array]:
    """The rotations, and (K,) true where the table marks them as placeholders."""
    table = metadata.table
    if missing := [column for column in ANGLES if not table.has(column)]:
        raise InputError(
            f"{name} has no 3D poses: it lacks {', '.join(missing)}. "
            "Give the data STAR file of a 3D refinement or classification."
        )
    angles = table.numbers(*ANGLES)
    unset = (angles == UNSET_ANGLE).any(axis=1)
    rotations = from_euler(angles)
    if table.has(*_SUBTOMOGRAM):
        return rotations @ from_euler(table.numbers(*_SUBTOMOGRAM)), unset
    # Such a particle may still have its psi from a 2D classification.
    level = np.flatnonzero(~angles[:, :2].any(axis=1))
    marks = list(filter(table.has, _ALIGNMENT_MARKS))
    if len(level) and marks:
        with suppress(InputError):
            unset[level] |= ~table.take(level).numbers(*marks).all(axis=1)
    return rotations, unset


def _record_rotations(records: Array, name: str, notes: list[str]) -> Array:
    cryosparc.alignment_groups(records.dtype, name)
    vectors = np.asarray(cryosparc.alignment(records, "pose"))
    _require((np.abs(vectors) < _LONGEST_TURN_RAD).all(axis=1), name, "holds NaN, infinite or absurd values")
    if (classes := cryosparc.class_count(records)) > 1:
        notes.append(
            f"The file has {classes} classes, each in a frame of its own; each particle's likeliest is used."
        )
    return np.asarray(Rotation.from_rotvec(vectors).as_matrix())


def _aligned(rotations: Array, unset: Array, name: str) -> Array:
    """(K,) false for placeholders. Programs fill in the same angles for particles that they never aligned."""
    zero = (rotations[:, 0, 0] == 1) & (rotations[:, 2, 2] == 1)
    if zero.sum() >= max(_FEWEST_PLACEHOLDERS, _PLACEHOLDER_SHARE * len(zero)):
        unset = unset | zero
    views = rotations[:, :, 2][~unset]
    if not len(views) or (
        np.abs(views - views[0]).max() < 1e-9
        and (len(views) >= _FEWEST_PLACEHOLDERS or views[0, 2] > 1 - 1e-12)
    ):
        raise InputError(
            f"{name} has no 3D poses: its rot and tilt are only placeholders, "
            "as after a 2D classification or an import. Give the particles of a 3D refinement."
        )
    return ~unset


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
        if dtype.kind not in "iuf" or shape[1:] != (3, 3):
            raise InputError(f"{name} has shape {shape}, so no 3D poses: give K×3×3 rotation matrices.")
        check_rows(shape[0], name)

    with np.errstate(all="ignore"):
        data = read_npy(path, check, lambda values: values.astype(float))
        off = np.abs(data @ data.swapaxes(1, 2) - np.eye(3)).max(axis=(1, 2))
        _require((off < 0.01) & (np.linalg.det(data) > 0), name, "is not a rotation matrix")
    return Poses(Rotation.from_matrix(data).as_matrix(), path)


def _require(good: Array, name: str, fault: str) -> None:
    if not good.all():
        raise InputError(f"{name}: the pose of image {good.argmin()} {fault}. Mend or remove that row.")
