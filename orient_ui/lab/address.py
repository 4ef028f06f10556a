"""Keep the address bar and the Lab's run in step."""

import streamlit as st

from orient_core.errors import InputError
from orient_core.io import is_emdb_id, is_entry
from orient_core.pipeline.estimate import estimate_seconds
from orient_core.settings import MAP_SETTINGS, Settings
from orient_ui.lab.form import set_controls
from orient_ui.lab.runs import current_result, lab_job, start_run, view
from orient_ui.links import read_link
from orient_ui.shell.classroom import CEILINGS, image_count
from orient_ui.shell.frame import visit_number
from orient_ui.shell.internals import uninterrupted
from orient_ui.shell.visitor import check_allowed
from orient_ui.text import duration_text

_UNASKED_SECONDS = 30


@uninterrupted()
def follow_link() -> None:
    """On entering the page, start the run in its address, or the default run in a tab that has none."""
    if st.session_state.get("lab.visit") == visit_number():
        return
    st.session_state["lab.visit"] = visit_number()
    try:
        settings, result = read_link(st.query_params), current_result()
        # Going back to the Lab finds the link of the run that it has already.
        if settings and not (result and result.settings == settings):
            _open(check_allowed(settings))
    except InputError as error:
        _start_default()
        view()["notice"] = "error", f"This link cannot be used. {error}"
    _start_default()


def write_link(settings: Settings) -> None:
    if st.query_params.to_dict() != settings.to_text():
        st.query_params.from_dict(settings.to_text())


def _start_default() -> None:
    if lab_job() is None and not view()["notice"]:
        start_run(Settings(), fill_controls=False)


def _open(settings: Settings) -> None:
    """A link starts nothing long, and no download, without the user's word."""
    seconds = sum(estimate_seconds(settings, image_count(settings)).values())
    if seconds > _UNASKED_SECONDS:
        reason = f"would take about {duration_text(seconds)}"
    elif settings.max_iterations > CEILINGS["max_iterations"]:
        reason = f"may take {settings.max_iterations:,} passes"
    elif entry := next(filter(is_entry, (getattr(settings, name) or "" for name in MAP_SETTINGS)), None):
        reason = f"needs {entry} from {'EMDB' if is_emdb_id(entry) else 'the PDB'}"
    else:
        start_run(settings)
        return
    set_controls(settings)
    view()["notice"] = (
        "info",
        f"The run in this link {reason}. Its settings are in place: press Run to start it.",
    )
