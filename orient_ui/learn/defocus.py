"""What the contrast transfer function does to an image, and how its signs are mended."""

from functools import cache

import numpy as np
import streamlit as st

from orient_core.data import Array
from orient_core.imaging.ctf import evaluate_ctf
from orient_core.imaging.fourier import filter_images
from orient_core.settings import Settings
from orient_core.simulate.molecules import build_map
from orient_ui import theme
from orient_ui.figures import Figure
from orient_ui.learn import drawing as draw
from orient_ui.learn.controls import Outcome, show_figure
from orient_ui.learn.projection import look_at

LAB = Settings(ctf=True, snr=1 / 4, k=300, box=65)
_FIRST_MICRONS = 2.0


def _clean() -> Array:
    return look_at(30, 90)[1]


def _pixel_size() -> float:
    density = build_map(LAB.map)
    return (density.voxel_size or 1) * len(density.data) / len(_clean())


def transfer(microns: float, box: int) -> Array:
    """At 300 kV, on the grid of a real FFT."""
    return evaluate_ctf(np.array([[1e4 * microns, 1e4 * microns, 0, 300, 2.7, 0.1, 0]]), box, _pixel_size())[
        0
    ]


def profile(microns: float) -> tuple[Array, Array]:
    """Frequencies in 1/Å, and the CTF there."""
    values = transfer(microns, 512)[0, :200]
    return np.arange(len(values)) / (512 * _pixel_size()), values


def first_zero(microns: float) -> float:
    """The size in Å of the coarsest detail that is lost."""
    frequency, values = profile(microns)
    return float(1 / frequency[np.argmax(values < 0)])


def figure(microns: float) -> Figure:
    images, factors = np.stack([_clean()] * 2), transfer(microns, len(_clean()))
    filter_images(images, lambda _: np.stack([factors, np.abs(factors)]))
    drawn = draw.gallery(
        {
            "The true projection": _clean(),
            "What the microscope gives": images[0],
            "With the signs mended": images[1],
        },
        (0.52, 1),
    )
    frequency, values = profile(microns)
    drawn["data"] += [
        draw.curve(frequency, np.where(side * values >= 0, values, 0), colour, width=1)
        | {"fill": "tozeroy"}
        | draw.on(4)
        for side, colour in ((1, theme.BLUE), (-1, theme.ORANGE))
    ]
    across = draw.detail_axis((100, 30, 20, 15, 10, 8), frequency[-1])
    drawn["layout"] |= draw.axes(
        4, (0.08, 1), (0, 0.45), across, draw.titled("CTF", range=[-1.1, 1.1], tickvals=[-1, 0, 1])
    )
    return drawn


@cache
def outcome() -> Outcome:
    near, far = first_zero(_FIRST_MICRONS), first_zero(2 * _FIRST_MICRONS)
    words = (
        f"The first zero moves from {near:.0f} Å to {far:.0f} Å. In return, the coarsest waves get stronger."
    )
    return int(np.searchsorted([0.95, 1.05], far / near)), words


def show() -> None:
    microns = st.slider(
        "Defocus", 0.5, 6.0, _FIRST_MICRONS, 0.5, "%.1f µm", key="defocus", help="How far out of focus."
    )
    reading = (
        "Blue waves keep their sign, and orange ones have black and white swapped. "
        f"The first detail to be lost measures **{first_zero(microns):.0f} Å**."
    )
    show_figure(figure(microns), reading, height=420, aspect=1.3)
