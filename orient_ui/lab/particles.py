"""The Particles tab: the images that refinement kept, beside those that it set aside."""

from collections.abc import Hashable

import numpy as np
import streamlit as st

from orient_core.analysis import Analysis
from orient_core.analysis.files import SELECTED, data_files
from orient_core.analysis.result import Result
from orient_core.data import Array
from orient_core.errors import InputError
from orient_ui import theme
from orient_ui.chart import Figure, chart
from orient_ui.figures.thumbnails import thumbnail_urls
from orient_ui.lab.adding import add_button
from orient_ui.lab.runs import revise_current
from orient_ui.panels.thumbnails import show_thumbnails
from orient_ui.shell.widgets import bound

_SHOWN, _THUMBNAIL, _BINS = 10, 32, 60
_INKS = {"Kept": theme.BLUE, "Set aside": theme.ORANGE}


def show_particles(result: Result) -> None:
    if (sorting := result.sorting) is None:
        st.caption("Refinement tells particles from junk. This fills in when a refined run has ended.")
        return
    key, found = hash(sorting.fit.tobytes()), int(np.count_nonzero(sorting.classes))
    analysis = Analysis.of_run(result)
    values = {"count": int(analysis.kept.sum())}

    def cut() -> None:
        revise_current(cut=None if values["count"] == found else values["count"])

    with st.container(horizontal=True, vertical_alignment="bottom", gap="medium"):
        hint = (
            f"The images that fit best are kept. Refinement itself kept {found:,}, and made the map of those."
        )
        options = {"min_value": 0, "max_value": len(sorting.fit), "help": hint, "on_change": cut}
        options["disabled"] = result.stop_reason is None
        count = bound(st.slider, "Images to keep", values, "count", "lab-cut", **options)
        order = sorting.ranking()
        st.download_button(
            SELECTED,
            data_files(analysis)[SELECTED],
            SELECTED,
            "text/plain",
            help="The kept images with their poses, for RELION.",
            icon=":material/download:",
            on_click="ignore",
            disabled=not count,
        )
        add_button(result)
    _show_fits(sorting.fit, analysis.kept, (key, count))
    sides = {"Kept": order[:count], "Set aside": order[count:]}
    for column, (title, rows) in zip(st.columns(2, gap="medium"), sides.items(), strict=True):
        with column:
            st.html(f'<span style="color: {_INKS[title]}">■</span> <b>{title}:</b> {len(rows):,}')
            _show_sample(analysis, rows, sorting.fit)
    st.caption("Each side is an even sample from the best fit to the worst, smoothed, with its fit below.")


def _show_sample(analysis: Analysis, rows: Array, fit: Array) -> None:
    some = rows[np.linspace(0, len(rows) - 1, min(len(rows), _SHOWN)).astype(int)]
    try:
        urls = thumbnail_urls(analysis.images(some, _THUMBNAIL)) if len(some) else []
    except InputError:
        st.caption("These images are no longer at hand. Run this again to see them.")
        return
    show_thumbnails(urls, "An image, with its fit", [round(each) for each in fit[some]])


def _show_fits(fit: Array, kept: Array, version: Hashable) -> None:
    def figure() -> Figure:
        shown = np.clip(fit, *np.quantile(fit, [0.005, 0.995]))
        edges = np.histogram_bin_edges(shown, _BINS)
        bars = [
            {"type": "bar", "name": name, "x": (edges[1:] + edges[:-1]) / 2, "marker": {"color": _INKS[name]}}
            | {"y": np.histogram(shown[side], edges)[0]}
            for name, side in (("Kept", kept), ("Set aside", ~kept))
        ]
        layout = {
            "xaxis": {"title": {"text": "Fit: how much better than junk (nats)"}},
            "yaxis": {"title": {"text": "Images"}},
            "barmode": "stack",
            "showlegend": False,
            "bargap": 0.08,
            "margin": {"l": 50, "r": 8, "t": 8, "b": 42},
        }
        return {"data": bars, "layout": layout}

    chart(
        figure,
        key="lab-fits",
        about=f"A histogram of how well the images fit the map, of which {kept.sum():,} are kept.",
        height=170,
        version=version,
        filename="fits",
    )
