"""A map grows from images whose poses are known."""

from functools import cache

import numpy as np
import streamlit as st

from orient_core.data import Array, Volume
from orient_core.settings import Settings
from orient_ui.figures import Figure
from orient_ui.figures.images import image_url
from orient_ui.figures.shading import surface_url
from orient_ui.learn import drawing as draw
from orient_ui.learn.controls import Outcome, show_figure
from orient_ui.learn.specimen import Specimen, likeness, make_specimen, molecule, side_on

LAB = Settings(snr=1 / 4, k=300)
COUNTS = (1, 2, 3, 5, 8, 12, 20, 32, 50, 100, 200, 400)
_SNR, _GOOD = 1, 0.9


def _specimen() -> Specimen:
    return make_specimen(LAB.map, COUNTS[-1], _SNR)


@cache
def built(count: int) -> tuple[Volume, Array]:
    """The map of the first images, and how many pass through each point of one plane of its transform."""
    specimen = _specimen()
    sums = specimen.sketch.sums(specimen.poses, some=slice(count))
    half = np.fft.fftshift(sums[0, :, 1:, 2], axes=0)
    return specimen.sketch.solve(sums), np.hstack([np.roll(half[::-1, :0:-1], 1, axis=0), half[:, :-1]])


def figure(count: int) -> Figure:
    volume, filled = built(count)
    pictures = {
        f"Image {count}": _specimen().images[count - 1],
        "Fourier space so far": image_url(np.sqrt(np.maximum(filled, 0)), 0, 0.6),
        f"The map of {count} image{'s' * (count > 1)}": surface_url(side_on(volume)),
    }
    return draw.gallery(pictures)


@cache
def outcome() -> Outcome:
    needed = next(count for count in COUNTS if likeness(built(count)[0], molecule(LAB.map)) >= _GOOD)
    return int(np.searchsorted([3, 150], needed)), f"The correlation passes {_GOOD} at {needed} images."


def show() -> None:
    count = st.select_slider("Images added", COUNTS, 3, key="added", help="Each goes in at its true pose.")
    reading = (
        "The middle picture cuts through the map's transform. Each image fills a plane, "
        "which crosses the cut in a line; black is unknown. "
        f"The map has a correlation of **{likeness(built(count)[0], molecule(LAB.map)):.2f}** with the "
        "molecule."
    )
    show_figure(figure(count), reading, height=280, aspect=2.6)
