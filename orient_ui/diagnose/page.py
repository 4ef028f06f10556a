"""The Diagnose page: three answers, and a tab for the views, for each answer and for comparing grids."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import streamlit as st

from orient_core.diagnose import answer
from orient_core.diagnose.advice import Step
from orient_core.diagnose.answers import QUESTIONS, stage_text
from orient_core.errors import InputError
from orient_ui.diagnose.choices import Choices, settle
from orient_ui.diagnose.grids_tab import Grids, follow_grids, grids_query, show_side_by_side
from orient_ui.diagnose.questions import show_matter, show_why
from orient_ui.diagnose.remedy_tab import PERCENTS, show_remedy
from orient_ui.diagnose.source import Source
from orient_ui.diagnose.subjects import compared_subject
from orient_ui.diagnose.views_tab import plot_controls, show_views
from orient_ui.lab.form import changed_settings
from orient_ui.lab.runs import open_in_lab
from orient_ui.panels.labels import edit_labels
from orient_ui.panels.verdict import badge, badges, step_button
from orient_ui.report.asked import Asked
from orient_ui.report.document import report_html
from orient_ui.report.labels import Labels
from orient_ui.report.side_by_side import SideBySide
from orient_ui.report.subject import Subject
from orient_ui.shell.frame import visit_number, write_address
from orient_ui.shell.tab import errors_as_messages
from orient_ui.shell.widgets import bound, kept_values
from orient_ui.text import plain

TABS = ("Views", *QUESTIONS, "Compare grids")

_CHECK = Step("Check the poses", "Test each pose against its image and the map of the others.")


def show_page() -> None:
    page = kept_values("diagnose.page", visit=None, tab=TABS[0], first_tab=TABS[0])
    arrived = {}
    if page["visit"] != visit_number():
        arrived = st.query_params.to_dict()
        tab = arrived["tab"] if arrived.get("tab") in TABS else page["tab"]
        page.update(visit=visit_number(), tab=tab, first_tab=tab)
    follow_grids(arrived)
    source = Source(arrived)
    shown = None
    with errors_as_messages():
        with st.container():
            subject = source.choose()
        if subject:
            shown = _show_subject(subject, source, page["first_tab"])
    # Tabs with another first one are a new widget, so that changes only while they are away.
    page.update({"tab": shown} if shown else {"first_tab": page["tab"]})
    write_address(source.query | grids_query() | ({} if page["tab"] == TABS[0] else {"tab": page["tab"]}))


def _show_subject(whole: Subject, source: Source, first_tab: str) -> str:
    """Returns the tab that is open."""
    choices = source.choices
    with st.sidebar:
        with st.container():
            subject = _choose_part(whole, choices)
        report = st.container()
        plot_controls(subject, choices)
    with st.container():
        grids = Grids(whole, source.query)
    _show_name(subject)
    _show_answers(subject, choices)
    split = choices["split"] if subject is whole else ""
    with st.container():
        if split:
            show_side_by_side(SideBySide.of_parts(whole, split), "split")
    panels: list[Callable[[], None]] = [
        partial(show_views, subject, choices),
        partial(show_matter, subject),
        partial(show_why, subject, choices),
        partial(show_remedy, subject, choices),
        grids.show,
    ]
    places = st.tabs(list(TABS), default=first_tab, key="diagnose-tabs", on_change="rerun")
    tab = first_tab
    for name, place, show in zip(TABS, places, panels, strict=True):
        if place.open:
            tab = name
            with place, errors_as_messages():
                show()
    percent = None if choices["rebalance"] == "" else settle(choices, "rebalance", PERCENTS)
    asked = Asked(split or None, percent or None, _compared(subject, choices), grids.beside())
    with report:
        labels = edit_labels(whole.data.identity, width="stretch")
    report.download_button(
        "report.html",
        lambda: report_html(subject, asked._replace(labels=Labels.of(**labels))),
        "report.html",
        "text/html",
        help="What this page shows, with the methods, as one file that prints well and works offline.",
        icon=":material/download:",
        on_click="ignore",
        width="stretch",
    )
    return tab


def _compared(subject: Subject, choices: Choices) -> Subject | None:
    """The other poses, unless their tab shows an error in their place."""
    with suppress(InputError):
        if choices["compare"]:
            other = compared_subject(choices["compare"])
            subject.compared_with(other)
            return other
    return None


def _choose_part(subject: Subject, choices: Choices) -> Subject:
    settle(choices, "split", ["", *subject.splits])
    parts = list(subject.parts(choices["split"])) if choices["split"] else []
    settle(choices, "part", ["", *parts])
    if subject.splits:
        bound(
            st.selectbox,
            "Split by",
            choices,
            "split",
            "diagnose-by",
            options=["", *subject.splits],
            format_func=lambda name: name.replace("-", " ") or "nothing",
            help="A cluster may belong to one part alone, or vary across the grid.",
            on_change=partial(choices.update, part=""),
        )
    if parts:
        bound(
            st.selectbox,
            "Show",
            choices,
            "part",
            "diagnose-which",
            options=["", *parts],
            format_func=lambda name: name or "all, side by side",
            help="Pick one, and all plots, scores and downloads are for it alone.",
        )
    return subject.narrowed(choices["split"], choices["part"]) if choices["part"] else subject


def _show_name(subject: Subject) -> None:
    """What is judged, and all that was found with it."""
    diagnosis = subject.diagnosis
    name = ", ".join(filter(None, (subject.name, subject.part_title)))
    facts = [f"{each.title}: {each.text}" for each in subject.found if not each.is_source]
    if diagnosis.told_impact and not diagnosis.tomography:
        facts.append(f"Stage tilt: {stage_text(diagnosis.stage)}")
    with st.container(key="diagnose-name", gap="xxsmall"):
        st.caption(" · ".join([f"**{plain(name)}**", f"{diagnosis.coverage.k:,} poses", *map(plain, facts)]))
        # The Lab shows a run's notes already.
        if subject.poses and subject.notes:
            st.caption(f":material/info: {plain(' '.join(subject.notes))}")


def _show_answers(subject: Subject, choices: Choices) -> None:
    diagnosis = subject.diagnosis
    step = diagnosis.next_step
    if subject.poses and not subject.check and subject.has_image_files():
        step = _CHECK
    elif step and not step.changes:
        step = replace(step, label="Download all")
    impact = diagnosis.told_impact
    marks = badge("Impact", impact.level) if impact else "", badges(diagnosis), ""
    with st.container(key="verdict", gap="xsmall"):
        words, action = st.columns([5, 1] if step else [1, 0.001], vertical_alignment="center")
        with words, st.container(gap="xxsmall"):
            for question, mark, text in zip(QUESTIONS, marks, answer(diagnosis), strict=True):
                st.markdown(f":primary[**{question}**] {mark} {plain(text)}")
        with action:
            clicked = step and step_button(step, subject.result)
        for warning in diagnosis.warnings:
            st.warning(plain(warning), icon=":material/warning:")
    if clicked and step and subject.result:
        open_in_lab(changed_settings(subject.result.settings, **step.changes))
    if clicked:
        choices["check"] = True
        st.rerun()
