"""The folder of a run's files, which is written whole or not at all."""

from collections.abc import Mapping
from pathlib import Path

from orient_core.analysis import Analysis, Result
from orient_core.analysis.files import AVERAGES, CLASSES, HALVES, MAP, POSES, SELECTED, data_files
from orient_core.errors import InputError
from orient_core.io.opening import write_together
from orient_core.runtime.arguments import as_instance, as_path
from orient_core.settings import Settings
from orient_core.storage.ownership import checksum, is_input, spare_copy, written_with
from orient_core.storage.saved_run import RUN_SUFFIX, run_bytes

RUN = f"run{RUN_SUFFIX}"
REPORT = "report.html"
OUTPUTS = (POSES, RUN, MAP, SELECTED, *HALVES, *CLASSES, *AVERAGES, REPORT)


def output_names(settings: Settings) -> tuple[str, ...]:
    """The files that a run with these settings may write."""
    if settings.onto:
        return OUTPUTS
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
    analysis = Analysis.of_run(as_instance(result, "result", Result))
    files = run_files(analysis, folder, {REPORT: report} if report else None)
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
    analysis: Analysis, folder: Path | None = None, more: Mapping[str, bytes] | None = None
) -> dict[str, bytes]:
    """All of a run's files by name, for a `folder`. The saved run lists the others, and the `more`."""
    assert analysis.result is not None
    files = {name: make() for name, make in data_files(analysis, folder).items()} | dict(more or {})
    checksums = {name: checksum(content) for name, content in files.items()}
    return files | {RUN: run_bytes(analysis.result, checksums=checksums)}
