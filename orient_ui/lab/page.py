"""The Lab's layout, and the path from its controls to a run."""

from typing import Any

import streamlit as st

from orient_core.diagnose import answer
from orient_core.errors import InputError
from orient_core.pipeline.estimate import estimate_seconds
from orient_core.pipeline.result import Result
from orient_core.settings import Settings
from orient_ui.lab.address import follow_link, write_link
from orient_ui.lab.controls import advanced_controls, main_controls, source_controls
from orient_ui.lab.details import show_details
from orient_ui.lab.form import Incomplete, draft, drafted_settings
from orient_ui.lab.live import show_live, show_options
from orient_ui.lab.runs import current_result, lab_job, start_run, view
from orient_ui.panels.findings import GROUP_HELP, finding_rows
from orient_ui.panels.verdict import show_verdict
from orient_ui.presets import find_preset, load_presets
from orient_ui.shell.browser import is_narrow
from orient_ui.shell.classroom import image_count
from orient_ui.shell.tab import errors_as_messages, poll
from orient_ui.shell.visitor import check_allowed
from orient_ui.shell.widgets import bound
from orient_ui.text import duration_text, plain

_WORTH_SAYING_SECONDS, _LONG_SECONDS = 4, 60


def show_lab() -> None:
    follow_link()
    with st.sidebar:
        problem = _show_sidebar()
    job, result = lab_job(), current_result() or Result(Settings())
    if job and job.snapshot:
        write_link(result.settings)

    def has_new_images() -> bool:
        now = current_result() or result
        return (now.settings, tuple(now.previews)) != (result.settings, tuple(result.previews))

    with st.container(gap="xsmall", key="lab"):
        # All places are laid out first, so that nothing drawn in one can move the next.
        messages, live, options, outcome, details = (st.container(gap="xsmall") for _ in range(5))
    with messages:
        _show_messages(problem)
    with live:
        poll(job, show_live, every=0.33, outdated=has_new_images)
    with options:
        show_options()
    with outcome, errors_as_messages():
        _show_outcome(result)
    with details:
        show_details(result)


def _show_sidebar() -> InputError | None:
    """Returns what keeps the controls from making a run."""
    values, problem, settings, seconds = draft(), None, None, 0.0
    picker = st.container()
    try:
        source_controls(values)
    except InputError as error:
        problem = error
    main_controls(values)
    action, forecast = st.container(key="lab-action"), st.container()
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
    with action:
        # A flag outlasts a rerun that is cut short, where the button's own value would not.
        asking: dict[str, Any] = {"on_click": view().update, "kwargs": {"asked": True}}
        st.button("Run", key="lab-run", type="primary", width="stretch", **asking)
    with forecast:
        if view().pop("asked", False) and settings:
            start_run(settings, fill_controls=False)
        elif settings:
            _show_forecast(settings, seconds)
    return problem


def _show_forecast(settings: Settings, seconds: float) -> None:
    job = lab_job()
    if job and (job.snapshot is None or job.snapshot.settings == settings):
        return
    if seconds >= _LONG_SECONDS:
        st.caption(f":orange[**A long run: about {duration_text(seconds)}.** You can stop it.]")
    else:
        time = f", in about {duration_text(seconds)}" if seconds >= _WORTH_SAYING_SECONDS else ""
        st.caption(f"Press Run to apply these settings{time}.")


def _show_presets(settings: Settings | None) -> None:
    presets = {preset.title: preset for preset in load_presets().values()}
    matching = find_preset(settings) if settings else None
    picked = {"title": matching.title if matching else None}

    def start() -> None:
        try:
            if picked["title"]:
                start_run(presets[picked["title"]].settings)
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
    if problem:
        messages.append(("info" if isinstance(problem, Incomplete) else "error", str(problem)))
    elif job and job.error:
        messages.append(("error", job.error))
    for kind, text in messages:
        (st.error if kind == "error" else st.info)(plain(text), icon=f":material/{kind}:")
    if is_narrow():
        st.caption("The settings and the Run button are behind » at the top left.")
    if not messages and job and job.snapshot and (preset := find_preset(job.snapshot.settings)):
        st.markdown(f":primary[**{preset.title}.**] {preset.watch}")


def _show_outcome(result: Result) -> None:
    if result.diagnosis and (changes := show_verdict(result)):
        start_run(result.settings.replace(**changes))
        st.rerun()
    if (
        (diagnosis := result.diagnosis)
        and diagnosis.coverage.verdict == "clustered"
        and diagnosis.trust == "reliable"
    ):
        answers = answer(diagnosis)
        st.markdown(f"**Does it matter?** {plain(answers.matters)} {plain(answers.remedy)}")
    if rows := finding_rows(result):
        found = " &ensp;".join(f"**{name}:** {plain(value)}." for name, value in rows)
        st.caption(found, help=GROUP_HELP if "Groups tested" in dict(rows) else None)
    for note in result.notes:
        st.caption(plain(note))
