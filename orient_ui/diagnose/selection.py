"""The images inside a lasso, and the exports."""

from collections.abc import Container
from functools import partial

import numpy as np
import streamlit as st

from orient_core.analysis.files import ROW_FILES
from orient_core.data import Array
from orient_core.errors import InputError
from orient_ui.figures.thumbnails import thumbnail_urls
from orient_ui.panels.thumbnails import show_thumbnails
from orient_ui.report.subject import Subject
from orient_ui.text import plain

_SHOWN = 18
_CLUSTER, _REST = "The cluster", "Everything else"


def show_selection(subject: Subject, rows: Array | None) -> None:
    """`rows` are those inside the lasso; None when there is no lasso."""
    with st.container(key="selection", border=True):
        # Without a part, a table keeps its junk and its other classes too.
        shown = np.arange(len(subject)) if subject.part is None else subject.part
        chosen = shown
        name = "poses"
        with st.container(horizontal=True, vertical_alignment="center"):
            if rows is None:
                whose = f" of {plain(subject.part_title)}" if subject.part_title else ""
                st.markdown(f"**Export all {len(shown):,} poses{whose}**", width="stretch")
            else:
                share = f"{len(rows):,} of {len(shown):,} images"
                st.markdown(f"**{share}** ({len(rows) / len(shown):.1%}) in the lasso", width="stretch")
                options = {"default": _CLUSTER, "required": True, "label_visibility": "collapsed"}
                which = st.segmented_control("Export", (_CLUSTER, _REST), key="diagnose-part", **options)  # type: ignore[call-overload]
                chosen = np.setdiff1d(shown, rows) if which == _REST else rows
                name = "rest" if which == _REST else "cluster"
            export_buttons(subject, chosen, name)
        if rows is not None and len(chosen):
            _show_means(subject, chosen)
            _show_images(subject, chosen)


def export_buttons(subject: Subject, rows: Array, name: str, only: Container[str] | None = None) -> None:
    formats = {
        "star": ("STAR", "For RELION, with the input's rows, columns and image names."),
        "csv": ("CSV", "Angles and viewing directions, for a spreadsheet."),
        "bild": (".bild", "A 3D histogram to open beside the map in ChimeraX."),
    }
    if subject.poses and subject.poses.is_cryosparc:
        formats["cs"] = ".cs", "For cryoSPARC, with all of the input's fields."
    for suffix, (label, hint) in formats.items():
        if only is not None and suffix not in only:
            continue
        st.download_button(
            label,
            partial(ROW_FILES[suffix], subject, rows),
            f"{name}.{suffix}",
            "application/octet-stream",
            key=f"diagnose-download-{name}-{suffix}",
            help=hint,
            on_click="ignore",
            icon=":material/download:",
            disabled=not len(rows),
        )


def _show_means(subject: Subject, rows: Array) -> None:
    with st.container(horizontal=True, vertical_alignment="center", gap="xsmall"):
        if (means := subject.cluster_means(rows)) is None:
            how = "Check the poses" if subject.poses else "Refine the run"
            st.caption(f"{how} to see the mean of these images beside its reprojection.")
            return
        with st.container(width="content"):
            show_thumbnails(thumbnail_urls(means), "A mean of images", ("Mean image", "Reprojection"), 9.3)
        st.caption("In a true view the two match and show detail. Junk or wrong poses give a blur.")


def _show_images(subject: Subject, rows: Array) -> None:
    some = rows[np.linspace(0, len(rows) - 1, min(len(rows), _SHOWN)).astype(int)]
    try:
        urls = thumbnail_urls(subject.thumbnails(some))
    except InputError as error:
        st.caption(plain(f"No images to show. {error}"))
        return
    show_thumbnails(urls, "An image in the lasso, with its row", subject.particles.ids[some].tolist(), 6)
    if len(some) < len(rows):
        st.caption(f"{len(some)} of the {len(rows):,} images, smoothed, with their rows counted from 0.")
