"""Choose what to diagnose: the Lab's run, an example, or a job or file. The address names it."""

import weakref
from collections.abc import Mapping
from typing import Any

import streamlit as st

from orient_core.analysis import Result
from orient_core.errors import InputError
from orient_core.io.opening import fingerprint
from orient_ui.diagnose.choices import Choices, as_query, choices_of, from_query
from orient_ui.diagnose.controls import POSES, ask_about_data, ask_for_job
from orient_ui.diagnose.subjects import EXAMPLES, allowed_job, example_subject, file_subject, run_subject
from orient_ui.jobs import Job
from orient_ui.lab.runs import current_result, current_run_id, lab_job, reopen
from orient_ui.panels.file_input import offer_file
from orient_ui.report.subject import Subject
from orient_ui.shell.messages import show_error
from orient_ui.shell.tab import poll, queue_text
from orient_ui.shell.widgets import bound, kept_values

LAB = "Lab run"
EXAMPLE = "Example"
FILE = "Pose file"

_CAPTIONS = {FILE: "or a job's folder, or a saved run"}
# What stands in the address for a run that is not in the history yet.
_UNSAVED = "lab"


class Source:
    """What the page is about. `address` and `choices` fill once known, even if reading then fails."""

    def __init__(self, arrived: Mapping[str, str]) -> None:
        """`arrived` is the address that the user has just opened, if they have."""
        self.address: dict[str, str] = {}
        self.choices: Choices = from_query({})
        self._arrived = arrived if {"poses", "run", "example"} & arrived.keys() else {}
        self._values = kept_values(
            "diagnose.source", source=EXAMPLE, example=next(iter(EXAMPLES)), seen=None, lost=None
        )

    @property
    def query(self) -> dict[str, str]:
        return self.address | as_query(self.choices)

    def choose(self) -> Subject | None:
        """Draw the controls in the sidebar. While there is nothing to show yet, says why and returns None."""
        values = self._values
        if self._arrived:
            self._follow_address()
        elif (job := lab_job()) and values["seen"] != weakref.ref(job) and (job.active or _has_poses()):
            values.update(source=LAB, lost=None)
        values["seen"] = (job := lab_job()) and weakref.ref(job)
        with st.sidebar:
            hint = (
                "The Lab's current run, a simulated example, or the results of RELION, cryoSPARC or cisTEM."
            )
            options = [LAB, EXAMPLE, FILE] if job or values["source"] == LAB else [EXAMPLE, FILE]
            source = bound(
                st.radio,
                "Diagnose",
                values,
                "source",
                "diagnose-source",
                options=options,
                help=hint,
                captions=[_CAPTIONS.get(name, "") for name in options],
            )
        if source == FILE:
            return self._file()
        return self._lab_run(job) if source == LAB else self._example()

    def _follow_address(self) -> None:
        query = self._arrived
        values = self._values
        if "poses" in query:
            values["source"] = FILE
            offer_file(POSES, query["poses"])
        elif "run" in query:
            values.update(source=LAB, lost=None)
            try:
                if query["run"] != _UNSAVED:
                    reopen(query["run"])
            except InputError as error:
                values["lost"] = query["run"], str(error)
        else:
            values["source"] = EXAMPLE
            values["example"] = query["example"] if query["example"] in EXAMPLES else next(iter(EXAMPLES))

    def _take_choices(self, identity: Any) -> None:
        self.choices = choices_of(identity)
        if self._arrived:
            self.choices.update(from_query(self._arrived))

    def _file(self) -> Subject | None:
        with st.sidebar, st.container():
            path = ask_for_job()
        if path is None:
            st.info(
                "In the sidebar, give the folder of a RELION or cryoSPARC job, a pose file or a saved run.",
                icon=":material/upload_file:",
            )
            return None
        self.address = {"poses": path}
        job = allowed_job(path)
        self._take_choices(fingerprint(job.path))
        with st.sidebar, st.container():
            ask_about_data(self.choices, has_optics=job.saved_run is None)
        return file_subject(job, self.choices)

    def _example(self) -> Subject | None:
        with st.sidebar, st.container():
            hint = "The first two plots look alike. The data tell them apart."
            name = bound(
                st.selectbox,
                "Example",
                self._values,
                "example",
                "diagnose-example",
                options=EXAMPLES,
                help=hint,
            )
        self.address = {"example": name}
        self._take_choices(name)
        return example_subject(name, self.choices)

    def _lab_run(self, job: Job | None) -> Subject | None:
        lost = self._values["lost"]
        self.address = {"run": lost[0] if lost else current_run_id() or _UNSAVED}
        result = current_result()
        if lost:
            show_error(lost[1])
        elif job is None:
            st.info("The Lab's run had not finished when the page was reloaded. Run it again in the Lab.")
        elif job.active:
            poll(job, lambda: _show_progress(job))
        elif result is not None and result.rotations is not None:
            self._take_choices(self.address["run"] if current_run_id() else repr(Subject.key_of(result)))
            with st.sidebar, st.container():
                ask_about_data(self.choices, has_optics=False)
            return run_subject(result, self.choices)
        elif job.error:
            show_error(job.error)
        else:
            st.info("The run was stopped before it had poses. Run it again in the Lab, or pick an example.")
        return None


def _has_poses() -> bool:
    result = current_result()
    return result is not None and result.rotations is not None


def _show_progress(job: Job) -> None:
    result: Result | None = job.snapshot
    doing = f"The run is {job.state}" + (f": {result.stage}" if result else "")
    st.progress(min(max(result.progress, 0.0), 1.0) if result else 0.0, queue_text(job) or doing)
