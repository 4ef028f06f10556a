"""Averaging brings a particle out of noise, and the reader picks the good classes."""

from dataclasses import replace
from functools import cache

import numpy as np
import streamlit as st

from orient_core.average import Averages, classify_images
from orient_core.data import Array, Images, Stack
from orient_core.geometry.rotations import random_rotations
from orient_core.imaging.projection import project
from orient_core.runtime.streams import stream
from orient_core.simulate.clutter import JUNK, draw_classes, make_clutter
from orient_core.simulate.noise import add_noise, noise_deviation
from orient_ui.chart import chart
from orient_ui.figures import Figure
from orient_ui.figures.averages import gallery_figure
from orient_ui.learn import drawing as draw
from orient_ui.learn.controls import Outcome
from orient_ui.learn.specimen import molecule, with_noise
from orient_ui.presets import load_presets
from orient_ui.shell.widgets import kept_values

LAB = load_presets()["junk"].settings
COUNTS = (1, 4, 16, 64, 256)
_SNR, _IMAGES, _JUNK, _CLASSES = 1 / 6, 480, 0.35, 12


@cache
def _copies() -> tuple[Array, Images]:
    """One view, and many noisy images of it."""
    clean = project(molecule("ribosome"), random_rotations(1, stream(0, "lesson")))
    return clean[0], with_noise(np.repeat(clean, COUNTS[-1], axis=0), _SNR / 4)


def noise_left(count: int) -> float:
    clean, images = _copies()
    return float(np.std(images[:count].mean(axis=0) - clean))


@cache
def sorted_images() -> tuple[Averages, Array]:
    """The classes in a random order, and which images are particles."""
    rng, kinds = stream(0, "lesson"), draw_classes(_IMAGES, _JUNK, 0, 0)
    particles = project(molecule("ribosome"), random_rotations(_IMAGES, rng))
    images = particles * (kinds != JUNK)[:, None, None] + make_clutter(particles, kinds, 0, 0)
    add_noise(images, noise_deviation(particles, _SNR), seed=0)
    found, order = classify_images(Stack(images), _CLASSES), rng.permutation(_CLASSES)
    classes = np.argsort(order)[found.classes - 1] + 1
    shuffled = {name: getattr(found, name)[order] for name in ("images", "detail", "kept")}
    return replace(found, classes=classes, **shuffled), kinds != JUNK


def shares_kept(kept: Array) -> tuple[float, float]:
    """Of the particles, and of the junk, in the (N,) kept classes."""
    averages, real = sorted_images()
    chosen = kept[averages.classes - 1]
    return float(chosen[real].mean()), float(chosen[~real].mean())


def figure() -> Figure:
    images = _copies()[1]
    return draw.gallery(
        {f"{count} image{'s' * (count > 1)}": images[:count].mean(axis=0) for count in COUNTS}
    )


@cache
def outcome() -> Outcome:
    ratio = noise_left(1) / noise_left(16)
    return int(
        np.abs(np.log(ratio / np.array([2, 4, 16]))).argmin()
    ), f"The noise is {ratio:.1f} times weaker."


def show() -> None:
    chart(
        figure,
        key="lesson-figure",
        about="Averages of ever more images, in which the particle grows clearer.",
        least_width=380,
        height=140,
        aspect=4.2,
        version="averaging",
    )
    kept = kept_values("learn.averaging", kept=np.ones(_CLASSES, bool))["kept"]
    pick = chart(
        lambda: gallery_figure(sorted_images()[0], kept, _CLASSES // 2, "Click a class to drop or keep it."),
        key="lesson-gallery",
        about=f"{_CLASSES} class averages, of which you keep {kept.sum()}.",
        height=220,
        aspect=2.6,
        pick="click",
        version=kept.tobytes(),
    )
    if pick and isinstance(number := pick.points[0]["customdata"], int):
        kept[number - 1] ^= True
        st.rerun(scope="fragment")
    particles, junk = shares_kept(kept)
    best = shares_kept(sorted_images()[0].kept)
    with st.container(key="lesson-reading"):
        st.markdown(
            f"Your {kept.sum()} classes hold **{particles:.0%}** of the particles and "
            f"**{junk:.0%}** of the junk. OrientLab's own choice holds {best[0]:.0%} and {best[1]:.0%}."
        )
