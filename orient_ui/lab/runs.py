"""The Lab's run in this tab: start it, read it, or hand it over from another page."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial
from typing import Any, NoReturn

import streamlit as st

from orient_core.analysis import Analysis
from orient_core.analysis.result import Result
from orient_core.errors import InputError
from orient_core.pipeline.experiment import run
from orient_core.pipeline.hand import in_asked_hand
from orient_core.runtime.control import Control
from orient_core.settings import Settings
from orient_core.solvers.driver import StopReason, TracePoint
from orient_ui.jobs import Job, State
from orient_ui.lab.choosing import choices_of, finish_of
from orient_ui.lab.form import draft, draft_for, set_controls
from orient_ui.lab.recall import find_run, remember_run, request_key
from orient_ui.panels.history.store import record_choice, record_run, run_id
from orient_ui.shell.classroom import image_count, memory_needed
from orient_ui.shell.internals import uninterrupted
from orient_ui.shell.server import manager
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
    return kept_values("lab.view", **first, **dict.fromkeys(("notice", "tried", "for", "frame", "picked")))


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
        result = _stopped(result)
        job.keep(result)
        if result.trace:
            remember_run(visitor_id(), result)
    return result


def current_run_id() -> str | None:
    """That of the Lab's run in the history, once it has ended with poses."""
    result = current_result()
    return run_id(result) if result and result.stop_reason and result.trace else None


def is_under_way(settings: Settings) -> bool:
    """Whether the server is computing this run already, as it is for a while after a reload."""
    return manager().is_shared(_share(settings))


@uninterrupted()
def start_run(settings: Settings, *, fill_controls: bool = True) -> Job:
    """Run settings in the Lab, without leaving the page. Raises `InputError`."""
    memory = memory_needed(settings, image_count(check_allowed(settings)))
    if fill_controls:
        set_controls(settings)
    else:
        # Chosen 2D classes may have become a list of particles, which needs no K.
        count = {} if settings.is_simulated else {"own_count": str(settings.k or "")}
        draft_for(settings).update(choices_of(settings) | count)
    _retire_current()
    view()["tried"] = draft().data
    return start_job(
        "lab",
        partial(_compute, settings),
        share=_share(settings),
        pace=PACES[view()["speed"]],
        memory=memory,
        on_done=partial(_record, visitor_id(), request_key(settings)),
        on_stop=partial(_record, visitor_id(), None),
        shrink=_without_bulk,
    )


@uninterrupted()
def show_result(result: Result) -> None:
    """Make a finished run, such as a saved one, the Lab's."""
    set_controls(result.settings)
    _retire_current()
    hold_result("lab", result, shrink=_without_bulk)
    remember_run(visitor_id(), result)


def reopen(identity: str) -> None:
    """Make the run with this id in the history the Lab's. Raises `InputError`."""
    if identity == current_run_id():
        return
    if (found := find_run(visitor_id(), identity)) is None:
        raise InputError("Its run is not in your history: it was deleted, or is another visitor's.")
    show_result(found)


@uninterrupted()
def revise_current(**changes: Any) -> None:
    """Change `flip_hand` or `cut` of the run on screen, and so of its link, controls, history and files."""
    result = current_result()
    if result is None or (settings := result.settings.replace(**changes)) == result.settings:
        return
    revised = in_asked_hand(replace(result, settings=settings))
    hold_result("lab", revised, shrink=_without_bulk)
    draft_for(settings).update(finish_of(settings))
    remember_run(visitor_id(), revised)
    record_choice(visitor_id(), revised)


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
        earlier.pop(result.settings.searched, None)
        earlier[result.settings.searched] = result.trace
        for settings in list(earlier)[:-_EARLIER_RUNS]:
            del earlier[settings]


def _compute(settings: Settings, control: Control, publish: Callable[[Result], None]) -> Result:
    return run(settings, control=control, on_update=publish)


def _share(settings: Settings) -> Hashable:
    return request_key(settings), PACES[view()["speed"]]


def _stopped(result: Result) -> Result:
    return in_asked_hand(replace(result, stop_reason=StopReason.STOPPED))


def _record(visitor: str, request: Hashable, result: Result | None) -> None:
    if result and result.trace:
        result = result if result.stop_reason else _stopped(result)
        remember_run(visitor, result, request)
        record_run(visitor, result)


def _without_bulk(result: Result) -> Result:
    if result.stack is None and result.lines is None and result.density is None:
        return result
    note = "The server let go of this run's map, images and lines to save memory: run it again to use them."
    table = result.table
    if table and result.rotations is not None:
        table = replace(table, residuals=Analysis.of_run(result).residuals)
    notes = (*result.notes, note)
    return replace(result, table=table, density=None, stack=None, classified=None, lines=None, notes=notes)
