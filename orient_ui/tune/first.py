"""The question that the page opens on. All visitors share its runs, and it is not stored."""

from collections.abc import Callable

from orient_core.runtime.control import Control
from orient_core.sweep import Row, Sweep, run_sweep
from orient_ui.jobs import Job
from orient_ui.shell.tab import start_job
from orient_ui.tune.draft import ready_made, ready_sweep
from orient_ui.tune.results import Results

_SHARE = "tune-first"
_known: dict[str, Row] = {}


def first_sweep() -> Sweep:
    return ready_sweep(next(iter(ready_made())))


def is_first(job: Job | None) -> bool:
    return job is not None and job.request.share == _SHARE


def start_first() -> Job:
    return start_job("tune", _compute, share=_SHARE)


def _compute(control: Control, publish: Callable[[Results], None]) -> Results:
    empty = Results.awaiting(first_sweep())
    rows: list[Row] = []

    def add(row: Row) -> None:
        rows.append(row)
        _known[row.key] = row
        publish(empty.with_rows(rows))

    publish(empty)
    run_sweep(first_sweep(), control=control, known=list(_known.values()), on_row=add)
    return empty.with_rows(rows)
