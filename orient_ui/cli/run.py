"""`orientlab run`: one experiment."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from orient_core.errors import InputError
from orient_core.runtime.arguments import as_path
from orient_core.settings import SPECS
from orient_core.solvers.registry import declared_parameters
from orient_ui.cli.flags import Comment, Grid, Sample, Title, add_flags, given_values
from orient_ui.report.labels import Labels


def run(
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="Write poses.star, the saved run and, after refinement, the maps and a report.",
        ),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Overwrite files in --out.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")] = False,
    title: Title = None,
    sample: Sample = None,
    grid: Grid = None,
    comment: Comment = None,
    **given: Any,
) -> None:
    """Find the orientations of simulated images, your own images, or given common lines."""
    from orient_core.pipeline.defaults import asked_settings
    from orient_core.pipeline.experiment import run as run_experiment
    from orient_core.storage.folder import reserved
    from orient_ui.cli.report import print_result, stage_bars
    from orient_ui.report import export_run

    settings = asked_settings(None, given_values(given))
    labels = Labels.of(title=title, sample=sample, grid=grid, comment=comment)._asdict()
    if any(labels.values()) and not out:
        raise InputError("A title, sample, grid or comment labels the report: give --out for it.")
    folder = out and as_path(out)
    is_seen = sys.stderr.isatty()
    with reserved(folder, settings, force):
        with stage_bars() as show:
            # Only the bars and the saved run show the score of every pass.
            result = run_experiment(
                settings, on_update=show if is_seen else None, watch=bool(folder) or is_seen
            )
        written: list[Path] = []
        try:
            written = export_run(folder, result, overwrite=force, **labels) if folder else []
        finally:
            # A full disk must not cost the result too.
            if as_json:
                print(json.dumps(result.summary() | {"files": list(map(str, written))}))
            else:
                print_result(result, written)


def add_run_flags() -> None:
    """Call it again once users' solvers have declared their parameters."""
    add_flags(run, [*SPECS, *declared_parameters()])


add_run_flags()
