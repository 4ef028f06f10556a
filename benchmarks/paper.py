"""Regenerate the paper's four tables, with its figures beside ours.

Each run is appended to a log as it ends, so the same command resumes after a stop. The tables go to stdout.
"""

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from benchmarks.paper_tables import TABLES, Cell, Table, render
from benchmarks.report import OUT, data_file
from orient_core import InputError, Settings, run
from orient_core.pipeline.warmup import warm_up


def main(
    map: Annotated[str, typer.Option(help="A built-in map or a file. Default: the paper's.")] = "",
    trials: Annotated[int, typer.Option(min=1, help="Seeds to average; the paper has 10.")] = 1,
    scale: Annotated[float, typer.Option(min=0.002, max=4, help="Multiplies every K.")] = 1.0,
    sdr_k: Annotated[int, typer.Option(help="The largest K for sdr-admm.")] = 3000,
    only: Annotated[str, typer.Option(help="Some of synthetic,images,norm.")] = "synthetic,images,norm",
    log: Annotated[Path, typer.Option(help="Delete it to start afresh.")] = OUT / "paper.jsonl",
) -> None:
    base = Settings(map=map or data_file("maps/ribosome_50s.mrc"), detector="paper")
    tables = [table for table in TABLES if table.name in only.split(",")]
    done = _read_log(log)
    warm_up()
    found: dict[Cell, list[dict[str, Any]]] = {}
    for cell, settings, target in _plan(tables, base, trials, scale, sdr_k):
        key = json.dumps(settings.changed(), sort_keys=True)
        if key not in done:
            done[key] = _measure(settings, target)
            with log.open("a") as file:
                # The leading newline closes a line that a kill cut short.
                file.write("\n" + json.dumps([key, done[key]]))
            print(*cell, settings.seed, done[key], file=sys.stderr)
        found.setdefault(cell, []).append(done[key])
    print(render(tables, found, f"{Path(base.map).name}, {trials} trial{'s' * (trials > 1)}"))


def _plan(
    tables: list[Table], base: Settings, trials: int, scale: float, sdr_k: int
) -> Iterator[tuple[Cell, Settings, float | None]]:
    """Solvers come last, and the tables of one column together, so that they share images and lines."""
    runs = []
    for table in tables:
        for column, changes in enumerate(table.columns.values()):
            for solver in table.solvers:
                count = round(table.k * scale)
                count = min(count, sdr_k) if solver == "sdr-admm" else count
                for seed in range(trials):
                    settings = base.replace(k=count, seed=seed, solver=solver, **changes)
                    target = table.targets[column] if table.targets else None
                    runs.append((Cell(table.name, table.k, column, solver), settings, target))
    return iter(sorted(runs, key=lambda each: (each[1].seed, each[1].has_images, each[1].k, each[1].snr)))


def _measure(settings: Settings, target: float | None) -> dict[str, Any]:
    result = run(settings)
    reached = (
        point.seconds for point in result.trace if target and point.mse is not None and point.mse <= target
    )
    seconds = result.seconds["init" if settings.solver == "eig" else "solve"]
    return {
        "k": result.k,
        "mse": result.mse,
        "seconds": seconds,
        "to_target": next(reached, None),
        "stop_reason": result.stop_reason,
    }


def _read_log(log: Path) -> dict[str, dict[str, Any]]:
    log.parent.mkdir(parents=True, exist_ok=True)
    done = {}
    for line in log.read_text().splitlines() if log.exists() else []:
        try:
            key, row = json.loads(line)
        except ValueError:
            continue
        done[key] = row
    return done


if __name__ == "__main__":
    try:
        typer.run(main)
    except InputError as error:
        sys.exit(str(error))
