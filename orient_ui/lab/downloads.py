"""The Download tab, and the choice of hand that holds for all of a run's files."""

from collections.abc import Callable
from functools import partial

import streamlit as st

from orient_core.geometry.symmetry import MOST_COPIES, expand_directions
from orient_core.io import bild_text, csv_text, map_bytes
from orient_core.pipeline.outputs import AVERAGES, HALVES, MAP, SELECTED, class_files
from orient_core.pipeline.result import Result
from orient_core.pipeline.tables import POSES, poses_text, selected_text
from orient_ui.figures.views import class_views
from orient_ui.lab.runs import flip_current
from orient_ui.panels.verdict import zip_button
from orient_ui.report.bundle import going_on
from orient_ui.shell.widgets import bound

_AVERAGES_HINTS = ("The 2D class averages.", "Their table, for RELION.", "Each image's 2D class, for RELION.")

Files = dict[str, tuple[Callable[[], str | bytes], str]]


def hand_toggle(result: Result) -> None:
    hint = (
        "Projections cannot tell a molecule from its mirror image. This mirrors the maps and the poses "
        "together, in every plot and file. What is drawn on top of a truth stays in the truth's hand."
    )
    values = {"flipped": result.flipped}
    bound(st.toggle, "Flip hand", values, "flipped", "lab-flip", help=hint, on_change=flip_current)


def show_downloads(result: Result) -> None:
    with st.container(horizontal=True, vertical_alignment="center", gap="medium"):
        hint = "All that `orientlab run --out` writes, and the lines below as a README."
        zip_button(result, "Download all", "lab-download-all", hint, type="primary")
        hand_toggle(result)
    st.markdown("  \n".join(going_on(result)))
    st.markdown("**Single files**")
    with st.container(horizontal=True, gap="xsmall"):
        for name, (make, hint) in _files(result).items():
            st.download_button(name, make, name, help=hint, icon=":material/download:", on_click="ignore")
    st.caption("To save a plot or its data, point at it and use the last three buttons of its toolbar.")


def _files(result: Result) -> Files:
    files: Files = {
        POSES: (partial(poses_text, result), "Every image with its pose, for RELION 3.1 and later."),
        "poses.csv": (partial(_pose_table, result), "Euler angles and viewing directions, one image a row."),
        "views.bild": (partial(_bild, result), "The viewing directions, for ChimeraX."),
    }
    if result.sorting:
        files[SELECTED] = partial(selected_text, result), "The images that are no junk."
    if found := result.reconstruction:
        files[MAP] = partial(map_bytes, found.density), "The map of the largest class."
        for name, half in zip(HALVES, found.halves or (), strict=False):
            files[name] = partial(map_bytes, half), "The unfiltered map of one half of the images."
    for name, hint in zip(AVERAGES, _AVERAGES_HINTS if result.averages else (), strict=False):
        files[name] = partial(_class_file, result, name), hint
    return files


def _class_file(result: Result, name: str) -> bytes:
    return class_files(result)[name]


def _pose_table(result: Result) -> str:
    assert result.rotations is not None
    fit = result.registration()
    extra = {"error_deg": fit.errors_deg} if fit else {}
    if sorting := result.sorting:
        extra |= {"class": sorting.classes, "probability": sorting.probability, "fit": sorting.fit}
    return csv_text(result.rotations, result.stack.rows if result.stack else None, extra=extra)


def _bild(result: Result) -> str:
    mean = result.mean_image
    stack = result.stack
    width = stack.pixel_size * stack.box if stack and stack.pixel_size else None
    width = mean.width if mean and mean.in_angstrom else width
    views = class_views(result)
    return bild_text(expand_directions(views.directions[views.rows], views.group, MOST_COPIES), width)
