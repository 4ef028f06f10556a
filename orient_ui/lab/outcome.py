"""The verdict on the Lab's screen, and the findings under it."""

from html import escape

import streamlit as st

from orient_core.analysis.result import Result
from orient_core.diagnose import Diagnosis, answer
from orient_ui.jobs import Job
from orient_ui.lab.form import changed_settings
from orient_ui.lab.plots import has_truth
from orient_ui.lab.runs import start_run
from orient_ui.panels.verdict import step_button
from orient_ui.report.findings import GROUP_HELP, finding_rows, resolution_text
from orient_ui.shell.messages import with_labels
from orient_ui.text import plain

_HEADINGS = {"reliable": "✓ Reliable", "doubtful": "? Doubtful", "failed": "✕ Failed"}
_LIVE_STEPS = 3


def show_verdict_card(job: Job | None, result: Result) -> None:
    """A sign as well as a colour, for those who cannot tell red from green."""
    diagnosis = result.diagnosis
    if diagnosis and diagnosis.trust:
        kind, heading = (
            diagnosis.trust,
            f"{_HEADINGS[diagnosis.trust]} <small>{diagnosis.coverage.verdict} views</small>",
        )
        lines = [_cause_text(diagnosis) or diagnosis.sentence, *_facts(result)]
    elif result.steps and job and job.active:
        kind, heading, lines = "pending steps", "Searching", list(result.steps[-_LIVE_STEPS:])
    else:
        kind, heading = "pending", "No verdict" + " yet" * (job is None or job.active)
        lines = ["When a run ends, it is judged from its data alone: the verdict never sees the true answer."]
    text = "".join(f"<p>{escape(line)}</p>" for line in lines)
    st.html(f'<div class="verdict {kind}" role="status"><b>{heading}</b>{text}</div>')
    step = diagnosis and diagnosis.next_step
    with st.container():
        if step and step_button(step, result):
            start_run(changed_settings(result.settings, **step.changes))
            st.rerun()


def show_findings(result: Result) -> None:
    if diagnosis := result.diagnosis:
        cause = diagnosis.cause and f" The cause is `{diagnosis.cause}`. {plain(diagnosis.cause_reason)}"
        st.markdown(f"**Why this verdict?** {plain(diagnosis.reason)}{cause or ''}")
        if _cause_text(diagnosis):
            st.markdown(plain(diagnosis.sentence))
        for warning in diagnosis.warnings:
            st.warning(plain(warning), icon=":material/warning:")
        if diagnosis.coverage.verdict == "clustered" and diagnosis.trust == "reliable":
            answers = answer(diagnosis)
            st.markdown(f"**Does it matter?** {plain(answers.matters)} {plain(answers.remedy)}")
    rows = dict(finding_rows(result))
    tested = rows.pop("Groups tested", None)
    steps = result.steps if result.stop_reason else ()
    if rows:
        st.caption(" &ensp;".join(f"**{name}:** {plain(value)}." for name, value in rows.items()))
    for note in result.notes:
        st.caption(plain(with_labels(note)))
    if steps or tested:
        with st.expander("For experts: what the search did", key="lab-steps"):
            st.markdown("\n".join(f"1. {plain(step)}" for step in steps))
            if tested:
                st.caption(f"**Groups tested:** {plain(tested)}. {GROUP_HELP}")


def _cause_text(diagnosis: Diagnosis) -> str:
    """A run of common lines keeps its sentence on the views, which says more than its cause."""
    return diagnosis.cause_reason if diagnosis.cause != "lines" else ""


def _facts(result: Result) -> list[str]:
    assert result.diagnosis is not None
    facts, count = [], len(result.diagnosis.warnings)
    if len(result.classes) > 1:
        facts.append(
            f"{len(result.classes)} classes: {', '.join(f'{each.share:.0%}' for each in result.classes)}."
        )
    # Without a truth these stand in the headline.
    scored = has_truth(result.settings)
    if scored and len(result.classes) == 1 and (resolution := resolution_text(result.classes[0])):
        facts.append(f"Resolution {resolution}.")
    impact = result.diagnosis.impact
    if impact and impact.level != "none" and result.diagnosis.trust == "reliable":
        facts.append(f"Their impact on the map is {impact.level}.")
    if scored and result.sorting and result.sorting.junk >= 0.005:
        facts.append(f"Junk {result.sorting.junk:.0%}.")
    if count:
        facts.append(f"⚠ See the warning{'s' * (count > 1)} below.")
    return [" ".join(facts)] if facts else [result.diagnosis.reason] * (result.diagnosis.next_step is None)
