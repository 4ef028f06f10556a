"""The resolution at which two half maps stop agreeing."""

from functools import cache

import numpy as np
import streamlit as st

from orient_core.data import Volume
from orient_core.imaging.fsc import HALF_MAP_LEVEL, ShellCorrelation, correlate_shells
from orient_core.settings import Settings
from orient_ui import theme
from orient_ui.figures import Figure, level_line
from orient_ui.figures.shading import surface_url
from orient_ui.learn import drawing as draw
from orient_ui.learn.controls import Outcome, show_figure
from orient_ui.learn.specimen import BOX, make_specimen, pixel_size, side_on

LAB = Settings(snr=1 / 4, k=200, box=48, refine=True)
COUNTS = (25, 50, 100, 200, 400, 800)
_SNR, _FIRST = 1 / 16, 100


@cache
def halves(count: int) -> tuple[list[Volume], ShellCorrelation]:
    """The maps of every other image, and their FSC without a mask, which would make them agree by itself."""
    specimen, sides = make_specimen(LAB.map, COUNTS[-1], _SNR), [slice(first, count, 2) for first in (0, 1)]
    curve = correlate_shells(*(specimen.map_of(side, masked=False) for side in sides))
    return [specimen.map_of(side) for side in sides], curve


def resolution(count: int) -> float:
    """In Å."""
    curve = halves(count)[1]
    return BOX * pixel_size(LAB.map) / (curve.crossing(HALF_MAP_LEVEL) or len(curve.values))


def figure(count: int) -> Figure:
    (one, other), curve = halves(count)
    drawn = draw.gallery(
        {"Half 1": surface_url(side_on(one)), "Half 2": surface_url(side_on(other), theme.ORANGE)}, (0.52, 1)
    )
    width = BOX * pixel_size(LAB.map)
    marks = (
        draw.curve(np.arange(1, len(curve.values)) / width, curve.values[1:], theme.BLUE),
        draw.dots([(1 / resolution(count), HALF_MAP_LEVEL)], draw.ALERT, 11),
    )
    drawn["data"] += [mark | draw.on(3) for mark in marks]
    across = draw.detail_axis((100, 50, 30, 20, 15), len(curve.values) / width)
    drawn["layout"] |= draw.axes(
        3,
        (0.08, 1),
        (0, 0.47),
        across,
        draw.titled("FSC", range=[-0.2, 1.05], tickvals=[0, HALF_MAP_LEVEL, 0.5, 1]),
    )
    drawn["layout"]["shapes"] = [
        level_line("0.143", HALF_MAP_LEVEL, theme.MUTED) | {"xref": "x3 domain", "yref": "y3"}
    ]
    return drawn


@cache
def outcome() -> Outcome:
    few, many = resolution(_FIRST), resolution(4 * _FIRST)
    words = (
        f"The resolution goes from {few:.0f} Å to {many:.0f} Å. Finer detail is fainter, "
        "so each step costs more images."
    )
    return int(np.searchsorted([1.05, 3], few / many)), words


def show() -> None:
    count = st.select_slider("Images", COUNTS, _FIRST, key="halved", help="They are dealt into two halves.")
    reading = (
        "The halves agree on coarse detail, at the left. "
        f"Their FSC falls to 0.143 at **{resolution(count):.0f} Å**, which is the resolution."
    )
    show_figure(figure(count), reading, height=440, aspect=1.2)
