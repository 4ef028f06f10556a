"""The maps of a run with several classes, side by side."""

from functools import partial

import streamlit as st

from orient_core.analysis.files import CLASSES
from orient_core.analysis.result import MapClass, Result
from orient_core.geometry.symmetry import point_group
from orient_core.io import map_bytes
from orient_ui.chart import chart
from orient_ui.figures.molecule import DEFAULT_LEVEL, surfaces_figure
from orient_ui.panels.verdict import badges
from orient_ui.report.findings import GROUP_HELP, groups_text, resolution_text
from orient_ui.text import plain

_ACROSS = 3


def show_classes(result: Result) -> None:
    count = len(result.classes)
    for first in range(0, count, _ACROSS):
        for index, column in zip(range(first, count), st.columns(min(count, _ACROSS)), strict=False):
            with column, st.container(border=True, gap="xsmall", height="stretch"):
                _show_class(index, result.classes[index])
    st.caption("Drag to rotate. Each map has a frame and a hand of its own.")


def _show_class(index: int, found: MapClass) -> None:
    facts = (f"{found.share:.0%}", found.grounds.symmetry, resolution_text(found))
    st.markdown(f"**Class {index + 1}:** {plain(', '.join(filter(None, facts)))}")
    st.markdown(badges(found.diagnosis))
    if found.reconstruction is None:
        st.caption("Too few images were left in this class to make a map.")
        return
    density, group = found.reconstruction.density, point_group(found.grounds.symmetry)
    figure = partial(surfaces_figure, {"": density.data}, DEFAULT_LEVEL / 100, group)
    chart(
        figure,
        key=f"class-{index}",
        about=f"The surface of the map of class {index + 1}.",
        height=240,
        version=hash(density.data.tobytes()),
        filename="class",
    )
    st.caption(plain(" ".join([found.diagnosis.reason, *found.diagnosis.warnings])))
    if tested := groups_text(found.grounds):
        st.expander("For experts").caption(plain(f"Groups tested: {tested}. {GROUP_HELP}"))
    name, icon = CLASSES[index], ":material/download:"
    st.download_button(name, partial(map_bytes, density), name, icon=icon, on_click="ignore")
