"""The sidebar's controls for a job or file, and for what the user knows of it."""

from functools import partial
from pathlib import PurePosixPath

import streamlit as st

from orient_core.errors import InputError
from orient_core.io import POSE_SUFFIXES
from orient_core.io.jobs import SAVED_RUN, find_job
from orient_core.settings import OPTICS_SETTINGS, SPECS
from orient_ui.diagnose.choices import Choices
from orient_ui.jobs.work import explain
from orient_ui.panels.file_input import bound_file_input, file_input, offer_file
from orient_ui.shell.messages import show_error
from orient_ui.shell.visitor import save_uploads
from orient_ui.shell.widgets import bound, kept_values

POSES = "poses"
_SUFFIXES = (SAVED_RUN, *POSE_SUFFIXES)

_MAPS = {
    "half1": ("Half map 1", "Two unfiltered half maps give the resolution in each direction."),
    "half2": ("Half map 2", "The other half map of the same job."),
    "mask": ("Mask", "Optional, for the half maps. Without one, a soft ball is used."),
    "map": ("Map", "Optional: your molecule, to show how these views would smear it."),
}


def ask_for_job() -> str | None:
    """The path of a job's folder, a pose file or a saved run."""
    state = kept_values("diagnose.folder", uploads=0, error=None)
    # A new key empties the widget.
    key = f"poses-folder-{state['uploads']}"

    def take_folder() -> None:
        files = st.session_state.get(key) or []
        state.update(uploads=state["uploads"] + 1, error=None)
        # Uploads lie side by side, so those of deeper folders would be mistaken for the job's own.
        top = min((len(PurePosixPath(file.name).parts) for file in files), default=0)
        own = [file for file in files if len(PurePosixPath(file.name).parts) == top]
        try:
            if own:
                offer_file(POSES, str(find_job(save_uploads(own)[0].parent).path))
        except InputError as error:
            state["error"] = explain(error)

    hint = (
        "A .star, .cs, .csg, .par, .xmd or .npy file of poses, or a saved run. Add its image stacks to check "
        "the poses against them. A typed path may be a job's folder."
    )
    path = file_input("Poses", POSES, _SUFFIXES, hint, on_change=lambda _: state.update(error=None))
    with st.expander("Upload a job's folder"), st.container(key="poses-folder"):
        hint = "OrientLab finds its last poses, its symmetry, its half maps and its pixel size."
        st.file_uploader(
            "Folder", accept_multiple_files="directory", key=key, help=hint, on_change=take_folder
        )
    with st.container():
        if state["error"]:
            show_error(state["error"])
    return path


def ask_about_data(choices: Choices, *, has_optics: bool) -> None:
    """An empty field leaves the matter to the files."""
    left, right = st.columns(2, gap="xsmall")
    with left:
        hint = "Cn, Dn, T, O or I: the poses are expanded by this group. By default the job's own is used."
        _field(choices, "symmetry", "Symmetry", hint, "auto")
    with right:
        hint = "The angle in degrees at which the images were taken. By default the table or the poses tell."
        _field(choices, "stage_tilt", "Stage tilt (°)", hint, "auto")
    with st.expander("Half maps and your map"):
        for name, (label, hint) in _MAPS.items():
            ask_for_file(choices, name, label, hint)
    if has_optics:
        with st.expander("Microscope"):
            for name in ("pixel_size", *OPTICS_SETTINGS):
                _field(choices, name, SPECS[name].label, SPECS[name].help, "as in the file")


def ask_for_file(choices: Choices, name: str, label: str, hint: str) -> None:
    bound_file_input(label, name, hint, choices[name] or None, on_change=partial(_set_path, choices, name))


def _set_path(choices: Choices, name: str, path: str | None) -> None:
    choices[name] = path or ""


def _field(choices: Choices, name: str, label: str, hint: str, placeholder: str) -> None:
    bound(st.text_input, label, choices, name, f"diagnose-{name}", help=hint, placeholder=placeholder)
