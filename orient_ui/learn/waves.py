"""An image as a sum of waves."""

from functools import cache

import numpy as np
import streamlit as st

from orient_core.data import Array
from orient_core.imaging.fourier import filter_images, frequencies
from orient_core.settings import Settings
from orient_ui import theme
from orient_ui.figures import Figure
from orient_ui.learn import drawing as draw
from orient_ui.learn.controls import Outcome, choice, show_figure
from orient_ui.learn.projection import look_at
from orient_ui.learn.specimen import likeness

LAB = Settings(box=24, snr=4, k=200)
_CYCLES = (1, 2, 3, 4, 6, 8, 11, 15, 20, 26, 32)
_SHOWN, _ASKED = 34, 8


def _image() -> Array:
    return look_at(30, 90)[1]


def rebuilt(cycles: float, inside: bool) -> Array:
    """The image from its waves of up to so many cycles across the box, or from all the others."""
    images = _image()[None].copy()
    kept = (np.hypot(*frequencies(images.shape[-1])) * images.shape[-1] <= cycles) == inside
    filter_images(images, lambda _: kept)
    return images[0]


def figure(cycles: int, inside: bool) -> Figure:
    image = _image()
    middle = slice(len(image) // 2 - _SHOWN, len(image) // 2 + _SHOWN + 1)
    amplitudes = np.abs(np.fft.fftshift(np.fft.fft2(image)))[middle, middle]
    transform = np.log(amplitudes + 1e-3 * amplitudes.max())
    x, y = np.meshgrid(*[np.arange(len(image)) / len(image)] * 2)
    wave = np.cos(2 * np.pi * cycles * (0.8 * x + 0.6 * y))
    top = draw.gallery(
        {
            "An image": image,
            "Its transform": transform,
            "The wave at the dot": wave,
            "The waves kept": rebuilt(cycles, inside),
        }
    )
    reach = cycles / (_SHOWN + 0.5)
    marks = (
        draw.line(reach * draw.unit(draw.CIRCLE), theme.ORANGE, 2),
        draw.dots([(0.8 * reach, 0.6 * reach)], draw.ALERT),
    )
    top["data"] += [mark | draw.on(2) for mark in marks]
    return top


@cache
def outcome() -> Outcome:
    coarse, fine = (likeness(rebuilt(_ASKED, inside), _image()) for inside in (True, False))
    share = np.pi * _ASKED**2 / _image().size
    words = (
        f"The inner {share:.0%} of the waves give a correlation of {coarse:.2f} with the image, "
        f"and all the others {fine:.2f}."
    )
    return int(fine > coarse), words


def show() -> None:
    left, right = st.columns([3, 2], gap="medium")
    cycles = left.select_slider(
        "Radius of the circle", _CYCLES, 2, key="cycles", help="In waves across the image."
    )
    with right:
        inside = not choice(
            "Keep the waves", ("Inside", "Outside"), "kept", "Which side of the circle to add up."
        )
    reading = (
        "Each point of the transform is one wave, and a bright point is a strong one. "
        "The marked wave crosses the image "
        f"**{cycles} time{'s' * (cycles > 1)}**. The waves kept have a correlation of "
        f"**{likeness(rebuilt(cycles, inside), _image()):.2f}** with the image."
    )
    show_figure(figure(cycles, inside), reading, height=220, aspect=3.3)
