"""`orientlab export`: the files of a saved run."""

from pathlib import Path
from typing import Annotated

import typer

from orient_core.errors import InputError
from orient_core.runtime.arguments import as_path
from orient_ui.cli.flags import Comment, Grid, Sample, Title
from orient_ui.cli.rows import print_rows
from orient_ui.report.labels import Labels


def export(
    saved: Annotated[Path, typer.Argument(metavar="RUN.olrun", help="A saved run.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Write the run's files here.")],
    flip_hand: Annotated[
        bool, typer.Option("--flip-hand", help="Mirror the maps, and the poses with them.")
    ] = False,
    force: Annotated[bool, typer.Option("--force", help="Overwrite files in --out.")] = False,
    title: Title = None,
    sample: Sample = None,
    grid: Grid = None,
    comment: Comment = None,
) -> None:
    """Write the files of a saved run, as `run --out` does, all in one hand."""
    from orient_core.pipeline.hand import flip_run
    from orient_core.storage.folder import RUN, reserved
    from orient_core.storage.saved_run import load_run
    from orient_ui.report import export_run

    labels = Labels.of(title=title, sample=sample, grid=grid, comment=comment)._asdict()
    saved = as_path(saved)
    result = load_run(saved)
    folder = as_path(out)
    if (folder / RUN).exists() and (folder / RUN).samefile(saved):
        raise InputError(f"{folder} holds the saved run itself: choose another --out.")
    with reserved(folder, result.settings, force):
        written = export_run(folder, flip_run(result) if flip_hand else result, overwrite=force, **labels)
    print_rows(("Wrote", path) for path in written)
