"""`orientlab sweep`: many runs from a TOML file."""

from pathlib import Path
from typing import Annotated

import typer

from orient_core.errors import InputError


def sweep(
    file: Annotated[
        Path, typer.Argument(metavar="SWEEP.toml", help="Fixed settings, lists to vary, ranges to search.")
    ],
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder of results.csv. Runs in it are not repeated.")
    ],
    workers: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Local processes, which share the cores.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to send the runs to.")
    ] = None,
    target: Annotated[str | None, typer.Option(metavar="MSE", help="The MSE that a race times.")] = None,
) -> None:
    """Run every combination of some settings, a search or a race. After a kill, it does what is missing."""
    if scheduler is not None and (workers or not scheduler.strip()):
        raise InputError("Give either --workers N or --scheduler with an address like tcp://HOST:8786.")
    from orient_ui.cli.sweeping import sweep_aloud

    sweep_aloud(file, out, workers, scheduler, target)
