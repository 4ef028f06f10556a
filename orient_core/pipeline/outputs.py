"""The files that a run gives: poses, the selection without junk, maps and the saved run."""

from collections.abc import Mapping
from pathlib import Path

from orient_core.errors import InputError
from orient_core.io import map_bytes
from orient_core.io.averages import averages_text
from orient_core.io.maps import stack_bytes
from orient_core.io.opening import write_together
from orient_core.pipeline.ownership import checksum, is_input, spare_copy, written_with
from orient_core.pipeline.result import Result
from orient_core.pipeline.saved_run import RUN_SUFFIX, run_bytes
from orient_core.pipeline.tables import (
    CLASSIFIED,
    POSES,
    classified_text,
    poses_text,
    selected_text,
)
from orient_core.runtime.arguments import as_instance, as_path
from orient_core.settings import MAX_CLASSES, Settings

SELECTED = "selected.star"
RUN = f"run{RUN_SUFFIX}"
MAP = "map.mrc"
REPORT = "report.html"
HALVES = ("half1.mrc", "half2.mrc")
CLASSES = tuple(f"class{number:03}.mrc" for number in range(1, MAX_CLASSES + 1))
AVERAGES = ("averages.mrcs", "averages.star", CLASSIFIED)
OUTPUTS = (POSES, RUN, MAP, SELECTED, *HALVES, *CLASSES, *AVERAGES, REPORT)


def class_files(result: Result, folder: Path | None = None) -> dict[str, bytes]:
    """The averages, their table, and the table of the images with the class, angle and shift of each."""
    averages = result.averages
    if averages is None:
        return {}
    box = averages.images.shape[-1]
    table = averages_text(
        Path(folder or "", AVERAGES[0]), averages.counts, averages.kept, box, averages.pixel_size
    )
    stack = stack_bytes(averages.images, averages.pixel_size)
    return dict(
        zip(AVERAGES, (stack, _encoded(table), _encoded(classified_text(result, folder))), strict=True)
    )


def _encoded(text: str) -> bytes:
    return text.encode(errors="surrogateescape")


def output_names(settings: Settings) -> tuple[str, ...]:
    """The files that a run with these settings may write."""
    refined = (MAP, SELECTED, REPORT, *HALVES, *CLASSES[: settings.classes * (settings.classes > 1)])
    return POSES, RUN, *(refined if settings.refine else ()), *(AVERAGES if settings.makes_averages else ())


def earlier_outputs(folder: Path) -> tuple[str, ...]:
    """The files that a run is known to have written here before. Any other map.mrc is the user's own."""
    return written_with(folder / RUN, OUTPUTS)


def write_run(
    folder: str | Path, result: Result, overwrite: bool = False, report: bytes | None = None
) -> list[Path]:
    """Write all of a run's files, or none. Those that an earlier run left there, and this one lacks, go.

    Args:
        folder: Where to write; it is made if need be.
        result: A run that has poses.
        overwrite: Replace a file of your own that is in the way. By default it is kept, under a name like
            `poses.before1.star`. An input of the run is always kept.
        report: The content of a report.html to write with them.

    Returns:
        The files written.

    Raises:
        InputError: The run has no poses, or the folder cannot be written. Nothing in it has then changed.
    """
    folder = as_path(folder, "folder")
    files = run_files(as_instance(result, "result", Result), folder, {REPORT: report} if report else None)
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


def run_files(
    result: Result, folder: Path | None = None, more: Mapping[str, bytes] | None = None
) -> dict[str, bytes]:
    """All of a run's files by name, for a `folder`. The saved run lists the others, and the `more`."""
    files = _data_files(result, folder) | dict(more or {})
    checksums = {name: checksum(content) for name, content in files.items()}
    return files | {RUN: run_bytes(result, checksums=checksums)}


def _data_files(result: Result, folder: Path | None) -> dict[str, bytes]:
    if result.rotations is None:
        return {}
    files = {POSES: _encoded(poses_text(result, folder))}
    if result.sorting:
        files[SELECTED] = _encoded(selected_text(result, folder=folder))
    files |= class_files(result, folder)
    if found := result.reconstruction:
        files[MAP] = map_bytes(found.density)
        files.update(zip(HALVES, map(map_bytes, found.halves or ()), strict=False))
    for name, each in zip(CLASSES, result.classes if len(result.classes) > 1 else (), strict=False):
        if each.reconstruction:
            files[name] = map_bytes(each.reconstruction.density)
    return files
