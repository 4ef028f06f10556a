"""All the files of a run together, and how to go on from them."""

import io
import zipfile
from pathlib import Path

from orient_core.analysis import Analysis
from orient_core.analysis.files import MAP, POSES, SELECTED
from orient_core.analysis.result import Result
from orient_core.runtime.arguments import as_instance
from orient_core.storage.folder import REPORT, run_files, write_run
from orient_ui.report.findings import diameter_text

GUIDE = "README.txt"


def run_report(result: Result) -> str:
    """A run's report, as one HTML page that works offline.

    Args:
        result: A run that has poses.

    Returns:
        The text of report.html.

    Raises:
        InputError: The run has no poses.
    """
    # Loaded here, so that a run without a report starts without the plotting library.
    from orient_ui.report.document import report_html
    from orient_ui.report.subject import Subject

    return report_html(Subject.of_run(as_instance(result, "result", Result)))


def export_run(folder: str | Path, result: Result, overwrite: bool = False) -> list[Path]:
    """Write all that `orientlab run --out` does: the files of `write_run`, and a refined run's report.

    Args:
        folder: Where to write; it is made if need be.
        result: A run that has poses. It may have been opened with `load_run`, or flipped with `flip_run`.
        overwrite: As for `write_run`.

    Returns:
        The files written.

    Raises:
        InputError: The run has no poses, or the folder cannot be written. Nothing in it has then changed.
    """
    return write_run(folder, result, overwrite, _report(result).get(REPORT))


def run_zip(result: Result) -> bytes:
    """The same files as a zip archive, with a README.txt on how to go on from them.

    Args:
        result: A run that has poses.

    Returns:
        The archive's content.

    Raises:
        InputError: The run has no poses.
    """
    files = run_files(Analysis.of_run(as_instance(result, "result", Result)), more=_report(result))
    guide = "\n\n".join(going_on(result)).replace("`", "") + "\n"
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, data in (files | {GUIDE: guide.encode()}).items():
            archive.writestr(name, data)
            # By default only its owner could read an unpacked file.
            archive.getinfo(name).external_attr = 0o100644 << 16
    return content.getvalue()


def going_on(result: Result) -> list[str]:
    """Paragraphs of Markdown, which hold no text of a user's."""
    state = "The hand was flipped after the run" if result.flipped else "The hand is a guess"
    hand = (
        f"{state}, and is the same in all of these files. If it proves wrong, switch Flip hand in the Lab, "
        "or run `orientlab export run.olrun --out other --flip-hand`."
    )
    if not result.settings.images:
        return [
            f"`{POSES}` holds the poses. This run has no files of images for another program to read.",
            hand,
        ]
    table = SELECTED if result.sorting else POSES
    symmetry = result.symmetry
    metadata = result.table.metadata if result.table else None
    ctf = " --ctf" if metadata and metadata.has_defocus else ""
    mask = f"a mask a little wider than {diameter_text(result)}" if result.diameter else "a mask that fits"
    volume = f", and `{MAP}` with Import 3D Volumes" if result.reconstruction else ""
    largest = " It holds all classes: pick one with Subset selection." * (len(result.classes) > 1)
    return [
        f"Unpack these files into a new folder `orientlab` in the project that holds your images. `{table}` "
        f"lists the particles with their poses.{largest}",
        "In RELION, make a reference at the full size of the images:",
        f"`relion_reconstruct --i orientlab/{table} --o orientlab/reference.mrc --sym {symmetry}{ctf}`",
        f"Then run 3D auto-refine on `{table}` and that reference, with the symmetry {symmetry} and {mask}.",
        f"In cryoSPARC, read `{table}` with Import Particle Stack{volume}. Then run Homogeneous Refinement.",
        hand,
    ]


def _report(result: Result) -> dict[str, bytes]:
    refined = as_instance(result, "result", Result).sorting is not None
    return {REPORT: run_report(result).encode(errors="replace")} if refined else {}
