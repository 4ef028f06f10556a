"""`orientlab watch`: follow particles while they are written."""

from pathlib import Path
from typing import Annotated, Any

import typer

from orient_core.settings import FOLLOWER_SETTINGS
from orient_ui.cli.flags import Comment, Grid, Sample, Title, add_flags, given_values
from orient_ui.report.labels import Labels


def watch(
    path: Annotated[
        Path, typer.Argument(metavar="PATH", help="A growing table of particles, or a RELION Extract folder.")
    ],
    out: Annotated[
        Path,
        typer.Option(metavar="DIR", help="Keep status.json and the run's files here, and resume from it."),
    ],
    until_idle: Annotated[
        str | None, typer.Option(metavar="SECONDS", help="End once nothing has come for so long.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the last status and nothing else.")] = False,
    title: Title = None,
    sample: Sample = None,
    grid: Grid = None,
    comment: Comment = None,
    **given: Any,
) -> None:
    """Follow a collection, and say whether to wait, continue, tilt or stop."""
    from orient_ui.cli.following import follow_aloud

    labels = Labels.of(title=title, sample=sample, grid=grid, comment=comment)._asdict()
    follow_aloud(path, out, until_idle, as_json, given_values(given), labels)


add_flags(watch, FOLLOWER_SETTINGS)
