"""Add particles to the Lab's finished run, by placing them on its map."""

import streamlit as st

from orient_core.analysis import Result
from orient_core.io import POSE_SUFFIXES
from orient_core.settings import Settings
from orient_core.storage.folder import RUN
from orient_core.storage.saved_run import run_bytes
from orient_ui.lab.runs import start_run
from orient_ui.panels.file_input import file_input, offer_file
from orient_ui.shell.tab import errors_as_messages
from orient_ui.shell.uploads import store_files
from orient_ui.shell.visitor import visitor_id


def add_button(result: Result) -> None:
    hint = "Place more particles of the same molecule on this map. That needs no search, and takes seconds."
    if st.button("Add particles", "lab-add", hint, icon=":material/add:", disabled=not result.classes):
        offer_file("new-particles", None)
        _ask(result)


@st.dialog("Add particles", width="medium")
def _ask(result: Result) -> None:
    st.markdown(
        f"The {result.k:,} particles of this run keep their poses. The new ones are placed on its map, "
        "and then join it. The run as it is now stays in the history."
    )
    with errors_as_messages():
        hint = "Stacks (.mrcs, .mrc), or tables (.star, .cs, .csg, .par) with their stacks."
        images = file_input("New particles", "new-particles", POSE_SUFFIXES, hint, several=True)
        hint = "The same as `orientlab run --images NEW --onto RUN.olrun`."
        if st.button("Place them", "lab-place", hint, type="primary", disabled=not images):
            (saved,) = store_files([(RUN, run_bytes(result))], visitor_id())
            start_run(Settings(images=images, onto=str(saved)))
            st.rerun()
