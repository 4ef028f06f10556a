"""The folder of a run's files, which is written whole or not at all."""

import os
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path

from orient_core.analysis import Analysis, Result
from orient_core.analysis.files import AVERAGES, CLASSES, HALVES, MAP, POSES, SELECTED, data_files
from orient_core.analysis.next_steps import NEXT_STEPS, next_steps_file
from orient_core.errors import InputError
from orient_core.io.writing import finish_replacing, locked, write_together
from orient_core.runtime.arguments import as_instance, as_path
from orient_core.settings import PATH_SETTINGS, Settings
from orient_core.storage.ownership import checksum, is_input, spare_copy, written_with
from orient_core.storage.saved_run import RUN_SUFFIX, run_bytes

RUN = f"run{RUN_SUFFIX}"
REPORT = "report.html"
_LOCK = ".orientlab-lock"
OUTPUTS = (POSES, RUN, MAP, SELECTED, *HALVES, *CLASSES, *AVERAGES, REPORT, NEXT_STEPS)


def output_names(settings: Settings) -> tuple[str, ...]:
    """The files that a run with these settings may write."""
    if settings.onto:
        return OUTPUTS
    refined = (MAP, SELECTED, REPORT, *HALVES, *CLASSES[: settings.classes * (settings.classes > 1)])
    averages = AVERAGES if settings.makes_averages else ()
    return (
        POSES,
        RUN,
        *(refined if settings.refine else ()),
        *averages,
        *([NEXT_STEPS] if settings.images else []),
    )


def earlier_outputs(folder: Path) -> tuple[str, ...]:
    """The files that a run is known to have written here before. Any other map.mrc is the user's own."""
    return written_with(folder / RUN, OUTPUTS)


@contextmanager
def holding(folder: Path) -> Iterator[None]:
    """Make a folder if need be, keep other commands out of it, and mend what a killed one left there."""
    made = []
    try:
        try:
            made = [each for each in (folder, *folder.parents) if not os.path.lexists(each)]
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", error)
            raise InputError(f"Cannot write to {folder} ({cause}): choose another folder.") from None
        busy = f"Another run is writing to {folder}: wait for it, or choose another folder."
        with locked(folder / _LOCK, busy, reentrant=True):
            finish_replacing(folder)
            yield
    finally:
        # A run that failed leaves no empty folder behind.
        with suppress(OSError, ValueError):
            for each in made:
                each.rmdir()


def _check_outputs(folder: Path, settings: Settings, force: bool) -> None:
    """Refuse before the run what would fail, or lose a file, after it."""
    targets = [folder / name for name in (*output_names(settings), *earlier_outputs(folder))]
    sources = [as_path(path) for name in PATH_SETTINGS for path in settings.paths(name)]
    for target in filter(os.path.exists, targets):
        if target.is_dir():
            raise InputError(f"{target} is a folder: choose another --out.")
        if not force:
            raise InputError(f"{target} exists: choose another --out, or add --force to overwrite it.")
        if any(os.path.exists(source) and source.samefile(target) for source in sources):  # noqa: PTH110
            raise InputError(f"{target} is an input of this run: choose another --out.")


@contextmanager
def reserved(folder: Path | None, settings: Settings, force: bool) -> Iterator[None]:
    """Hold the folder of `--out`, if there is one, from before a run until its files are written."""
    with holding(folder) if folder else nullcontext():
        if folder:
            _check_outputs(folder, settings, force)
        yield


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
    with holding(folder):
        replaceable = {*earlier_outputs(folder), *(files if overwrite else ())}
        replaceable = {name for name in replaceable if not is_input(folder / name, result)}
        changes: dict[Path, bytes | None] = {
            folder / name: files.get(name) for name in (*replaceable, *files)
        }
        for name in files.keys() - replaceable:
            changes |= spare_copy(folder / name)
        write_together(changes, folder)
    return [folder / name for name in OUTPUTS if name in files]


def run_files(
    analysis: Analysis, folder: Path | None = None, more: Mapping[str, bytes] | None = None
) -> dict[str, bytes]:
    """All of a run's files by name, for a `folder`. The saved run lists the others, and the `more`."""
    assert analysis.result is not None
    files = {name: make() for name, make in data_files(analysis, folder).items()} | dict(more or {})
    if analysis.result.settings.images and folder:
        files[NEXT_STEPS] = next_steps_file(analysis.result, folder)
    checksums = {name: checksum(content) for name, content in files.items()}
    return files | {RUN: run_bytes(analysis.result, checksums=checksums)}
