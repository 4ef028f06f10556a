"""The tabs under the Lab's plots."""

from collections.abc import Callable

import streamlit as st

from orient_core.data import Array
from orient_core.io import bild_text, csv_text, star_text
from orient_core.pipeline.result import Result
from orient_core.settings import FILE_SETTINGS
from orient_ui.chart import chart
from orient_ui.figures.images import image_strips
from orient_ui.lab.runs import show_result
from orient_ui.links import lab_link
from orient_ui.panels.history import show_history, show_reproduce
from orient_ui.panels.molecule import show_molecule
from orient_ui.shell.browser import is_narrow
from orient_ui.shell.classroom import map_choices
from orient_ui.shell.tab import errors_as_messages

_NOT_YET = "This fills in when a run has ended with poses."


def show_details(result: Result) -> None:
    """Only the open tab is computed."""
    panels: dict[str, Callable[[Result], None]] = {
        "Images": _show_images,
        "Molecule": _show_molecule,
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
    rows, settings = result.previews, result.settings
    if not rows:
        if settings.lines:
            st.caption("This run began from common lines, so it has no images.")
        else:
            st.caption("A saved run keeps no images: press Run to see them." if result.trace else "None yet.")
        return
    if settings.images:
        rows = {"prepared" if name == "noisy" else name: images for name, images in rows.items()}
    across = 4 if is_narrow() else 8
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
    files = {
        "poses.star": (lambda: star_text(poses, stack, result.shifts), "For RELION 3.1 and later."),
        "poses.csv": (
            lambda: _pose_table(result, poses),
            "Euler angles and viewing directions, one image a row.",
        ),
        "views.bild": (lambda: bild_text(poses[:, :, 2], width), "The viewing directions, for ChimeraX."),
    }
    with st.container(horizontal=True):
        for name, (make, hint) in files.items():
            st.download_button(
                name, make, name, "text/plain", help=hint, icon=":material/download:", on_click="ignore"
            )
    st.caption(
        "Poses are in the solver's own frame and hand. To save a plot, point at it and use the last two "
        "buttons of its toolbar: PNG and SVG. The map is under Molecule, and the whole run under History."
    )


def _pose_table(result: Result, poses: Array) -> str:
    fit = result.registration()
    extra = {"error_deg": fit.errors_deg} if fit else None
    return csv_text(poses, result.stack.rows if result.stack else None, extra=extra)


def _show_sharing(result: Result) -> None:
    settings = result.settings
    st.markdown("**Link** that repeats this run exactly, seed included")
    st.code(lab_link(settings, (st.context.url or ".").rstrip("/") + "/"), language=None, wrap_lines=True)
    own_map = settings.map not in map_choices() and "/" in settings.map.replace("\\", "/")
    if own_map or any(getattr(settings, name) for name in FILE_SETTINGS):
        st.caption("This run reads your own files, so the link works only for you.")
    show_reproduce(settings)


def _show_history(result: Result) -> None:
    if opened := show_history(result if _has_ended(result) else None):
        show_result(opened)
        st.rerun()
