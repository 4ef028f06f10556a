"""The Lab's layout, and the path from its controls to a run."""

from collections.abc import Hashable
from typing import Any

import streamlit as st

from orient_core.analysis.result import Result
from orient_core.errors import InputError
from orient_core.pipeline.estimate import estimate_seconds
from orient_core.settings import Settings
from orient_ui.lab.address import follow_link, write_link
from orient_ui.lab.changes import show_changes
from orient_ui.lab.choosing import has_final_averages, note_chosen_images
from orient_ui.lab.controls import (
    advanced_controls,
    bring_own_data,
    main_controls,
    own_data_step,
    source_controls,
)
from orient_ui.lab.details import show_details
from orient_ui.lab.draft import OWN
from orient_ui.lab.form import Incomplete, as_controls_give, draft, draft_for, drafted_settings
from orient_ui.lab.live import show_live, show_options
from orient_ui.lab.outcome import show_findings
from orient_ui.lab.runs import current_result, lab_job, start_run, view
from orient_ui.presets import find_preset, load_presets
from orient_ui.shell.browser import is_narrow, is_phone
from orient_ui.shell.classroom import image_count
from orient_ui.shell.cues import uncover_result
from orient_ui.shell.messages import show_error
from orient_ui.shell.tab import errors_as_messages, poll
from orient_ui.shell.visitor import check_allowed
from orient_ui.shell.widgets import bound
from orient_ui.text import duration_text, plain

_ABOUT = (
    "OrientLab finds the direction from which each cryo-EM image shows a molecule, "
    "by the common-lines method "
    "of [Zhang, Gou, Liu, Wang and Ye (arXiv 2411.14021)](https://arxiv.org/abs/2411.14021), "
    "and builds its 3D map."
)
_BRIEFLY = "OrientLab finds the direction of each cryo-EM image, and builds the 3D map."
_NO_BREAK = "\u00a0"
_WORTH_SAYING_SECONDS, _LONG_SECONDS = 4, 60


def show_lab() -> None:
    follow_link()
    if shown_run := current_result():
        note_chosen_images(draft_for(shown_run.settings), shown_run)
    with st.container(gap="xsmall", key="lab"):
        # All places are laid out first, so that nothing drawn in one can move the next.
        about, own, messages, live, options, outcome, details = (st.container(gap="xsmall") for _ in range(7))
    problem, values = None, draft()
    if _is_bringing():
        try:
            with own:
                own_data_step(values)
        except InputError as error:
            problem = error
    with st.sidebar:
        problem = _show_sidebar(problem)
    job, result = lab_job(), current_result() or Result(Settings())
    with about, st.container(horizontal=True, vertical_alignment="center", key="lab-about", wrap=False):
        preset = find_preset(result.settings)
        usual = _BRIEFLY if is_narrow() else _ABOUT
        st.markdown(f":primary[**{preset.title}.**] {preset.watch}" if preset else usual, width="stretch")
        with st.container(width="content"):
            if is_phone():
                _run_button("lab-run-here", help="The settings are behind » at the top left.")
        hint = "Orient the particles of your own project."
        st.button("Use your own data", "lab-bring", hint, bring_own_data, (values,), icon=":material/upload:")
    if job and job.snapshot:
        write_link(result)

    # The poll outlives the run, so it must not hold the result and its images.
    shown = _images_of(result)
    with messages:
        _show_messages(problem)
    with live:
        poll(
            job,
            show_live,
            outdated=lambda: _images_of(current_result() or Result(Settings())) != shown,
        )
    with options:
        show_options()
    with outcome, errors_as_messages():
        show_findings(result)
    with details:
        show_details(result)


def _is_bringing() -> bool:
    return bool(view()["bringing"] and draft()["source"] == OWN)


def _images_of(result: Result) -> Hashable:
    return result.settings, tuple(result.previews), has_final_averages(result)


def _show_sidebar(problem: InputError | None) -> InputError | None:
    """Returns what keeps the controls from making a run."""
    values, settings, seconds = draft(), None, 0.0
    picker = st.container()
    try:
        source_controls(values)
    except InputError as error:
        problem = error
    main_controls(values)
    changes, action, forecast = st.container(), st.container(key="lab-action"), st.container()
    # The browser goes over every widget on each poll, even those folded away.
    advanced = st.expander("Advanced", key="lab-advanced", on_change="rerun")
    if advanced.open:
        with advanced:
            advanced_controls(values)
    if problem is None:
        try:
            settings = check_allowed(drafted_settings(values))
            seconds = sum(estimate_seconds(settings, image_count(settings)).values())
        except InputError as error:
            problem, settings = error, None
    with picker:
        _show_presets(settings)
    with changes:
        show_changes(values, settings)
    with action:
        _run_button("lab-run", width="stretch")
    with forecast:
        if asked := view().pop("asked", False):
            uncover_result()
        if asked and settings:
            bringing = view()["bringing"]
            start_run(settings, fill_controls=False)
            if bringing:
                st.rerun()
        elif settings:
            _show_forecast(settings, seconds)
    return problem


def _run_button(key: str, **options: Any) -> None:
    # A flag outlasts a rerun that is cut short, where the button's own value would not.
    st.button("Run", key, type="primary", on_click=view().update, kwargs={"asked": True}, **options)


def _show_forecast(settings: Settings, seconds: float) -> None:
    job = lab_job()
    if job and (job.snapshot is None or _gives(job.snapshot.settings, settings)):
        return
    if seconds >= _LONG_SECONDS:
        st.caption(f":orange[**A long run: about {duration_text(seconds)}.** You can stop it.]")
    else:
        time = (
            f", in about {duration_text(seconds).replace(' ', _NO_BREAK)}"
            if seconds >= _WORTH_SAYING_SECONDS
            else ""
        )
        st.caption(f"Press Run to apply these settings{time}.")


def _gives(ran: Settings, drafted: Settings) -> bool:
    """A link may hold values that its run never read, and a saved run a solver that is not here."""
    return ran == drafted or (ran.solver == drafted.solver and as_controls_give(ran) == drafted)


def _show_presets(settings: Settings | None) -> None:
    presets = {preset.title: preset for preset in load_presets().values()}
    matching = find_preset(settings) if settings else None
    picked = {"title": matching.title if matching else None}

    def start() -> None:
        try:
            if picked["title"]:
                start_run(presets[picked["title"]].settings)
                uncover_result()
        except InputError as error:
            view()["notice"] = "error", str(error)

    options = {
        "placeholder": "Pick a demo",
        "help": "A ready-made run that shows one thing. It starts at once.",
    }
    bound(
        st.selectbox,
        "Preset",
        picked,
        "title",
        "lab-preset",
        options=list(presets),
        on_change=start,
        **options,
    )


def _show_messages(problem: InputError | None) -> None:
    job = lab_job()
    messages = [view()["notice"]] if view()["notice"] else []
    if problem and not (isinstance(problem, Incomplete) and _is_bringing()):
        messages.append(("info" if isinstance(problem, Incomplete) else "error", str(problem)))
    elif job and job.error and view()["tried"] == draft().data:
        messages.append(("error", job.error))
    for kind, text in messages:
        if kind == "error":
            show_error(text)
        else:
            st.info(plain(text), icon=":material/info:")
