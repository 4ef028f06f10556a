"""The subject that an address names. What is slow is kept, or else runs as a job while the page waits."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import streamlit as st

from orient_core.analysis import Result
from orient_core.errors import InputError
from orient_core.io.jobs import Job, find_job
from orient_core.pipeline.experiment import run
from orient_core.pipeline.versions import source_key
from orient_core.settings import Settings
from orient_ui.diagnose.choices import Choices, given_by
from orient_ui.diagnose.file_findings import open_compared
from orient_ui.diagnose.opening import Given, averages_settings, open_averages, open_job, open_run
from orient_ui.jobs import with_progress
from orient_ui.lab.recall import find_run
from orient_ui.report.subject import Subject
from orient_ui.shell.classroom import check_file, image_count, memory_needed
from orient_ui.shell.messages import show_error
from orient_ui.shell.tab import poll, show_progress, start_job, tab_job
from orient_ui.shell.visitor import check_allowed, visitor_id

EXAMPLES = {
    "A specimen that prefers a view": Settings(k=400, snr=1 / 8, views="preferred"),
    "A solver that collapsed": Settings(k=400, snr=1 / 128, detector="paper"),
    "Even views": Settings(k=400, snr=1 / 8),
}
MOST_GRIDS = 6

_CHECK_MEMORY = 400 * 2**20
_KEPT = MOST_GRIDS + 2


def allowed_job(path: str) -> Job:
    """In a classroom, only of the visitor's own uploads."""
    check_file(path, visitor_id())
    return find_job(Path(path))


def file_subject(job: Job, choices: Choices, slot: str = "") -> Subject | None:
    """None while it is being made. `slot` keeps the jobs of several data sets apart."""
    given = _allowed(choices)
    key = (_versions(job.files), _versions(given.files), given)
    if job.averages:
        settings = check_allowed(averages_settings(job, given))
        result = _result(settings, (key[0], settings), slot, "Orienting the class averages")
        return None if result is None else _kept(key, partial(open_averages, job, given, result))
    subject = _kept(key, partial(open_job, job, given))
    if not (choices["check"] and subject.inspection):
        return subject
    work = with_progress(subject.inspection.checked)
    checked = _finished(
        ("check", key), f"check{slot}", work, _CHECK_MEMORY, "Checking the poses against their images"
    )
    return _kept((key, "checked"), partial(replace, subject, inspection=checked)) if checked else subject


def run_subject(result: Result, choices: Choices) -> Subject:
    given = _allowed(choices)
    return _kept((Subject.key_of(result), _versions(given.files), given), partial(open_run, result, given))


def example_subject(name: str, choices: Choices, slot: str = "") -> Subject | None:
    result = _result(EXAMPLES[name], EXAMPLES[name], slot, "Running the example")
    if result is None:
        return None
    given = _allowed(choices)
    return _kept((name, _versions(given.files), given), lambda: replace(open_run(result, given), title=name))


def stored_subject(run_id: str, choices: Choices) -> Subject:
    """A run of the history."""
    result = find_run(visitor_id(), run_id)
    if result is None:
        raise InputError("A run that was kept for comparison is no longer in the history: remove it.")
    return run_subject(result, choices)


def compared_subject(path: str) -> Subject:
    job = allowed_job(path)
    return _kept(("compared", _versions([job.path])), partial(open_compared, job))


def _allowed(choices: Choices) -> Given:
    given = given_by(choices)
    for path in given.files:
        check_file(str(path), visitor_id())
    return given


def _versions(paths: list[Path]) -> tuple[Hashable, ...]:
    return tuple((str(path), source_key(str(path))) for path in paths)


def _kept(key: Hashable, make: Callable[[], Subject]) -> Subject:
    """A subject remembers what is slow to measure."""
    return _cached(repr(key), lambda: replace(make(), key=repr(key)))


@st.cache_resource(max_entries=_KEPT, ttl=3600, show_spinner="Reading the poses and judging their views")
def _cached(key: str, _make: Callable[[], Subject]) -> Subject:
    return _make()


@st.cache_resource(max_entries=_KEPT, ttl=6 * 3600, show_spinner=False)
def _outcome(key: str) -> list[Any]:
    """Holds a job's outcome once it has ended. A reload ends the tab's jobs, and must not repeat them."""
    return []


def _result(settings: Settings, key: Hashable, slot: str, doing: str) -> Result | None:
    def work(control: Any, publish: Callable[[float], None]) -> Result:
        return run(settings, control=control, on_update=lambda now: publish(now.progress))

    memory = memory_needed(settings, image_count(settings))
    found: Result | None = _finished(("diagnose", key), f"diagnose{slot}", work, memory, doing)
    return found


def _finished(share: Hashable, slot: str, work: Any, memory: int, doing: str) -> Any:
    """What the work returns; None until then. Its snapshots are the fraction done."""
    outcome = _outcome(repr(share))
    if outcome:
        return outcome[0]
    job = tab_job(slot)
    if (
        job is None
        or job.request.share != share
        or not (job.active or job.error or _is_outcome(job.snapshot))
    ):
        job = start_job(slot, work, share=share, memory=memory)
    if job.active:
        poll(job, partial(show_progress, job, doing))
    elif job.error:
        show_error(job.error)
    elif _is_outcome(job.snapshot):
        outcome.append(job.snapshot)
        return job.snapshot
    return None


def _is_outcome(snapshot: object) -> bool:
    if isinstance(snapshot, Result):
        return snapshot.diagnosis is not None
    return snapshot is not None and not isinstance(snapshot, float)
