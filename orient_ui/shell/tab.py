"""The jobs of one browser tab. They live on through reruns and changes of page, and end when the tab does."""

import time
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from itertools import count
from typing import Any

import streamlit as st

from orient_ui.chart import only_changes
from orient_ui.jobs import Job, Request, State, Task
from orient_ui.jobs.work import explain
from orient_ui.shell.browser import script_component
from orient_ui.shell.internals import tab_watcher, uninterrupted
from orient_ui.shell.messages import show_error
from orient_ui.shell.server import manager
from orient_ui.shell.visitor import visitor_id

_FRONT = 3
"""Places in the queue whose pages are redrawn whole."""
_serials = count()


def tab_job(name: str) -> Job | None:
    return _jobs().get(name)


@uninterrupted()
def start_job(name: str, task: Task, **options: Any) -> Job:
    """Start this tab's job of that name, in place of the one before. `options` are fields of `Request`."""
    # The new job comes first, so that the same request carries on rather than starts again.
    return _install(name, manager().submit(Request(task, visitor_id(), **options), tab_watcher()))


@uninterrupted()
def hold_result(name: str, snapshot: Any, **options: Any) -> Job:
    """Make a finished snapshot this tab's job of that name."""
    request = Request(lambda control, publish: snapshot, visitor_id(), **options)
    return _install(name, manager().hold(request, snapshot, tab_watcher()))


def begin_page() -> None:
    st.session_state["tab.began"] = time.monotonic()


def poll(
    job: Job | None, draw: Callable[[], object], every: float = 0.3, outdated: Callable[[], bool] = bool
) -> None:
    """Call `draw` now and, while the job is active, every so many seconds or as the browser keeps up.

    The whole page reruns when the job ends, or when `outdated` says that the rest of it is.
    """
    if job and job.snapshot is None and (job.place or 0) > _FRONT:
        _poll_queue(job)
        with errors_as_messages():
            draw()
        return
    # A job that ended while the page was being drawn has left the part above out of date.
    live = job if job and (job.active or job.touched > st.session_state["tab.began"]) else None
    poll_while(lambda: bool(live and live.active) and not outdated(), id(live) if live else None, draw, every)


def poll_while(
    is_current: Callable[[], bool], key: Hashable, draw: Callable[[], object], every: float = 0.5
) -> None:
    """The same for any work, which a `key` names while it goes on. The page reruns once it is not current."""
    calls = count()

    @st.fragment
    def refresh() -> None:
        is_redraw = next(calls) > 0
        if is_redraw and key and not is_current():
            st.rerun()
        pulse = st.container()
        with errors_as_messages(), only_changes(is_redraw):
            draw()
        if key:
            with pulse:
                _ask_again(f"{key}-{every}", every * _slowdown())

    refresh()


@contextmanager
def errors_as_messages() -> Iterator[None]:
    """Show an error as one line and carry on after the block."""
    try:
        yield
    except Exception as error:
        show_error(explain(error))


def job_buttons(job: Job | None, key: str, *, step: bool = True) -> None:
    """Pause or resume, step and stop. Put them in a horizontal container."""
    paused = job is not None and job.state == State.PAUSED
    buttons = [
        ("Resume", "play_arrow", "Carry on.") if paused else ("Pause", "pause", "Hold the run where it is."),
        *([("Step", "skip_next", "Do one iteration, then pause.")] if step else []),
        ("Stop", "stop", "End the run and keep what it has."),
    ]
    for label, icon, hint in buttons:
        st.button(
            label,
            key=f"{key}-{label.lower()}",
            icon=f":material/{icon}:",
            help=hint,
            disabled=job is None or not job.active,
            on_click=getattr(job, label.lower(), None),
        )


def queue_text(job: Job) -> str | None:
    """A line on the job's place, while it waits."""
    if not (place := job.place):
        return None
    return f"Place {place} in the queue" if place <= _FRONT or job.snapshot is not None else "In the queue"


def show_progress(job: Job, doing: str) -> None:
    """The bar of a task made by `with_progress`."""
    done = job.snapshot if isinstance(job.snapshot, float) else 0.0
    st.progress(min(done, 1.0), queue_text(job) or doing)


def _poll_queue(job: Job) -> None:
    """Far back in a queue nothing changes but the place, so one line is redrawn, and seldom."""
    calls = count()

    @st.fragment
    def refresh() -> None:
        place = job.place
        if next(calls) and (place is None or job.snapshot is not None):
            st.rerun()
        st.info(
            f"The server is busy. This job has place {place or 1} in the queue.", icon=":material/schedule:"
        )
        _ask_again(f"{id(job)}-queue", min(4.0, max(1.0, 0.25 * (place or 1))))

    refresh()


def _ask_again(key: str, seconds: float) -> None:
    """Have the browser rerun this fragment once it has shown all that was sent before.

    A clock, such as `run_every`, would send redraws faster than a slow browser or link takes them.
    """
    data = {"serial": next(_serials), "seconds": seconds}
    script_component("idle", "pulse")(key=f"pulse-{key}", data=data, on_due_change=lambda: None)


def _slowdown() -> int:
    """With a class watching, redrawing for everyone at full rate would leave no time to compute."""
    begun, queued = manager().count_unfinished()
    # Those further back redraw only one line.
    watching = begun + min(queued, _FRONT)
    return 1 if watching <= 4 else 3 if watching <= 12 else 9 if watching <= 36 else 27


def _jobs() -> dict[str, Job]:
    jobs: dict[str, Job] = st.session_state.setdefault("tab.jobs", {})
    return jobs


def _install(name: str, job: Job) -> Job:
    jobs = _jobs()
    before, jobs[name] = jobs.get(name), job
    if before:
        manager().discard(before)
    return job
