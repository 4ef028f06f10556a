"""The Lab's run in this tab: start it, read it, or hand it over from another page."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NoReturn

import streamlit as st

from orient_core.analysis import Analysis
from orient_core.analysis.result import Result
from orient_core.pipeline.experiment import run
from orient_core.pipeline.hand import flip_run
from orient_core.pipeline.versions import setting_key
from orient_core.runtime.control import Control
from orient_core.settings import PATH_SETTINGS, Settings
from orient_core.solvers.driver import StopReason, TracePoint
from orient_ui.jobs import Job, State
from orient_ui.lab.form import set_controls
from orient_ui.panels.history import record_run
from orient_ui.panels.history.store import record_hand
from orient_ui.shell.classroom import image_count, memory_needed
from orient_ui.shell.internals import uninterrupted
from orient_ui.shell.tab import hold_result, start_job, tab_job
from orient_ui.shell.visitor import check_allowed, visitor_id
from orient_ui.shell.widgets import kept_values

PACES = {"Slow": 0.15, "Watch": 0.008, "Full": 0.0}
"""Seconds of waiting after each iteration, outside the solver's clock."""
_EARLIER_RUNS = 6


def view() -> dict[str, Any]:
    """How the Lab shows a run."""
    first = {
        "speed": "Watch",
        "x": "iteration",
        "curve": "mse",
        "points": True,
        "turns": 0,
        "bringing": False,
        "gallery": False,
    }
    return kept_values("lab.view", **first, **dict.fromkeys(("notice", "for", "frame", "picked")))


def earlier_runs() -> dict[Settings, tuple[TracePoint, ...]]:
    runs: dict[Settings, tuple[TracePoint, ...]] = st.session_state.setdefault("lab.earlier", {})
    return runs


def lab_job() -> Job | None:
    return tab_job("lab")


def current_result() -> Result | None:
    """The latest snapshot of the Lab's run. It has ended once `stop_reason` is set.

    The run before stands in until the new one has read its input, and for good if that fails.
    """
    job, before = lab_job(), tab_job("lab.before")
    if job is None:
        return None
    ended, result = not job.active, job.snapshot
    if before and (result is None or result.k is None or (job.state == State.FAILED and not result.trace)):
        ended, result = True, before.snapshot
    if result and ended and result.stop_reason is None:
        result = replace(result, stop_reason=StopReason.STOPPED)
    return result


@uninterrupted()
def start_run(settings: Settings, *, fill_controls: bool = True) -> Job:
    """Run settings in the Lab, without leaving the page. Raises `InputError`."""
    memory = memory_needed(settings, image_count(check_allowed(settings)))
    pace = PACES[view()["speed"]]
    files = tuple(setting_key(name, getattr(settings, name)) for name in PATH_SETTINGS)
    if fill_controls:
        set_controls(settings)
    _retire_current()
    record = partial(_record, visitor_id())
    return start_job(
        "lab",
        partial(_compute, settings),
        share=(settings, files, pace),
        pace=pace,
        memory=memory,
        on_done=record,
        on_stop=record,
        shrink=_without_bulk,
    )


@uninterrupted()
def show_result(result: Result) -> None:
    """Make a finished run, such as a saved one, the Lab's."""
    set_controls(result.settings)
    _retire_current()
    hold_result("lab", result, shrink=_without_bulk)


@uninterrupted()
def flip_current() -> None:
    """The run in its other hand becomes the Lab's, and takes its place in the history."""
    if (result := current_result()) and result.rotations is not None:
        flipped = flip_run(result)
        hold_result("lab", flipped, shrink=_without_bulk)
        record_hand(visitor_id(), flipped)


def open_in_lab(run: Settings | Result, *, start: bool = True) -> NoReturn:
    """Go to the Lab and show a result, or run settings, or only fill the controls. Not for a callback."""
    if isinstance(run, Result):
        show_result(run)
    elif start:
        start_run(run)
    else:
        set_controls(check_allowed(run))
    st.switch_page("app.py")


def _retire_current() -> None:
    view().update(notice=None, bringing=False)
    if (result := current_result()) and result.trace:
        hold_result("lab.before", result, shrink=_without_bulk)
        earlier = earlier_runs()
        earlier.pop(result.settings, None)
        earlier[result.settings] = result.trace
        for settings in list(earlier)[:-_EARLIER_RUNS]:
            del earlier[settings]


def _compute(settings: Settings, control: Control, publish: Callable[[Result], None]) -> Result:
    return run(settings, control=control, on_update=publish)


def _record(visitor: str, result: Result | None) -> None:
    if result and result.trace:
        record_run(visitor, replace(result, stop_reason=result.stop_reason or StopReason.STOPPED))


def _without_bulk(result: Result) -> Result:
    if result.stack is None and result.lines is None and result.density is None:
        return result
    note = "The server let go of this run's map, images and lines to save memory: run it again to use them."
    table = result.table
    if table and result.rotations is not None:
        table = replace(table, residuals=Analysis.of_run(result).residuals)
    notes = (*result.notes, note)
    return replace(result, table=table, density=None, stack=None, classified=None, lines=None, notes=notes)
