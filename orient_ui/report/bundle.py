"""All the files of a run together."""

import io
import zipfile
from collections.abc import Mapping
from functools import partial
from pathlib import Path

from orient_core.analysis import Analysis
from orient_core.analysis.files import MAP, Files, oriented_stack
from orient_core.analysis.next_steps import next_steps_file
from orient_core.analysis.result import Result
from orient_core.errors import InputError
from orient_core.io import map_bytes
from orient_core.io.writing import Content
from orient_core.pipeline.exporting import Simulation
from orient_core.runtime.arguments import as_instance
from orient_core.settings import MAX_STACK_BYTES, Settings
from orient_core.storage.folder import REPORT, run_files, write_run
from orient_ui.report.labels import Labels

GUIDE = "README.txt"


def run_report(result: Result, **labels: str | None) -> str:
    """A run's report, as one HTML page that works offline.

    Args:
        result: A run that has poses.
        **labels: The report's `title`, `sample`, `grid` and `comment`.

    Returns:
        The text of report.html.

    Raises:
        InputError: The run has no poses.
    """
    # Loaded here, so that a run without a report starts without the plotting library.
    from orient_ui.report.asked import Asked
    from orient_ui.report.document import report_html
    from orient_ui.report.subject import Subject

    return report_html(
        Subject.of_run(as_instance(result, "result", Result)), Asked(labels=Labels.of(**labels))
    )


def export_run(
    folder: str | Path, result: Result, overwrite: bool = False, **labels: str | None
) -> list[Path]:
    """Write all that `orientlab run --out` does: the files of `write_run`, and a refined run's report.

    Args:
        folder: Where to write; it is made if need be.
        result: A run that has poses. It may have been opened with `load_run`, or flipped with `flip_run`.
        overwrite: As for `write_run`.
        **labels: As for `run_report`.

    Returns:
        The files written.

    Raises:
        InputError: The run has no poses, or the folder cannot be written. Nothing in it has then changed.
    """
    return write_run(folder, result, overwrite, _report(result, labels).get(REPORT))


def run_zip(result: Result, **labels: str | None) -> bytes:
    """The same files as a zip archive, with a README.txt on how to go on from them.

    A run without refinement gets the map of its poses too, while its images are at hand.

    Args:
        result: A run that has poses.
        **labels: As for `run_report`.

    Returns:
        The archive's content.

    Raises:
        InputError: The run has no poses.
    """
    more = {name: make() for name, make in further_files(as_instance(result, "result", Result)).items()}
    files = run_files(
        Analysis.of_run(as_instance(result, "result", Result)), more=_report(result, labels) | more
    )
    return _zipped(files | {GUIDE: next_steps_file(result, None)}, zipfile.ZIP_DEFLATED)


def simulation_zip(settings: Settings) -> bytes:
    """What `orientlab simulate` writes. Noise does not shrink, so it is not packed."""
    if 4 * settings.count * settings.box**2 > MAX_STACK_BYTES:
        raise InputError("These images are too many for a download: write them with orientlab simulate.")
    return _zipped(Simulation(settings).files(), zipfile.ZIP_STORED)


def _zipped(files: Mapping[str, Content], method: int) -> bytes:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", method, compresslevel=1) as archive:
        for name, data in files.items():
            archive.writestr(name, data if isinstance(data, bytes) else b"".join(data))
            # By default only its owner could read an unpacked file.
            archive.getinfo(name).external_attr = 0o100644 << 16
    return content.getvalue()


def further_files(result: Result) -> Files:
    """What the Lab shows of a run beyond the files of `--out`."""
    files: Files = {}
    if result.reconstruction is None and result.stack is not None:
        files[MAP] = partial(_map_of_poses, result)
    if stack := oriented_stack(result):
        files[stack.name] = stack.read_bytes
    return files


def _map_of_poses(result: Result) -> bytes:
    # Loaded here, as only the zip needs it.
    from orient_ui.figures.maps import reconstructed

    return map_bytes(reconstructed(result).density)


def _report(result: Result, labels: Mapping[str, str | None]) -> dict[str, bytes]:
    """A run of lines alone gets one only if the user labelled it."""
    is_wanted = as_instance(result, "result", Result).sorting is not None or any(labels.values())
    return {REPORT: run_report(result, **labels).encode(errors="replace")} if is_wanted else {}
