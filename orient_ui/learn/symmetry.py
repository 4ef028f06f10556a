"""A right group multiplies the images, and a wrong one blurs the map."""

from functools import cache

import numpy as np
import streamlit as st

from orient_core.data import Array, Volume
from orient_core.geometry.symmetry import point_group
from orient_ui import theme
from orient_ui.figures import Figure
from orient_ui.figures.shading import surface_url
from orient_ui.learn import drawing as draw
from orient_ui.learn.controls import Outcome, choice, show_figure
from orient_ui.learn.specimen import likeness, make_specimen, molecule
from orient_ui.presets import load_presets

LAB = load_presets()["symmetric"].settings
GROUPS = ("C1", "C2", "C6", "C7", "C14")
_COUNTS, _FIRST, _SNR = (5, 10, 20, 40, 80), 20, 1 / 4


@cache
def built(group: str, count: int) -> Volume:
    return make_specimen(LAB.map, _COUNTS[-1], _SNR).map_of(slice(count), point_group(group))


def figure(group: str, count: int) -> Figure:
    pictures: dict[str, Array | str | None] = {
        "One of the images": make_specimen(LAB.map, _COUNTS[-1], _SNR).images[0],
        "The molecule": surface_url(molecule(LAB.map), theme.ORANGE),
        f"The map, with {group}": surface_url(built(group, count)),
    }
    return draw.gallery(pictures)


@cache
def outcome() -> Outcome:
    scores = {group: likeness(built(group, _FIRST), molecule(LAB.map)) for group in ("C1", "C7", "C14")}
    words = ", ".join(f"{score:.2f} with {group}" for group, score in scores.items())
    return int(np.argmax(list(scores.values()))), f"The correlation with the molecule is {words}."


def show() -> None:
    left, right = st.columns(2, gap="medium")
    with left:
        group = GROUPS[
            choice("Symmetry imposed", GROUPS, "group", "Cn counts each image n times. C1 is none.")
        ]
    count = right.select_slider(
        "Images", _COUNTS, _FIRST, key="ring-images", help="Each goes in at its true pose."
    )
    slices, score = count * len(point_group(group)), likeness(built(group, count), molecule(LAB.map))
    reading = (
        f"With {group}, these {count} images fill **{slices:,} slices**. "
        f"The map has a correlation of **{score:.2f}** with the molecule."
    )
    show_figure(figure(group, count), reading, height=280, aspect=2.6)
