"""Bring a saved run of format 1 or 2 to format 3. Those kept their exports, but no ids, offsets or model."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from orient_core.data import Array
from orient_core.errors import InputError
from orient_core.io import read_lines
from orient_core.io.metadata import Metadata
from orient_core.io.names import match_names, split_image_name
from orient_core.io.opening import fingerprint, is_confined
from orient_core.io.stacks import ImageFile, locate_images
from orient_core.prepare import choose_rows
from orient_core.runtime.arguments import as_path
from orient_core.runtime.streams import stream
from orient_core.settings import Settings
from orient_core.storage.fields import Fields, RunHeader, SavedImages, SavedPreparation, require

OLD_TABLES = ("poses.star", "averages_data.star")
_UNKNOWN_ROWS = (
    "This run's input was not found, so its particles are numbered in order and not by their rows."
)


def migrate(
    fields: Fields, arrays: dict[str, Array], tables: dict[str, Metadata | None], place: Path | None
) -> tuple[SavedImages, Metadata]:
    """Completes the fields and the arrays in place. `place` is the folder that the saved run lies in."""
    settings = RunHeader.of(fields).settings
    poses, classified = (tables.get(name) for name in OLD_TABLES)
    # The first releases saved no table, but this one always did.
    require(poses or not settings.images or fields.versions.get("orientlab") != "0.3.0")
    posed = np.ones(fields.k, bool)
    members = arrays.get("average_members")
    if members is not None and len(members) > fields.k:
        posed = arrays["average_ranks"][members[:, 0].astype(int) - 1, 1] > 0
    metadata = (poses if posed.all() else classified) or Metadata.blank(len(posed))
    require(len(metadata) == len(posed))
    if not posed.all():
        others = {name: name for name in metadata.table.columns if name != "rlnClassNumber"}
        metadata = (
            Metadata(metadata.table.renamed(others), metadata.optics, metadata.general)
            if others
            else metadata
        )

    zoom = _prepare(fields, arrays, metadata, settings)
    shifts = arrays.get("shifts", 0) if posed.all() or members is None else members[:, 2:]
    origins = metadata.origins()
    offsets = np.zeros((len(posed), 2)) if origins is None else -origins / zoom[:, None] - shifts
    name = settings.data_files[0] if settings.data_files else "simulated"
    file = None if settings.is_simulated else _find_input(name, place)
    ids, count = _ids(settings, metadata, file)
    if settings.k and not settings.is_simulated and count is None:
        fields.notes += (_UNKNOWN_ROWS,)
    arrays["particles"] = np.column_stack([ids, posed, offsets, zoom])
    images = SavedImages([(name, count or int(ids[-1]) + 1, fingerprint(file) if file else "")])
    if file and settings.images:
        with suppress(InputError):
            stacks = locate_images(metadata, file.parent).metadata.stacks
            images.stacks = {name: (str(path), fingerprint(path)) for name, path in stacks.items()}
    return images, metadata


def _prepare(fields: Fields, arrays: dict[str, Array], metadata: Metadata, settings: Settings) -> Array:
    """Note what the mean image tells of the preparation. Returns each particle's zoom."""
    if not fields.mean_image_width:
        return np.ones(len(metadata))
    unit = fields.mean_image_width / len(arrays["mean_image"])
    sizes = metadata.pixel_sizes()
    zoom = unit / (sizes if sizes is not None and fields.mean_image_in_angstrom else np.ones(len(metadata)))
    boxes = metadata.values("rlnImageSize")
    fields.preparation = SavedPreparation(
        pixel_size=unit if fields.mean_image_in_angstrom else None,
        zoom=float(zoom[0]),
        width=len(arrays["mean_image"]) if boxes is None else int(boxes[0]),
        has_ctf=metadata.has_defocus or (settings.ctf and settings.is_simulated),
        level=None,
        inverted=False,
    )
    for each in fields.classes:
        each.diameter = (fields.diameter or 0) / unit
    return zoom


def _find_input(name: str, place: Path | None) -> Path | None:
    """A relative path began at the working folder of the run, which the saved run usually lies below."""
    if is_confined():
        return None
    folders = [place, *place.parents] if place else [Path.cwd()]
    paths = (folder / as_path(name) for folder in folders)
    return next((path for path in paths if fingerprint(path)), None)


def _ids(settings: Settings, metadata: Metadata, file: Path | None) -> tuple[Array, int | None]:
    """Each particle's row in its file, and the rows of that file if the first are certain."""
    names = metadata.image_names()
    found = None
    with suppress(InputError):
        if names and all(split_image_name(name)[1] == Path(settings.data_files[0]).name for name in names):
            rows = np.array([split_image_name(name)[0] for name in names])
            found = rows, int(rows.max()) + 1
        elif file and names:
            source = ImageFile(file)
            found = match_names(names, source.metadata.image_names() or ()), source.count
        elif file:
            count = len(read_lines(file, settings.n_theta)) if settings.lines else ImageFile(file).count
            found = (
                choose_rows(count, settings.k, settings.exclude, stream(settings.seed, "subset"), "", True),
                count,
            )
    if found and len(found[0]) == len(metadata) and (np.diff(found[0], prepend=-1) > 0).all():
        return found
    return np.setdiff1d(np.arange(len(metadata) + len(settings.exclude)), settings.exclude)[
        : len(metadata)
    ], None
