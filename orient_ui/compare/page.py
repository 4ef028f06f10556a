"""The Compare page's layout, and the path from its buttons to a race."""

from functools import partial

import streamlit as st

from orient_ui.compare.form import advanced_controls, drafted_plan, form_values, main_controls
from orient_ui.compare.paper import FIGURES
from orient_ui.compare.plan import Plan
from orient_ui.compare.race import Race, time_plan
from orient_ui.compare.results import show_race
from orient_ui.shell.classroom import check_duration, image_count, memory_needed
from orient_ui.shell.tab import errors_as_messages, poll, start_job, tab_job
from orient_ui.shell.visitor import check_allowed
from orient_ui.text import duration_text, plain

_JOB = "compare"
_LONG_SECONDS = 60
_STYLE = """<style>
.st-key-paper-figures button { min-height: 1.8rem; padding: 0 0.5rem; }
.st-key-paper-figures button p { font-size: 0.85rem; }
:has(> .st-key-compare-status) { min-width: 17rem; }
</style>"""


def show_page() -> None:
    st.html(_STYLE)
    with st.sidebar:
        chosen = _show_sidebar()
    chosen = _show_paper_figures() or chosen
    with st.container(), errors_as_messages():
        if chosen:
            _start(chosen)
    if job := tab_job(_JOB):
        with st.container():
            if job.error:
                st.error(plain(job.error), icon=":material/error:")
        plan = st.session_state["compare.plan"]
        with st.container(gap="xsmall"):
            poll(job, lambda: show_race(job, job.snapshot or Race(plan)), every=0.6)


def check_plan(plan: Plan) -> float:
    """Its estimated seconds. Raises `InputError` if this visitor may not run it."""
    for entrant in plan.entrants:
        check_allowed(entrant.settings)
    seconds = plan.estimate_seconds()
    check_duration("comparison", seconds, "lower K or pick fewer runs")
    return seconds


def _start(plan: Plan) -> None:
    check_plan(plan)
    count = image_count(plan.heats[0].data)
    memory = max(memory_needed(entrant.settings, count) for entrant in plan.entrants)
    start_job(_JOB, partial(time_plan, plan), share=(_JOB, plan), exclusive=True, memory=memory)
    st.session_state["compare.plan"] = plan


def _show_sidebar() -> Plan | None:
    """Returns the plan to start now: on a click, and in a tab that has had none."""
    values, plan = form_values(), None
    with st.container():
        main_controls(values)
    action = st.container(gap="xsmall")
    with st.expander("Advanced"):
        advanced_controls(values)
    with action:
        pressed = st.button("Run", key="compare-run", type="primary", width="stretch")
        with errors_as_messages():
            drafted = drafted_plan(values)
            seconds = check_plan(drafted)
            if seconds < _LONG_SECONDS:
                st.caption(f"About {duration_text(seconds)} in all.")
            else:
                st.caption(
                    f":orange[**A long comparison: about {duration_text(seconds)}.** You can stop it.]"
                )
            plan = drafted if pressed or (tab_job(_JOB) is None and seconds < _LONG_SECONDS) else None
    return plan


def _show_paper_figures() -> Plan | None:
    """Two buttons for each figure, which say how long it takes. Returns the plan of a clicked one."""
    chosen = None
    with st.container(key="paper-figures", horizontal=True, gap="xsmall"):
        for name, figure in FIGURES.items():
            with st.container(gap="xxsmall", width=220):
                st.caption(f"The paper's **{figure.title}**")
                buttons = st.container(horizontal=True, gap="xxsmall", wrap=False)
            for size, words in (("quick", "Quick"), ("paper", "Paper's K")):
                plan = figure.plan(full_size=size == "paper", map=form_values()["map"])
                label = f"{words}, {duration_text(plan.estimate_seconds())}"
                hint = f"{figure.about} K = {plan.heats[0].data.count:,}."
                if buttons.button(label, key=f"{name}-{size}", help=hint):
                    chosen = plan
    return chosen
