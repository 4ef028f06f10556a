"""`orientlab sweep`: many runs from a TOML file."""

import logging
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn, TimeRemainingColumn

from orient_core.errors import InputError
from orient_core.runtime.arguments import as_path
from orient_core.runtime.parallel import thread_count
from orient_core.settings import SPECS
from orient_core.sweep import Row, Sweep, read_sweep, run_sweep
from orient_core.sweep.store import RESULTS
from orient_ui.cli.rows import print_rows

_SHOWN_FAILURES = 5


def sweep(
    file: Annotated[Path, typer.Argument(metavar="SWEEP.toml", help="Fixed settings, and lists to vary.")],
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder of results.csv. Runs in it are not repeated.")
    ],
    workers: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Local processes, which share the cores.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to send the runs to.")
    ] = None,
) -> None:
    """Run every combination of some settings. After a kill, the same command does only what is missing."""
    if scheduler is not None and (workers or not scheduler.strip()):
        raise InputError("Give either --workers N or --scheduler with an address like tcp://HOST:8786.")
    plan, out = read_sweep(as_path(file)), as_path(out)
    # Dask logs a traceback for each lost connection; the sweep reports those that matter in one line.
    logging.disable(logging.CRITICAL if scheduler else logging.NOTSET)
    console, computed = Console(stderr=True), list[Row]()
    columns = BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), TimeRemainingColumn()
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as progress:
        bar = progress.add_task("", total=None)

        def say(note: str) -> None:
            console.print(note, markup=False, highlight=False, emoji=False, soft_wrap=True)

        def start(missing: int, total: int) -> None:
            progress.reset(bar, total=total, completed=total - missing)
            say(f"Runs to do: {missing:,} of {total:,}.")
            if (workers or 1) > thread_count():
                say(f"--workers is lowered to {thread_count()}, the number of cores.")

        def advance(row: Row) -> None:
            computed.append(row)
            progress.advance(bar)

        rows = run_sweep(
            plan, out, workers=workers or 1, scheduler=scheduler, on_start=start, on_row=advance, on_note=say
        )
    _print_summary(plan, rows, len(computed), out / RESULTS)
    if all(row.error for row in rows):
        raise typer.Exit(1)


def _print_summary(plan: Sweep, rows: list[Row], computed: int, path: Path) -> None:
    failed = [row for row in rows if row.error]
    scored = [row for row in rows if row.figures.get("mse") is not None]
    best = min(scored, key=lambda row: row.figures["mse"], default=None)

    def describe(row: Row) -> str:
        return (
            ", ".join(f"{name}={SPECS[name].format(row.values[name])}" for name in plan.vary) or "the one run"
        )

    counts = (
        f"{computed - len(failed):,} computed, {len(rows) - computed:,} already done, {len(failed):,} failed"
    )
    print_rows(
        [
            ("Runs", f"{len(rows):,}: {counts}"),
            ("Lowest MSE", best and f"{best.figures['mse']:.3g} at {describe(best)}"),
            *(("Failed", f"{describe(row)}: {row.error}") for row in failed[:_SHOWN_FAILURES]),
            ("Results", path),
        ]
    )
