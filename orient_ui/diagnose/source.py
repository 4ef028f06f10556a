"""Choose what to diagnose: the Lab's run, an example, or a pose file."""

import weakref

import streamlit as st

from orient_core.analysis.result import Result
from orient_core.pipeline.experiment import run
from orient_core.settings import Settings
from orient_ui.diagnose.pose_file import ask_for_files, file_subject, follow_address
from orient_ui.jobs import Job
from orient_ui.lab.runs import current_result, lab_job
from orient_ui.report.subject import Subject
from orient_ui.shell.classroom import memory_needed
from orient_ui.shell.frame import visit_number
from orient_ui.shell.tab import poll, queue_text, start_job, tab_job
from orient_ui.shell.widgets import bound, kept_values
from orient_ui.text import plain

LAB, EXAMPLE, FILE = "Lab run", "Example", "Pose file"
EXAMPLES = {
    "A specimen that prefers a view": Settings(k=400, snr=1 / 8, views="preferred"),
    "A solver that collapsed": Settings(k=400, snr=1 / 128, detector="paper"),
    "Even views": Settings(k=400, snr=1 / 8),
}


def choose_subject() -> Subject | None:
    """Draw the choice in the sidebar. While there is nothing to show yet, says why and returns None."""
    values = kept_values(
        "diagnose.source", source=EXAMPLE, example=next(iter(EXAMPLES)), seen=None, visit=None
    )
    job, given = lab_job(), {}
    if job and values["seen"] != weakref.ref(job) and (job.active or _finished(current_result())):
        values.update(source=LAB, seen=weakref.ref(job))
    if values["visit"] != visit_number():
        values.update(visit=visit_number(), source=FILE if follow_address() else values["source"])
    with st.sidebar:
        hint = "The Lab's current run, a simulated example, or poses from another program."
        options = [LAB, EXAMPLE, FILE] if job else [EXAMPLE, FILE]
        source = bound(st.radio, "Diagnose", values, "source", "diagnose-source", options=options, help=hint)
        with st.container():
            if source == EXAMPLE:
                hint = "The first two plots look alike. The data tell them apart."
                bound(
                    st.selectbox,
                    "Example",
                    values,
                    "example",
                    "diagnose-example",
                    options=EXAMPLES,
                    help=hint,
                )
            elif source == FILE:
                given = ask_for_files()
    try:
        return _subject_of(source, job, values["example"], given)
    finally:
        if st.query_params.to_dict() != (address := given if "poses" in given else {}):
            st.query_params.from_dict(address)


def _subject_of(source: str, job: Job | None, example: str, given: dict[str, str]) -> Subject | None:
    if source == LAB:
        return _from_job(job, current_result())
    if source == EXAMPLE:
        job = _example_job(EXAMPLES[example])
        return _from_job(job, job.snapshot)
    return file_subject(given)


def _example_job(settings: Settings) -> Job:
    job, share = tab_job("diagnose"), ("diagnose", settings)
    if job and job.request.share == share and (job.active or job.error or _finished(job.snapshot)):
        return job
    return start_job(
        "diagnose",
        lambda control, publish: run(settings, control=control, on_update=publish),
        share=share,
        memory=memory_needed(settings, settings.count),
    )


def _finished(result: Result | None) -> bool:
    return result is not None and result.rotations is not None


def _from_job(job: Job | None, result: Result | None) -> Subject | None:
    if job and job.active:
        poll(job, lambda: _show_progress(job))
    elif result is not None and result.rotations is not None:
        return _run_subject(repr(Subject.key_of(result)), result)
    elif job and job.error:
        st.error(plain(job.error), icon=":material/error:")
    else:
        st.info("The run was stopped before it had poses. Run it again in the Lab, or pick an example.")
    return None


@st.cache_resource(max_entries=3, ttl=900, show_spinner=False)
def _run_subject(key: str, _result: Result) -> Subject:
    """Kept, as a subject remembers what is slow to measure."""
    return Subject.of_run(_result, key=Subject.key_of(_result))


def _show_progress(job: Job) -> None:
    result: Result | None = job.snapshot
    doing = f"The run is {job.state}" + (f": {result.stage}" if result else "")
    st.progress(min(max(result.progress, 0.0), 1.0) if result else 0.0, queue_text(job) or doing)
