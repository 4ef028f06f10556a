"""The jobs of stored sweeps. They belong to the server, so that closing a tab ends none."""

import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from weakref import WeakValueDictionary

from orient_core.errors import InputError
from orient_core.runtime.control import Control
from orient_core.sweep import Row, Sweep, run_sweep
from orient_ui.jobs import Job, Request
from orient_ui.shell.server import manager
from orient_ui.tune.results import Results
from orient_ui.tune.shelf import Stored

_PATIENCE_SECONDS = 5
_jobs: dict[Path, Job] = {}
# A job that was stopped takes a moment to let go of its folder.
_writers: WeakValueDictionary[Path, threading.Semaphore] = WeakValueDictionary()


def job_of(stored: Stored) -> Job | None:
    """The job that is computing it, or the one that failed to."""
    for folder, job in list(_jobs.items()):
        if not (job.active or job.error):
            _jobs.pop(folder, None)
    return _jobs.get(stored.folder)


def launch(stored: Stored, sweep: Sweep, visitor: str, memory: int, known: Sequence[Row] = ()) -> Job:
    """Run what the folder lacks of a sweep, in place of any job on it."""
    with manager().lock:
        halt(stored)
        if sweep != stored.sweep:
            stored.plan(sweep)
        stored.note(wanted=True, finished=False)
        task, rest = partial(_compute, stored, sweep, known, _writer(stored)), partial(_rest, stored)
        request = Request(
            task, visitor, memory=memory, on_done=partial(rest, True), on_stop=partial(rest, False)
        )
        _jobs[stored.folder] = job = manager().submit(request, lambda: job.active)
    return job


def halt(stored: Stored) -> None:
    if job := _jobs.pop(stored.folder, None):
        job.stop()


def delete(stored: Stored) -> None:
    halt(stored)
    if (writer := _writer(stored)).acquire(timeout=_PATIENCE_SECONDS):
        writer.release()
    stored.delete()


def _writer(stored: Stored) -> threading.Semaphore:
    return _writers.setdefault(stored.folder, threading.Semaphore())


def _rest(stored: Stored, finished: bool, results: Results | None) -> None:
    with suppress(InputError):  # It may have been deleted.
        stored.note(wanted=False, finished=finished)


def _compute(
    stored: Stored,
    sweep: Sweep,
    known: Sequence[Row],
    writer: threading.Semaphore,
    control: Control,
    publish: Callable[[Results], None],
) -> Results:
    while not writer.acquire(timeout=0.1):
        control.checkpoint()
    try:
        control.checkpoint()
        before = stored.results()
        rows = {row.key: row for row in before.rows if not row.error}

        def add(row: Row) -> None:
            rows[row.key] = row
            publish(before.with_rows(rows.values()))

        return before.with_rows(run_sweep(sweep, stored.folder, control=control, known=known, on_row=add))
    finally:
        writer.release()
