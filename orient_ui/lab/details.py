"""The tabs under the Lab's plots."""

from collections.abc import Callable
from functools import partial

import streamlit as st

from orient_core.data import Array
from orient_core.geometry.symmetry import MOST_COPIES, expand_directions
from orient_core.io import bild_text, csv_text, map_bytes
from orient_core.pipeline.outputs import AVERAGES, HALVES, average_files, poses_text
from orient_core.pipeline.result import Result
from orient_core.settings import FILE_SETTINGS, MAP_SETTINGS
from orient_ui.chart import chart
from orient_ui.figures.images import image_strips
from orient_ui.figures.views import class_views
from orient_ui.lab.averages import show_averages
from orient_ui.lab.diameter import show_diameter
from orient_ui.lab.particles import show_particles
from orient_ui.lab.runs import show_result
from orient_ui.links import lab_link
from orient_ui.panels.history import show_history, show_reproduce
from orient_ui.panels.molecule import show_molecule
from orient_ui.panels.molecule.classes import show_classes
from orient_ui.shell.browser import is_narrow
from orient_ui.shell.classroom import map_choices
from orient_ui.shell.tab import errors_as_messages

_NOT_YET = "This fills in when a run has ended with poses."
_AVERAGES_HINTS = ("The 2D class averages.", "Their table, for RELION.", "Each image's 2D class, for RELION.")


def show_details(result: Result) -> None:
    """Only the open tab is computed."""
    panels: dict[str, Callable[[Result], None]] = {
        "Images": _show_images,
        "2D classes": show_averages,
        "Molecule": _show_molecule,
        "Particles": show_particles,
        "Download": _show_downloads,
        "Share": _show_sharing,
        "History": _show_history,
    }
    tabs = st.tabs(list(panels), key="lab-details", on_change="rerun")
    for tab, show in zip(tabs, panels.values(), strict=True):
        if tab.open:
            with tab, errors_as_messages():
                show(result)


def _has_ended(result: Result) -> bool:
    return result.stop_reason is not None and result.rotations is not None


def _show_images(result: Result) -> None:
    if result.mean_image is None:
        _show_examples(result)
        return
    mean, examples = st.columns([1, 3.2], gap="medium")
    with mean.container(gap="xsmall"):
        show_diameter(result)
    with examples:
        _show_examples(result)


def _show_examples(result: Result) -> None:
    rows, settings = result.previews, result.settings
    if not rows:
        if settings.lines:
            st.caption("This run began from common lines, so it has no images.")
        else:
            st.caption("A saved run keeps no images: press Run to see them." if result.trace else "None yet.")
        return
    if settings.images:
        rows = {"prepared" if name == "noisy" else name: images for name, images in rows.items()}
    across = 4 if is_narrow() else 6 if result.mean_image else 8
    chart(
        lambda: image_strips({name: images[:across] for name, images in rows.items()}),
        key="lab-images",
        height=140 * len(rows),
        aspect=(across + 0.25) / len(rows),
        version=(across, settings, tuple(rows), hash(next(iter(rows.values()))[0].tobytes())),
        filename="images",
    )
    if settings.detection_rate is not None:
        use = "Only refinement uses these images" if settings.refine else "These images are only for show"
        st.caption(f"{use}: with the rate set by hand, the solver gets synthetic lines.")


def _show_molecule(result: Result) -> None:
    if len(result.classes) > 1:
        show_classes(result)
        st.markdown("**Class 1 in detail**")
    if _has_ended(result):
        show_molecule(result)
    else:
        st.caption(_NOT_YET)


def _show_downloads(result: Result) -> None:
    poses, stack = result.rotations, result.stack
    if not _has_ended(result) or poses is None:
        st.caption(_NOT_YET)
        return
    width = stack.pixel_size * stack.box if stack and stack.pixel_size else None
    files: dict[str, tuple[Callable[[], str | bytes], str]] = {
        "poses.star": (lambda: poses_text(result), "For RELION 3.1 and later."),
        "poses.csv": (
            lambda: _pose_table(result, poses),
            "Euler angles and viewing directions, one image a row.",
        ),
        "views.bild": (lambda: _bild(result, width), "The viewing directions, for ChimeraX."),
    }
    halves = result.reconstruction and result.reconstruction.halves
    for name, half in zip(HALVES, halves or (), strict=False):
        files[name] = partial(map_bytes, half), "The unfiltered map of one half of the images."
    for name, hint in zip(AVERAGES, _AVERAGES_HINTS if result.averages else (), strict=False):
        files[name] = partial(_average_file, result, name), hint
    with st.container(horizontal=True):
        for name, (make, hint) in files.items():
            st.download_button(name, make, name, help=hint, icon=":material/download:", on_click="ignore")
    st.caption(
        "Poses are in the solver's own frame and hand. To save a plot or its data, "
        "point at it and use the last "
        "three buttons of its toolbar. The map is under Molecule, and the whole run under History."
    )


def _average_file(result: Result, name: str) -> bytes:
    assert result.averages is not None
    return average_files(result.averages)[name]


def _pose_table(result: Result, poses: Array) -> str:
    fit = result.registration()
    extra = {"error_deg": fit.errors_deg} if fit else {}
    if sorting := result.sorting:
        extra |= {"class": sorting.classes, "probability": sorting.probability, "fit": sorting.fit}
    return csv_text(poses, result.stack.rows if result.stack else None, extra=extra)


def _bild(result: Result, width: float | None) -> str:
    views = class_views(result)
    return bild_text(expand_directions(views.directions[views.rows], views.group, MOST_COPIES), width)


def _show_sharing(result: Result) -> None:
    settings = result.settings
    st.markdown("**Link** that repeats this run exactly, seed included")
    st.code(lab_link(settings, (st.context.url or ".").rstrip("/") + "/"), language=None, wrap_lines=True)
    maps = {getattr(settings, name) or "" for name in MAP_SETTINGS} - set(map_choices())
    own_map = any("/" in name.replace("\\", "/") for name in maps)
    if own_map or any(getattr(settings, name) for name in FILE_SETTINGS):
        st.caption("This run reads your own files, so the link works only for you.")
    show_reproduce(settings)


def _show_history(result: Result) -> None:
    if opened := show_history(result if _has_ended(result) else None):
        show_result(opened)
        st.rerun()
