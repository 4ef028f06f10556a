"""The tabs under the Lab's plots."""

from collections.abc import Callable
from functools import partial

import streamlit as st

from orient_core.analysis.result import Result
from orient_core.settings import FILE_SETTINGS, MAP_SETTINGS
from orient_ui.chart import chart
from orient_ui.figures.images import image_strips
from orient_ui.figures.particles import particle_strips
from orient_ui.lab.averages import show_averages
from orient_ui.lab.diameter import show_diameter
from orient_ui.lab.downloads import hand_toggle, show_downloads
from orient_ui.lab.particles import show_particles
from orient_ui.lab.runs import show_result
from orient_ui.links import lab_link
from orient_ui.panels.history.panel import show_history
from orient_ui.panels.history.reproduce import show_reproduce
from orient_ui.panels.molecule import show_molecule
from orient_ui.panels.molecule.classes import show_classes
from orient_ui.shell.browser import is_narrow
from orient_ui.shell.classroom import map_choices
from orient_ui.shell.cues import scroll_to_top
from orient_ui.shell.tab import errors_as_messages

_NOT_YET = "This fills in when a run has ended with poses."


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
    # The examples keep the first column, or they would show twice for a moment when the mean image comes.
    examples, *beside = st.columns([3.2, 1] if result.mean_image else 1, gap="medium")
    with examples:
        _show_examples(result)
    if beside:
        with beside[0].container(gap="xsmall"):
            show_diameter(result)


def _show_examples(result: Result) -> None:
    rows, settings = result.previews, result.settings
    if not rows:
        if settings.lines:
            st.caption("This run began from common lines, so it has no images.")
        else:
            st.caption("A saved run keeps no images: press Run to see them." if result.trace else "None yet.")
        return
    across = 4 if is_narrow() else 6 if result.mean_image else 8
    if settings.images:
        figure = particle_strips(result, across, raw=True)
    else:
        figure = image_strips({name: images[:across] for name, images in rows.items()})
    count = len(figure["data"])
    chart(
        figure,
        key="lab-images",
        about="The first images of the run, in a row for each step of their treatment.",
        height=140 * count,
        aspect=(across + 0.25) / count,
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
        show_molecule(result, partial(hand_toggle, result))
    else:
        st.caption(_NOT_YET)


def _show_downloads(result: Result) -> None:
    if _has_ended(result):
        show_downloads(result)
    else:
        st.caption(_NOT_YET)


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
        scroll_to_top()
        st.rerun()
