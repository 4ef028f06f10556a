"""A run's STAR files: from its images, or from the tables that it kept when it let go of them."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from orient_core.average.poses import in_plane_poses
from orient_core.data import Array
from orient_core.errors import InputError
from orient_core.io.export import particles_text, star_text
from orient_core.io.metadata import ANGLES, Metadata
from orient_core.io.opening import is_confined
from orient_core.io.poses import to_euler
from orient_core.io.stacks import locate_images
from orient_core.io.star import parse_tables
from orient_core.pipeline.result import Result

POSES = "poses.star"
CLASSIFIED = "averages_data.star"


def poses_text(
    result: Result, folder: Path | None = None, rows: Array | None = None, kept: Array | None = None
) -> str:
    """Every image of a run that has poses, or its `rows`, with what refinement found of each.

    (K,) `kept` overrules which images are no junk.
    """
    assert result.rotations is not None
    columns = result.sorting.columns(kept) if result.sorting else {}
    saved = _saved(result, POSES, len(result.rotations), folder)
    if saved is None:
        return star_text(result.rotations, result.stack, result.shifts, rows, columns, folder)
    angles = dict(zip(ANGLES, to_euler(result.rotations).T, strict=True))
    saved = replace(saved, table=saved.table.updated(angles | columns))
    return particles_text(saved if rows is None else saved.take(rows), folder)


def selected_text(result: Result, kept: Array | None = None, folder: Path | None = None) -> str:
    """The images of a refined run that are no junk, or else those that (K,) `kept` marks."""
    assert result.sorting is not None
    kept = result.sorting.classes > 0 if kept is None else kept
    return poses_text(result, folder, np.flatnonzero(kept), kept)


def classified_text(result: Result, folder: Path | None = None) -> str:
    """Every image with its 2D class, and its angle and shift to that."""
    averages = result.averages
    assert averages is not None
    if saved := _saved(result, CLASSIFIED, len(averages.classes), folder):
        return particles_text(saved, folder)
    columns = {"rlnClassNumber": averages.classes}
    return star_text(in_plane_poses(averages), averages.stack, averages.shifts, None, columns, folder)


def keep_tables(result: Result) -> dict[str, bytes]:
    """What a run needs to write its STAR files without its images."""
    if result.rotations is None or not (result.stack or result.tables):
        return {}
    texts = {POSES: poses_text(result)} | ({CLASSIFIED: classified_text(result)} if result.averages else {})
    return {name: text.encode(errors="surrogateescape") for name, text in texts.items()}


def image_names(result: Result) -> list[str] | None:
    if result.stack:
        return result.stack.source and result.stack.source.image_names()
    saved = _saved(result, POSES, result.k, None)
    return saved.image_names() if saved else None


def _saved(result: Result, name: str, count: int | None, folder: Path | None) -> Metadata | None:
    """For a file that is to lie in `folder`, the stacks are looked for where the run read them."""
    if result.stack or name not in result.tables:
        return None
    lines = result.tables[name].decode(errors="surrogateescape").split("\n")
    blocks = {table.name: table for table in parse_tables(lines, f"The saved run's {name}")}
    if len(blocks.get("particles", ())) != count:
        raise InputError(f"The saved run's {name} is damaged: copy or download the run again.")
    metadata = Metadata(blocks["particles"], blocks.get("optics"), blocks.get("general"))
    if folder and result.settings.images and not is_confined():
        with suppress(InputError):
            return locate_images(metadata, Path(result.settings.images).expanduser().parent).metadata
    return metadata
