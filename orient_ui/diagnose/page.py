"""The Diagnose page: three answers, and a tab for the views and for each answer."""

from dataclasses import replace
from functools import partial
from typing import Any

import streamlit as st

from orient_core.diagnose import answer
from orient_core.diagnose.advice import Step
from orient_core.diagnose.answers import QUESTIONS, is_told
from orient_core.diagnose.inspection import split_rows
from orient_ui.chart import chart
from orient_ui.diagnose.pose_file import ask_for_check, file_choices
from orient_ui.diagnose.questions import show_matter, show_remedy, show_why
from orient_ui.diagnose.source import choose_subject
from orient_ui.diagnose.views_tab import plot_controls, show_views
from orient_ui.lab.runs import open_in_lab
from orient_ui.panels.verdict import badge, badges, step_button
from orient_ui.report.document import report_html
from orient_ui.report.figures import split_figure
from orient_ui.report.subject import Subject
from orient_ui.shell.tab import errors_as_messages
from orient_ui.shell.widgets import bound, kept_values
from orient_ui.text import plain

_CHECK = Step("Check the poses", "Test each pose against its image and the map of the others.")
_SIDE_BY_SIDE = "all, side by side"


def show_page() -> None:
    with st.container():
        subject = choose_subject()
    if subject is None:
        return
    with st.sidebar:
        with st.container():
            subject, split = _split(subject)
        plot_controls(subject)
        hint = "The verdicts, figures and methods, as one file that prints well and works offline."
        options: dict[str, Any] = {
            "help": hint,
            "icon": ":material/download:",
            "on_click": "ignore",
            "width": "stretch",
        }
        st.download_button(
            "report.html", partial(report_html, subject), "report.html", "text/html", **options
        )
    _show_answers(subject)
    with st.container():
        if split:
            count = len(split_rows(subject.labels[split], subject.rows))
            figure, height = partial(split_figure, subject, split), 170 * min(-(-count // 3), 4)
            chart(
                figure,
                key="diagnose-split",
                about=f"A map of the viewing directions for each {split}.",
                height=height,
                version=(subject.key, split),
                filename="split",
            )
    panels = dict(zip(("Views", *QUESTIONS), (show_views, show_matter, show_why, show_remedy), strict=True))
    for tab, show in zip(
        st.tabs(list(panels), key="diagnose-tabs", on_change="rerun"), panels.values(), strict=True
    ):
        if tab.open:
            with tab, errors_as_messages():
                show(subject)


def _split(subject: Subject) -> tuple[Subject, str | None]:
    """The subject narrowed to one part, or else the label whose parts are to be shown side by side."""
    values, options = (
        kept_values("diagnose.split", by="nothing", part=_SIDE_BY_SIDE),
        ["nothing", *subject.labels],
    )
    if len(options) == 1:
        return subject, None
    values["by"] = values["by"] if values["by"] in options else options[0]
    shown = {"options": options, "format_func": lambda name: name.replace("-", " ")}
    by = bound(
        st.selectbox,
        "Split by",
        values,
        "by",
        "diagnose-by",
        help="A cluster may belong to one part alone.",
        **shown,
    )
    if by not in subject.labels:
        return subject, None
    parts = split_rows(subject.labels[by], subject.rows)
    values["part"] = values["part"] if values["part"] in parts else _SIDE_BY_SIDE
    hint = "Pick one, and all plots and scores are for it alone."
    part = bound(
        st.selectbox, "Show", values, "part", "diagnose-which", options=[_SIDE_BY_SIDE, *parts], help=hint
    )
    return (subject.narrowed((by, part), parts[part]), None) if part in parts else (subject, by)


def _show_answers(subject: Subject) -> None:
    diagnosis, step = subject.diagnosis, subject.diagnosis.next_step
    if suggested := diagnosis.suggested_symmetry:
        step = Step(
            f"Expand by {suggested}", "Count each pose at all of its copies.", {"symmetry": suggested}
        )
    elif subject.poses and not subject.check and subject.has_image_files():
        step = _CHECK
    elif step and not step.changes:
        step = replace(step, label="Download all")
    marks = (
        badge("Impact", diagnosis.impact.level) if diagnosis.impact and is_told(diagnosis) else "",
        badges(diagnosis),
        "",
    )
    with st.container(key="verdict", gap="xsmall"):
        words, action = st.columns([5, 1] if step else [1, 0.001], vertical_alignment="center")
        with words, st.container(gap="xxsmall"):
            for question, mark, text in zip(QUESTIONS, marks, answer(diagnosis), strict=True):
                st.markdown(f":primary[**{question}**] {mark} {plain(text)}")
        with action:
            clicked = step and step_button(step, subject.result)
        for warning in diagnosis.warnings:
            st.warning(plain(warning), icon=":material/warning:")
    if not (clicked and step):
        return
    if step is _CHECK:
        ask_for_check(subject)
    elif subject.result and not suggested:
        open_in_lab(subject.result.settings.replace(**step.changes))
    else:
        file_choices().update(step.changes)
    st.rerun()
