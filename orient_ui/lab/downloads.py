"""The Download tab, and the choice of hand that holds for all of a run's files."""

from functools import partial

import streamlit as st

from orient_core.analysis import Analysis, Result
from orient_core.analysis.files import (
    AVERAGES,
    CLASSES,
    HALVES,
    MAP,
    POSES,
    SELECTED,
    STACK,
    bild_file,
    csv_file,
    data_files,
)
from orient_core.analysis.next_steps import Command, next_steps
from orient_ui.lab.runs import revise_current
from orient_ui.panels.labels import edit_labels
from orient_ui.panels.verdict import zip_button
from orient_ui.report.bundle import further_files, simulation_zip
from orient_ui.shell.widgets import bound

_HINTS = {
    POSES: "Every image with its pose, for RELION 3.1 and later.",
    "poses.csv": "Euler angles and viewing directions, one image a row.",
    "views.bild": "The viewing directions, for ChimeraX.",
    SELECTED: "The images that are kept, as on the Particles tab.",
    MAP: "The map, or that of the largest class.",
    STACK: "The class averages that this run oriented, as poses.star names them.",
    **dict.fromkeys(HALVES, "The unfiltered map of one half of the images."),
    **dict.fromkeys(CLASSES, "The map of one class."),
    AVERAGES[0]: "The 2D class averages.",
    AVERAGES[1]: "Their table, for RELION.",
    AVERAGES[2]: "Each image's 2D class, for RELION.",
}


def hand_toggle(result: Result) -> None:
    hint = (
        "Projections cannot tell a molecule from its mirror image. This mirrors the maps and the poses "
        "together, in every plot and file. What is drawn on top of a truth stays in the truth's hand."
    )
    values = {"flipped": result.flipped}
    flip = partial(revise_current, flip_hand=not result.flipped)
    bound(st.toggle, "Flip hand", values, "flipped", "lab-flip", help=hint, on_change=flip)


def show_downloads(result: Result) -> None:
    with st.container(horizontal=True, vertical_alignment="center", gap="medium"):
        hint = "All that `orientlab run --out` writes, the map, and the lines below as a README."
        zip_button(result, "Download all", "lab-download-all", hint, type="primary")
        edit_labels(result.data.identity)
        hand_toggle(result)
    with st.container(gap="xsmall"):
        for step in next_steps(result):
            if isinstance(step, Command):
                st.code(step, "bash", wrap_lines=True)
            else:
                st.markdown(step)
    st.markdown("**Single files**")
    analysis = Analysis.of_run(result)
    files = (
        data_files(analysis)
        | further_files(result)
        | {
            "poses.csv": partial(csv_file, analysis),
            "views.bild": partial(bild_file, analysis),
        }
    )
    with st.container(horizontal=True, gap="xsmall"):
        for name in filter(files.get, _HINTS):
            st.download_button(
                name, files[name], name, help=_HINTS[name], icon=":material/download:", on_click="ignore"
            )
    if result.settings.is_simulated:
        st.download_button(
            "Simulated particles",
            partial(simulation_zip, result.settings),
            "simulated.zip",
            help="This run's images as a RELION project, with the truth apart.",
            icon=":material/download:",
            on_click="ignore",
        )
    st.caption("To save a plot or its data, point at it and use the last three buttons of its toolbar.")
