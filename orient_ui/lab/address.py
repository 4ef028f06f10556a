"""Keep the address bar and the Lab's run in step."""

from urllib.parse import urlencode

import streamlit as st

from orient_core.analysis import Result
from orient_core.errors import InputError
from orient_core.io import is_emdb_id, is_entry
from orient_core.pipeline.estimate import estimate_seconds
from orient_core.settings import MAP_SETTINGS, Settings
from orient_core.solvers.driver import StopReason
from orient_ui.lab.form import set_controls
from orient_ui.lab.recall import find_run, recall_run
from orient_ui.lab.runs import (
    current_result,
    current_run_id,
    is_under_way,
    lab_job,
    reopen,
    revise_current,
    show_result,
    start_run,
    view,
)
from orient_ui.links import read_link
from orient_ui.shell.classroom import CEILINGS, image_count
from orient_ui.shell.frame import visit_number, write_address
from orient_ui.shell.internals import uninterrupted
from orient_ui.shell.visitor import check_allowed, visitor_id
from orient_ui.text import duration_text

_UNASKED_SECONDS = 30
# The server refuses a request of over 64 KiB. Only a long list of images comes near that.
_LONGEST_ADDRESS = 30_000


@uninterrupted()
def follow_link() -> None:
    """On arriving, show the run in the address, or the default run in a tab that has none."""
    if st.session_state.get("lab.visit") == visit_number():
        return
    st.session_state["lab.visit"] = visit_number()
    query = st.query_params.to_dict()
    identity = query.pop("run", None)
    try:
        if settings := read_link(query):
            _open(settings, identity)
        elif identity:
            reopen(identity)
    except InputError as error:
        _start_default()
        view()["notice"] = "error", f"This link cannot be used. {error}"
    _start_default()


def write_link(result: Result) -> None:
    """The settings, and the run's id in the history where they alone would not bring it back at once."""
    settings = result.settings
    query = settings.to_text()
    if len(urlencode(query)) > _LONGEST_ADDRESS:
        query = {}
    is_special = result.created or result.stop_reason == StopReason.STOPPED or settings != settings.searched
    if (identity := current_run_id()) and (is_special or not query or not _starts_unasked(settings)):
        query["run"] = identity
    write_address(query)


def _start_default() -> None:
    if lab_job() is None and not view()["notice"]:
        start_run(Settings(), fill_controls=False)


def _open(settings: Settings, identity: str | None) -> None:
    current = current_result()
    # Coming back to the Lab finds the link of the run that it has already.
    if current and current.settings == settings and identity in (None, current_run_id()):
        return
    found = find_run(visitor_id(), identity) if identity else None
    # The settings of a link may have been edited since it got its id.
    if not (found and found.settings.searched == settings.searched):
        found = recall_run(visitor_id(), check_allowed(settings))
    if found:
        show_result(found)
        revise_current(flip_hand=settings.flip_hand, cut=settings.cut)
    elif (reason := _reason_to_wait(settings)) and not is_under_way(settings):
        set_controls(settings)
        notice = f"The run in this link {reason}. Its settings are in place: press Run to start it."
        view()["notice"] = "info", notice
    else:
        start_run(settings)


def _starts_unasked(settings: Settings) -> bool:
    try:
        return _reason_to_wait(settings) is None
    except InputError:
        return False  # Its files have gone.


def _reason_to_wait(settings: Settings) -> str | None:
    """A link starts nothing long, and no download, without the user's word."""
    seconds = sum(estimate_seconds(settings, image_count(settings)).values())
    if seconds > _UNASKED_SECONDS:
        return f"would take about {duration_text(seconds)}"
    if settings.max_iterations > CEILINGS["max_iterations"]:
        return f"may take {settings.max_iterations:,} passes"
    if entry := next(filter(is_entry, (getattr(settings, name) or "" for name in MAP_SETTINGS)), None):
        return f"needs {entry} from {'EMDB' if is_emdb_id(entry) else 'the PDB'}"
    return None
