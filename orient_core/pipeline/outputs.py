"""The files that a run gives: poses, the selection without junk, maps and the saved run."""

from pathlib import Path

import numpy as np

from orient_core.average import Averages
from orient_core.average.poses import in_plane_poses
from orient_core.data import Array
from orient_core.errors import InputError
from orient_core.io import map_bytes, star_text
from orient_core.io.averages import averages_text
from orient_core.io.maps import stack_bytes
from orient_core.io.opening import write_together
from orient_core.pipeline.ownership import checksum, is_input, spare_copy, written_with
from orient_core.pipeline.result import Result
from orient_core.pipeline.saved_run import RUN_SUFFIX, run_bytes
from orient_core.runtime.arguments import as_instance, as_path
from orient_core.settings import MAX_CLASSES, Settings

POSES, SELECTED, RUN, MAP = "poses.star", "selected.star", f"run{RUN_SUFFIX}", "map.mrc"
HALVES = ("half1.mrc", "half2.mrc")
CLASSES = tuple(f"class{number:03}.mrc" for number in range(1, MAX_CLASSES + 1))
AVERAGES = ("averages.mrcs", "averages.star", "averages_data.star")
OUTPUTS = (POSES, RUN, MAP, SELECTED, *HALVES, *CLASSES, *AVERAGES)


def poses_text(result: Result, folder: Path | None = None) -> str:
    """Every image of a run that has poses, with what refinement found of it."""
    assert result.rotations is not None
    return star_text(result.rotations, result.stack, result.shifts, None, result.star_columns(), folder)


def selected_text(result: Result, kept: Array | None = None, folder: Path | None = None) -> str:
    """The images of a refined run that are no junk, or else those that (K,) `kept` marks."""
    assert result.rotations is not None and result.sorting is not None
    kept = result.sorting.classes > 0 if kept is None else kept
    return star_text(
        result.rotations,
        result.stack,
        result.shifts,
        np.flatnonzero(kept),
        result.sorting.columns(kept),
        folder,
    )


def average_files(averages: Averages, folder: Path | None = None) -> dict[str, bytes]:
    """The averages, their table, and the table of the images with the class, angle and shift of each."""
    box, columns = averages.images.shape[-1], {"rlnClassNumber": averages.classes}
    stack = Path(folder or "", AVERAGES[0])
    tables = (
        averages_text(stack, averages.counts, averages.kept, box, averages.pixel_size),
        star_text(in_plane_poses(averages), averages.stack, averages.shifts, None, columns, folder),
    )
    texts = (table.encode(errors="surrogateescape") for table in tables)
    return dict(zip(AVERAGES, (stack_bytes(averages.images, averages.pixel_size), *texts), strict=True))


def output_names(settings: Settings) -> tuple[str, ...]:
    """The files that a run with these settings may write."""
    refined = (MAP, SELECTED, *HALVES, *CLASSES[: settings.classes * (settings.classes > 1)])
    return POSES, RUN, *(refined if settings.refine else ()), *(AVERAGES if settings.makes_averages else ())


def earlier_outputs(folder: Path) -> tuple[str, ...]:
    """The files that a run is known to have written here before. Any other map.mrc is the user's own."""
    return written_with(folder / RUN, OUTPUTS)


def write_run(folder: str | Path, result: Result, overwrite: bool = False) -> list[Path]:
    """Write all of a run's files, or none. Those that an earlier run left there, and this one lacks, go.

    Args:
        folder: Where to write; it is made if need be.
        result: A run that has poses.
        overwrite: Replace a file of your own that is in the way. By default it is kept, under a name like
            `poses.before1.star`. An input of the run is always kept.

    Returns:
        The files written.

    Raises:
        InputError: The run has no poses, or the folder cannot be written. Nothing in it has then changed.
    """
    folder = as_path(folder, "folder")
    files = _run_files(as_instance(result, "result", Result), folder)
    files[RUN] = run_bytes(result, checksums={name: checksum(content) for name, content in files.items()})
    replaceable = {*earlier_outputs(folder), *(files if overwrite else ())}
    replaceable = {name for name in replaceable if not is_input(folder / name, result)}
    changes: dict[Path, bytes | None] = {folder / name: files.get(name) for name in (*replaceable, *files)}
    for name in files.keys() - replaceable:
        changes |= spare_copy(folder / name)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write to {folder} ({error.strerror}): choose another folder.") from None
    write_together(changes)
    return [folder / name for name in OUTPUTS if name in files]


def _run_files(result: Result, folder: Path) -> dict[str, bytes]:
    """All but the saved run."""
    if result.rotations is None:
        return {}
    files = {POSES: poses_text(result, folder).encode(errors="surrogateescape")}
    if result.sorting:
        files[SELECTED] = selected_text(result, folder=folder).encode(errors="surrogateescape")
    if result.averages:
        files |= average_files(result.averages, folder)
    if found := result.reconstruction:
        files[MAP] = map_bytes(found.density)
        files.update(zip(HALVES, map(map_bytes, found.halves or ()), strict=False))
    for name, each in zip(CLASSES, result.classes if len(result.classes) > 1 else (), strict=False):
        if each.reconstruction:
            files[name] = map_bytes(each.reconstruction.density)
    return files
