"""Write poses as STAR, CSV or ChimeraX .bild."""

import csv
import io
import math
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from orient_core.data import Array, Stack
from orient_core.errors import InputError
from orient_core.geometry.sphere import fibonacci_sphere
from orient_core.io.datasets import dataset_bytes
from orient_core.io.metadata import (
    ANGLES,
    OPTICS,
    ORIGIN_ANGSTROM,
    ORIGIN_PIXELS,
    PROJECT_COMMENT,
    Metadata,
)
from orient_core.io.names import split_image_name
from orient_core.io.opening import inert_cell, label
from orient_core.io.poses import Poses, to_euler
from orient_core.io.stacks import locate_images
from orient_core.io.star import Table
from orient_core.io.writing import write_output
from orient_core.runtime.arguments import as_instance, as_path
from orient_core.runtime.arrays import as_array, as_rotations

_NEEDED_BY_RELION = ("rlnImagePixelSize", *OPTICS[:2])


def star_text(
    rotations: Array,
    stack: Stack | None = None,
    shifts: Array | None = None,
    rows: Array | None = None,
    columns: Mapping[str, Array] | None = None,
    folder: Path | None = None,
) -> str:
    """A RELION 3.1 file of a run's poses, or of its `rows` (indices into `rotations`) only.

    A user's stack keeps its rows, columns and image names. Origins come from `stack.offsets + shifts`, both
    (K, 2) and in pixels of `stack.images`. `columns` adds (K,) values. For a file that is to lie in `folder`,
    names that lead nowhere from the working folder, or from any above `folder`, are rewritten.
    """
    count = None if stack is None else len(as_instance(stack, "stack", Stack))
    rotations = as_rotations(rotations, count=count)
    shifts = None if shifts is None else as_array(shifts, "shifts", (len(rotations), 2))
    if rows is not None and not np.isin(rows, np.arange(-len(rotations), len(rotations))).all():
        raise InputError(f"rows must be indices of the poses, from 0 to {len(rotations) - 1:,}.")
    metadata, offsets, zoom = stack_frame(stack, len(rotations))
    metadata = posed(metadata, rotations, placed_origins(shifts, offsets, zoom), columns or {})
    return particles_text(metadata if rows is None else metadata.take(rows), folder)


def particles_text(metadata: Metadata, folder: Path | None) -> str:
    """A RELION 3.1 file that is to lie in `folder`."""
    metadata, comment = _for_relion(metadata, folder)
    return comment + _star(metadata)


def write_poses(
    path: str | Path,
    rotations: Array,
    stack: Stack | None = None,
    shifts: Array | None = None,
    rows: Array | None = None,
    columns: Mapping[str, Array] | None = None,
) -> None:
    """Write poses as a RELION 3.1 STAR file, whole or not at all.

    Args:
        path: The file to write.
        rotations: (K, 3, 3) poses.
        stack: The run's images. Their rows, columns and names are kept, so that the file can be run again.
        shifts: (K, 2) where each particle sits in `stack.images`, as (x, y) in pixels from the centre.
        rows: The indices of the poses to write; all by default.
        columns: More (K,) values by their RELION names, such as `result.star_columns()`.

    Raises:
        InputError: The arguments differ in length or have the wrong shape, or the file cannot be written.
    """
    path = as_path(path)
    write_output(
        path, star_text(rotations, stack, shifts, rows, columns, path.parent).encode(errors="surrogateescape")
    )


def subset_star_text(poses: Poses, rows: Array | None = None) -> str:
    """Rows of a pose file. A STAR file's come back as they were, in its own RELION version."""
    rows = np.arange(len(poses)) if rows is None else rows
    metadata = poses.particles(rows)
    if metadata.table.has(*ANGLES) and not metadata.converted:
        return _own_star(metadata, poses.path.parent)
    metadata = _with_sizes(metadata, poses.path.parent)
    angles = dict(zip(ANGLES, to_euler(poses.rotations[rows]).T, strict=True))
    metadata = replace(metadata, table=metadata.table.updated(angles))
    if metadata.table.has(*ORIGIN_PIXELS) and (sizes := metadata.pixel_sizes()) is not None:
        origins = metadata.table.numbers(*ORIGIN_PIXELS).T * sizes
        metadata = replace(
            metadata, table=metadata.table.updated(dict(zip(ORIGIN_ANGSTROM, origins, strict=True)))
        )
    return _star(_for_relion(metadata, None)[0])


def _own_star(metadata: Metadata, folder: Path) -> str:
    """RELION's own rows, with what its optics groups lack. RELION 3.0 has none, and needs none."""
    if metadata.optics is None:
        return tables_text(metadata.general, None, metadata.table)
    metadata = _with_sizes(metadata, folder)
    if metadata.table.has("rlnImageName") and not metadata.is_tomography:
        return _star(metadata)
    return tables_text(metadata.general, metadata.optics, metadata.table)


def _with_sizes(metadata: Metadata, folder: Path) -> Metadata:
    """With the box and the pixel size of its stacks, if the table lacks them and the stacks are at hand."""
    if len(metadata) and (metadata.values("rlnImageSize") is None or metadata.pixel_sizes() is None):
        with suppress(InputError):
            return locate_images(metadata, folder).metadata
    return metadata


def subset_cs_bytes(poses: Poses, rows: Array | None = None) -> bytes:
    """Rows of a cryoSPARC file with all their fields, those of its passthrough file included."""
    if not poses.is_cryosparc:
        raise InputError(
            f"{label(poses.path)} is not from cryoSPARC, so it has no .cs rows: export it as .star."
        )
    return dataset_bytes(poses.path, poses.ids if rows is None else poses.ids[rows])


def csv_text(
    rotations: Array,
    rows: Array | None = None,
    names: list[str] | None = None,
    extra: Mapping[str, Array] | None = None,
) -> str:
    """One line a pose: its row (from 0), image name, Euler angles, viewing direction and `extra` columns."""
    columns: dict[str, Array] = {"row": np.arange(len(rotations)) if rows is None else rows}
    if names:
        columns["image"] = np.array(names, object)
    columns |= pose_columns(rotations) | dict(extra or {})
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows(zip(*map(_cells, columns.values()), strict=True))
    return text.getvalue()


def pose_columns(rotations: Array) -> dict[str, Array]:
    names = ("rot_deg", "tilt_deg", "psi_deg", "view_x", "view_y", "view_z")
    return dict(zip(names, np.column_stack([to_euler(rotations), rotations[:, :, 2]]).T, strict=True))


def _cells(values: Array) -> list[object]:
    values = np.asarray(values)
    if values.dtype.kind == "f":
        return [
            "" if math.isnan(value) else value for value in (values.astype(float).round(6) + 0.0).tolist()
        ]
    return [inert_cell(value) if isinstance(value, str) else value for value in values.tolist()]


def bild_text(directions: Array, width: float | None = None) -> str:
    """A histogram of (K, 3) viewing directions as cylinders around a map that is `width` Å across."""
    bins = int(np.clip(len(directions) // 5, 192, 3072))
    centres = fibonacci_sphere(bins)
    counts = np.bincount(KDTree(centres).query(directions)[1], minlength=bins)
    radius = (width or 200.0) / 2
    lines = [f".comment {len(directions)} viewing directions; the longest bar is {counts.max()}"]
    for centre, share in zip(centres[counts > 0], counts[counts > 0] / max(counts.max(), 1), strict=True):
        ends = radius * (1 + np.concatenate([centre, centre * (1 + 0.4 * share)]))
        lines.append(f".color {share:.3f} 0.2 {1 - share:.3f}")
        lines.append(f".cylinder {' '.join(f'{x:.2f}' for x in ends)} {1.2 * radius / np.sqrt(bins):.2f}")
    return "\n".join([*lines, ""])


def stack_frame(stack: Stack | None, count: int) -> tuple[Metadata, Array, Array]:
    """The rows that describe `count` images, and the `offsets` and the `zoom` of each."""
    blank = Metadata.blank(count)
    if stack is None:
        return blank, np.zeros((count, 2)), np.ones(count)
    offsets = np.zeros((count, 2)) if stack.offsets is None else stack.offsets
    if stack.metadata is None:
        return replace(blank, header_pixel_size=stack.pixel_size, box=stack.box), offsets, np.ones(count)
    zoom = np.full(count, stack.zoom or 1.0)
    if stack.metadata.common_pixel_size:
        zoom *= stack.metadata.common_pixel_size / stack.metadata.pixel_sizes()
    return stack.metadata, offsets, zoom


def placed_origins(shifts: Array | None, offsets: Array, zoom: Array) -> Array:
    """(K, 2) RELION's origins, in pixels of the original images: a particle sits at minus its origin."""
    return -(offsets if shifts is None else offsets + shifts) * zoom[:, None]


def posed(metadata: Metadata, rotations: Array, origins: Array, more: Mapping[str, Array]) -> Metadata:
    """The input's rows with new angles, origins and `more` columns."""
    sizes = metadata.pixel_sizes()
    columns = dict(zip(ANGLES, to_euler(rotations).T, strict=True)) | dict(more)
    if sizes is not None:
        columns |= zip(ORIGIN_ANGSTROM, origins.T * sizes, strict=True)
    if sizes is None or metadata.table.has(*ORIGIN_PIXELS):
        columns |= zip(ORIGIN_PIXELS, origins.T, strict=True)
    return replace(metadata, table=metadata.table.updated(columns))


def _for_relion(metadata: Metadata, folder: Path | None) -> tuple[Metadata, str]:
    """The table with names that RELION can open, and a comment by which we find them from `folder`."""
    names, here = metadata.image_names(), Path.cwd()
    if not names:
        return metadata, ""
    paths = {}
    bases = _project_folders(folder) if folder else ()
    for file, path in metadata.stacks.items() if folder else ():
        found = any(_is_same(base / file, path) for base in bases)
        paths[file] = file if found else project_name(path)

    def rename(name: str) -> str:
        (index, file), number = split_image_name(name), name.partition("@")[0]
        path = paths.get(file, file)
        if not number.isdecimal():
            return path
        return f"{number}@{path}" + ":mrcs" * (index >= 0 and not path.endswith(".mrcs"))

    columns = {"rlnImageName": list(map(rename, names))}
    if (
        metadata.stack_path is None
        and any(file != path for file, path in paths.items())
        and not metadata.table.has("rlnImageOriginalName")
    ):
        columns["rlnImageOriginalName"] = names
    away = folder is not None and paths and not folder.resolve().is_relative_to(here.resolve())
    comment = f"{PROJECT_COMMENT}{here}\n" if away and str(here).isprintable() else ""
    return replace(metadata, table=metadata.table.updated(columns)), comment


def working_folder(metadata: Metadata, folder: Path) -> Path:
    """Where RELION must run to find the images of a table that was written to `folder`."""
    stacks = list(metadata.stacks.items())[:1]
    found = (
        base for base in _project_folders(folder) for file, path in stacks if _is_same(base / file, path)
    )
    return next(found, Path.cwd()).absolute()


def _project_folders(folder: Path) -> tuple[Path, ...]:
    """RELION runs in the project folder, which is the working one or holds the output."""
    return Path.cwd(), folder, *folder.absolute().parents


def project_name(path: Path) -> str:
    """A stack as RELION finds it from the working folder."""
    whole = Path(os.path.abspath(path))  # noqa: PTH100  Links stay, as projects link to their stacks.
    return str(whole.relative_to(Path.cwd()) if whole.is_relative_to(Path.cwd()) else whole)


def _is_same(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except (OSError, ValueError):
        return False


def _star(metadata: Metadata) -> str:
    """The table in RELION 3.1's form, with all that is known of its optics and no guess."""
    metadata = metadata.grouped()
    optics = metadata.optics
    assert optics is not None
    usual = {"rlnImageDimensionality": 2, "rlnOpticsGroup": 1}
    if not metadata.table.has("rlnDefocusU"):
        # RELION wants these even for images without a CTF. Zero stands for none.
        usual |= dict.fromkeys(OPTICS[:2], 0)
    missing = {name: np.full(len(optics), value) for name, value in usual.items() if not optics.has(name)}
    optics = optics.updated(missing) if missing else optics
    table = replace(metadata.table, name="particles")
    if not table.has("rlnOpticsGroup"):
        table = table.updated({"rlnOpticsGroup": optics.texts("rlnOpticsGroup")[:1] * len(table)})
    # RELION would lose origins in pixels without a word, so it is left to stop at the optics.
    shifted = table.has(*ORIGIN_PIXELS) and table.numbers(*ORIGIN_PIXELS).any()
    if optics.has(*_NEEDED_BY_RELION) or shifted:
        return tables_text(metadata.general, optics, table)
    # RELION then reads only the first block, and asks for what is missing.
    return tables_text(None, None, table) + tables_text(metadata.general, None, optics)


def tables_text(general: Table | None, optics: Table | None, table: Table) -> str:
    version = "" if optics is None else "# version 30001\n\n"
    return "".join(version + block.text() for block in (general, optics, table) if block is not None)
