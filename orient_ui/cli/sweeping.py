"""A sweep in the terminal: a bar on stderr, and its answers on stdout."""

import logging
import math
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

import typer
from tqdm import tqdm

from orient_core.errors import InputError
from orient_core.io.writing import write_output
from orient_core.runtime.arguments import as_path
from orient_core.runtime.parallel import thread_count
from orient_core.settings import SPECS
from orient_core.sweep import Row, Study, Sweep, answer_sweep, read_sweep, run_sweep
from orient_core.sweep.answers import read_place, score_text
from orient_core.sweep.conditions import CONDITIONS
from orient_core.sweep.store import RESULTS
from orient_core.sweep.study import error_of, time_of
from orient_ui.cli.rows import print_rows
from orient_ui.compare.latex import latex_text
from orient_ui.compare.plan import Plan
from orient_ui.compare.race import Race
from orient_ui.compare.table import TARGET, csv_text, tabulate
from orient_ui.compare.verdict import result_texts, shown_table

_SHOWN_FAILURES = 5
_EARLIER = "An earlier release of OrientLab finished this sweep. To run it with this one, give another --out."


def sweep_aloud(
    file: Path, out: Path, workers: int | None, scheduler: str | None, target: str | None
) -> None:
    plan, out = read_sweep(as_path(file)), as_path(out)
    wanted = TARGET.parse("--target", target)
    if wanted and not plan.entrants:
        raise InputError("--target is for a race: give the file [[entrants]], or leave it out.")
    # Dask logs a traceback for each lost connection; the sweep reports those that matter in one line.
    logging.disable(logging.CRITICAL if scheduler else logging.NOTSET)
    computed: list[Row] = []
    with tqdm(unit="run", leave=False, disable=None) as bar:

        def say(note: str) -> None:
            bar.write(note, sys.stderr)

        def start(missing: int, total: int) -> None:
            bar.reset(missing)
            say(f"Runs to do: {missing:,} of {total:,}.")
            if (workers or 1) > thread_count():
                say(f"--workers is lowered to {thread_count()}, the number of cores.")

        def advance(row: Row) -> None:
            computed.append(row)
            bar.update()

        rows = run_sweep(
            plan, out, workers=workers or 1, scheduler=scheduler, on_start=start, on_row=advance, on_note=say
        )
    found = (
        _race_rows(Race(Plan("Race", plan), tuple(rows)), wanted, out)
        if plan.entrants
        else _answer_rows(plan, rows)
    )
    _print_summary(plan, rows, len(computed), found, out / RESULTS)
    if all(row.error for row in rows):
        raise typer.Exit(1)


def _print_summary(
    plan: Sweep, rows: list[Row], computed: int, found: list[tuple[str, str]], path: Path
) -> None:
    failed = [row for row in rows if row.error]
    names = [*(plan.search.ranges if plan.search else ()), *(["solver"] if plan.entrants else ()), *plan.vary]
    counts = (
        f"{computed - len(failed):,} computed, {len(rows) - computed:,} already done, {len(failed):,} failed"
    )
    print_rows(
        [
            ("Runs", f"{len(rows):,}: {counts}"),
            *found,
            *(("Failed", f"{_describe(row, names)}: {row.error}") for row in failed[:_SHOWN_FAILURES]),
            ("Note", _EARLIER if any(not (row.error or row.figures.get("made_by")) for row in rows) else ""),
            ("Results", path),
        ]
    )


def _answer_rows(plan: Sweep, rows: list[Row]) -> list[tuple[str, str]]:
    best = _search_rows(plan, rows) if plan.search else _best_row(rows, list(plan.vary))
    return best + [
        ("Answer", text) for text in answer_sweep(rows, plan.search.minimise if plan.search else "")
    ]


def _race_rows(race: Race, target: float | None, out: Path) -> list[tuple[str, str]]:
    table = tabulate(race, target)
    files = {out / "standings.csv": csv_text(race, table), out / "standings.tex": latex_text(table)}
    for path, text in files.items():
        write_output(path, text.encode(errors="replace"))
    lines = [
        ("Entrant", f"{name}: MSE {cells['MSE']}, in {cells['Time (s)']} s")
        for name, cells in shown_table(table).items()
    ]
    return [
        *lines,
        *(("Answer", text) for text in result_texts(table)),
        ("Standings", ", ".join(map(str, files))),
    ]


def _describe(row: Row, names: Iterable[str]) -> str:
    names = read_place(dict.fromkeys(names), row)
    return ", ".join(f"{name}={SPECS[name].format(row.values.get(name))}" for name in names) or "the one run"


def _best_row(rows: list[Row], names: list[str]) -> list[tuple[str, str]]:
    """Easier data always do better, so a sweep of conditions has no best run."""
    if CONDITIONS & set(names):
        return []
    best = min(rows, key=lambda row: error_of([row]))
    title, figure = ("Best fit", "fit") if best.figures.get("mse") is None else ("Lowest MSE", "mse")
    return (
        [(title, f"{best.figures[figure]:.3g} at {_describe(best, names)}")]
        if best.figures.get(figure)
        else []
    )


def _search_rows(plan: Sweep, rows: list[Row]) -> list[tuple[str, str]]:
    def figures(some: Sequence[Row]) -> str:
        time = time_of(some)
        return score_text(some) + (f" in {math.exp(time):.2g} s" if time < math.inf else "")

    study = Study(rows, plan.search.minimise)
    if (best := study.winner()) is None:
        return [("Best", "none: no trial worked on fresh seeds")]
    return [
        (
            "Best",
            f"trial {best.number} of {len(study.trials)}, {_describe(best.rows[0], plan.search.ranges)}",
        ),
        ("Confirmed", f"{figures(best.checks)} on fresh seeds; {figures(best.rows)} in the search"),
    ]
