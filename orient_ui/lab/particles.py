"""The Particles tab: the images that refinement kept, beside those that it set aside."""

from collections.abc import Hashable
from functools import partial

import numpy as np
import streamlit as st

from orient_core.data import Array
from orient_core.imaging.fourier import shrink
from orient_core.pipeline.outputs import SELECTED, selected_text
from orient_core.pipeline.result import Result
from orient_ui import theme
from orient_ui.chart import Figure, chart
from orient_ui.figures.thumbnails import thumbnail_urls
from orient_ui.panels.thumbnails import show_thumbnails
from orient_ui.shell.widgets import bound, kept_values

_SHOWN, _THUMBNAIL, _BINS = 10, 32, 60
_INKS = {"Kept": theme.BLUE, "Set aside": theme.ORANGE}


def show_particles(result: Result) -> None:
    if (sorting := result.sorting) is None:
        st.caption("Refinement tells particles from junk. This fills in when a refined run has ended.")
        return
    key, found = hash(sorting.fit.tobytes()), int(np.count_nonzero(sorting.classes))
    values = kept_values("lab.particles", key=None)
    if values["key"] != key:
        values.update(key=key, count=found)
    with st.container(horizontal=True, vertical_alignment="bottom", gap="medium"):
        hint = (
            f"The images that fit best are kept. Refinement itself kept {found:,}, and made the map of those."
        )
        options = {"min_value": 0, "max_value": len(sorting.fit), "help": hint}
        count = bound(st.slider, "Images to keep", values, "count", "lab-cut", **options)
        order = sorting.ranking()
        kept = np.isin(np.arange(len(order)), order[:count])
        st.download_button(
            SELECTED,
            partial(selected_text, result, kept),
            SELECTED,
            "text/plain",
            help="The kept images with their poses, for RELION.",
            icon=":material/download:",
            on_click="ignore",
            disabled=not count,
        )
    _show_fits(sorting.fit, kept, (key, count))
    sides = {"Kept": order[:count], "Set aside": order[count:]}
    for column, (title, rows) in zip(st.columns(2, gap="medium"), sides.items(), strict=True):
        with column:
            st.html(f'<span style="color: {_INKS[title]}">■</span> <b>{title}:</b> {len(rows):,}')
            _show_sample(result, rows)
    if result.stack is None:
        st.caption("This run's images are no longer at hand. Run it again to see them.")
    else:
        st.caption(
            "Each side is an even sample from the best fit to the worst, smoothed, with its fit below."
        )


def _show_sample(result: Result, rows: Array) -> None:
    if result.stack is None or result.sorting is None or not len(rows):
        return
    some = rows[np.linspace(0, len(rows) - 1, min(len(rows), _SHOWN)).astype(int)]
    urls = thumbnail_urls(shrink(result.stack.images[some], _THUMBNAIL))
    show_thumbnails(urls, "An image, with its fit", [round(fit) for fit in result.sorting.fit[some]])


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
