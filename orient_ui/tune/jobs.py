"""The sweep of this tab: its limits, its start, and results opened in its place."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import streamlit as st

from orient_core.errors import InputError
from orient_core.io.opening import quoted
from orient_core.io.text import read_bounded
from orient_core.runtime.control import Control
from orient_core.settings import Settings
from orient_core.sweep import Row, Sweep, estimate_sweep, read_results, run_sweep, sweep_text
from orient_core.sweep.store import RESULTS
from orient_ui.jobs import Job
from orient_ui.shell.classroom import check_duration, image_count, is_classroom, memory_needed
from orient_ui.shell.tab import hold_result, start_job, tab_job
from orient_ui.shell.visitor import check_allowed
from orient_ui.tune.results import Results

LOCAL_RUNS, CLASS_RUNS, CLASS_SECONDS = 5000, 200, 120
LOCAL_MEGABYTES, CLASS_MEGABYTES = 64, 2


def tune_job() -> Job | None:
    return tab_job("tune")


def current_results(job: Job) -> Results:
    """An empty grid until the first run has ended."""
    results: Results = job.snapshot or st.session_state["tune.awaiting"]
    return results


def check_sweep(sweep: Sweep) -> float:
    """The estimate in seconds of a sweep that this page may run. Raises `InputError`."""
    most = CLASS_RUNS if is_classroom() else LOCAL_RUNS
    if len(sweep) > most:
        raise InputError(
            f"This sweep has {len(sweep):,} runs and the page takes {most:,}: use fewer values or seeds, or "
            "download the sweep file for orientlab sweep."
        )
    seconds = estimate_sweep(sweep)
    if is_classroom():
        for settings in _valid_runs(sweep):
            check_allowed(settings)
    check_duration("sweep", seconds, "use fewer values or seeds", CLASS_SECONDS)
    return seconds


def start_sweep(sweep: Sweep) -> None:
    """Runs that the tab's last sweep has done are not repeated."""
    check_sweep(sweep)
    before = tune_job()
    last: Results | None = before.snapshot if before else None
    done = last.rows if last and not last.title else ()
    runs = _valid_runs(sweep)
    largest = max(runs, key=lambda settings: memory_needed(settings, settings.count))
    st.session_state["tune.awaiting"] = Results.awaiting(sweep)
    start_job(
        "tune",
        partial(_compute, sweep, done),
        share=None if before else ("sweep", sweep_text(sweep)),
        memory=memory_needed(largest, image_count(largest)),
    )


def upload_megabytes() -> int:
    return CLASS_MEGABYTES if is_classroom() else LOCAL_MEGABYTES


def open_results(content: bytes, file_name: str) -> None:
    rows, damaged = read_results(content, file_name)
    if not rows:
        raise InputError(f"{quoted(file_name)} has no finished runs: open it again once some have ended.")
    skipped = f" ({damaged:,} damaged lines left out)" if damaged else ""
    hold_result("tune", Results.of_rows(rows, file_name + skipped))


def open_folder(name: str) -> None:
    """Open the `--out` folder of a sweep, or its results.csv, from the server's own disk."""
    if is_classroom():
        raise InputError("A shared server opens no folders: upload results.csv instead.")
    try:
        path = Path(name.strip().strip("\"'")).expanduser()
        path = path / RESULTS if path.is_dir() else path
    except (OSError, RuntimeError):
        raise InputError(f"There is no folder {quoted(name)}: give the --out folder of a sweep.") from None
    open_results(read_bounded(path, LOCAL_MEGABYTES * 2**20), f"{path.parent.name}/{path.name}")


def _valid_runs(sweep: Sweep) -> list[Settings]:
    """The others end at once, as failed rows."""
    runs = []
    for values in sweep.runs():
        try:
            runs.append(Settings(**values))
        except InputError:
            continue
    return runs


def _compute(
    sweep: Sweep, done: Sequence[Row], control: Control, publish: Callable[[Results], None]
) -> Results:
    results = Results.awaiting(sweep)

    def add(row: Row) -> None:
        nonlocal results
        publish(results := replace(results, rows=(*results.rows, row)))

    run_sweep(sweep, control=control, known=done, on_row=add)
    return results
