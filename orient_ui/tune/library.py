"""A visitor's stored sweeps on the page: the link of the one on screen, and the list of all."""

from collections.abc import Callable
from functools import partial
from typing import Any

import streamlit as st

from orient_core.errors import InputError
from orient_core.settings import SPECS
from orient_core.storage.fields import MAX_NAME, clean_name
from orient_core.sweep import Sweep
from orient_ui.panels.history.describe import age_text
from orient_ui.shell.browser import pixels
from orient_ui.shell.frame import visit_number
from orient_ui.shell.internals import uninterrupted
from orient_ui.shell.tab import errors_as_messages
from orient_ui.shell.visitor import visitor_id
from orient_ui.shell.widgets import bound, kept_values
from orient_ui.text import plain
from orient_ui.tune.draft import draft_from, draft_of, ready_made
from orient_ui.tune.first import start_first
from orient_ui.tune.jobs import open_results, show_source, shown_address, shown_sweep, start_sweep, tune_job
from orient_ui.tune.running import delete, job_of
from orient_ui.tune.shelf import Shelf, Stored

_LISTED = 10


def tune_draft() -> dict[str, Any]:
    first = next(iter(ready_made()))
    return kept_values("tune.draft", ready=first, loaded=first, **draft_of(first))


def library_state() -> dict[str, Any]:
    return kept_values("tune.library", visit=None, error=None, listed=_LISTED, doomed=None)


@uninterrupted()
def follow_link() -> None:
    """On entering the page, open the sweep in its address, or the visitor's latest, or the first."""
    state, shelf, shown = library_state(), Shelf(visitor_id()), shown_sweep()
    if shown and not shown.folder.exists():
        show_source()
    if state["visit"] != visit_number():
        state["visit"] = visit_number()
        _open_addressed(shelf)
    if not (shown_sweep() or tune_job()):
        show_source(job=start_first())


def _open_addressed(shelf: Shelf) -> None:
    shown = shown_sweep()
    asked = st.query_params.get("sweep")
    if asked and not (shown and shown.id == asked):
        attempt(lambda: _open(shelf.find(asked)))
    elif (path := st.query_params.get("results")) and path != shown_address().get("results"):
        attempt(open_results, path)
    elif not (shown or tune_job()) and (latest := shelf.all()[:1]):
        attempt(_open, latest[0])


def attempt(change: Callable[..., object], *arguments: Any) -> None:
    """For a callback, which cannot show its error in place."""
    try:
        change(*arguments)
    except InputError as error:
        library_state()["error"] = str(error)


def sweep_title(sweep: Sweep) -> str:
    names = sweep.search.ranges if sweep.search else [name for name in sweep.vary if name != "seed"]
    return (
        f"{'Search' if sweep.search else 'Grid'}: {', '.join(SPECS[name].label for name in names) or 'seeds'}"
    )


def show_library() -> None:
    state, sweeps = library_state(), Shelf(visitor_id()).all()
    with st.container():
        for stored in sweeps[: state["listed"]]:
            with st.container(horizontal=True, vertical_alignment="center", key=f"tune-stored-{stored.id}"):
                with errors_as_messages():
                    _show_entry(stored)
                _offer_deletion(stored)
    if len(sweeps) > state["listed"]:
        st.button("Show older sweeps", on_click=state.update, kwargs={"listed": state["listed"] + _LISTED})
    if not sweeps:
        st.markdown("You have no sweeps of your own yet.")
    st.caption(
        "Every sweep that you start is stored as it runs, and the address of this page is the link to the "
        "one on screen. To extend one, open it, change the form and press Extend."
    )


def _open(stored: Stored) -> None:
    """One that a restart of the server cut short goes on."""
    tune_draft().update(draft_from(stored.sweep), ready=None, loaded=None)
    show_source(stored)
    if stored.wanted and job_of(stored) is None:
        start_sweep(stored.sweep, stored)


def _show_entry(stored: Stored) -> None:
    values, results, job = {"name": stored.name}, stored.results(), job_of(stored)
    bound(
        st.text_input,
        "Name of the sweep",
        values,
        "name",
        f"tune-name-{stored.id}",
        max_chars=MAX_NAME,
        placeholder=sweep_title(stored.sweep),
        label_visibility="collapsed",
        on_change=lambda: attempt(lambda: stored.note(name=clean_name(values["name"]))),
    )
    facts = (
        f"{len(results.rows):,} of {results.total:,} runs",
        age_text(stored.changed),
        "running" * bool(job and job.active),
    )
    st.caption(plain(", ".join(filter(None, facts))), width=pixels(230))
    is_shown = stored == shown_sweep()
    st.button(
        "On screen" if is_shown else "Open",
        f"tune-open-{stored.id}",
        "Show it, with its form.",
        attempt,
        (_open, stored),
        disabled=is_shown,
        width=pixels(100),
    )


def _offer_deletion(stored: Stored) -> None:
    state = library_state()
    button = partial(st.button, key=f"tune-delete-{stored.id}", width=pixels(120))
    if state["doomed"] == stored:
        button(
            "Really delete", help="Its results go for good.", on_click=delete, args=(stored,), type="primary"
        )
    else:
        button("Delete", help="Remove it and its results.", on_click=state.update, kwargs={"doomed": stored})
