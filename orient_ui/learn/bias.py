"""Pure noise, aligned to a reference, gives the reference back."""

from functools import cache

import numpy as np
import streamlit as st
from scipy.ndimage import gaussian_filter, zoom

from orient_core.data import Array, DensityMap, Volume
from orient_core.geometry.resampling import resize
from orient_core.geometry.rotations import random_rotations
from orient_core.refine.reference import place_by_reference
from orient_core.refine.search.numbers import COARSE
from orient_core.runtime.control import no_tick
from orient_core.runtime.streams import stream
from orient_core.settings import Settings
from orient_core.volume.sketch import Sketch
from orient_core.volume.spectra import reduce_images
from orient_ui import theme
from orient_ui.figures import Figure, label
from orient_ui.figures.images import image_url
from orient_ui.figures.shading import surface_url
from orient_ui.learn import drawing as draw
from orient_ui.learn.controls import Outcome, choice, show_figure
from orient_ui.learn.specimen import BOX, likeness, molecule

LAB = Settings(snr=1e-6, k=200, box=32, reference="ribosome", refine=True)
REFERENCES = {"None": None, "Ribosome": "ribosome", "Ring": "ring"}
_COUNTS = (50, 100, 200, 400, 800, 1600)
# In voxels. So coarse a map rings, which would break its surface into pieces.
_BLUR = 0.6
# A share of the peak of an aligned map.
_SURFACE = 0.22
# Blue is a molecule on every other page.
_NOISE_COLOUR = "#9aa0a8"


@cache
def _noise() -> tuple[Array, Sketch]:
    images = stream(0, "lesson").standard_normal((_COUNTS[-1], BOX, BOX), np.float32)
    return images, Sketch(images, COARSE, len(images), BOX)


@cache
def _poses(reference: str | None) -> Array:
    """Where each image of noise fits the reference best; at random without one."""
    rng, images = stream(0, "poses"), _noise()[0]
    if reference is None:
        return random_rotations(len(images), rng)
    spectra = reduce_images(images, BOX, COARSE)
    return place_by_reference(
        DensityMap(molecule(reference)), None, 1, spectra, False, rng, no_tick, COARSE
    ).rotations


def conjured(reference: str | None, count: int) -> Volume:
    sketch = _noise()[1]
    return sketch.solve(sketch.sums(_poses(reference), some=slice(count)))


def _outline(reference: str) -> Volume:
    return resize(molecule(reference), COARSE)


def figure(reference: str | None, count: int) -> Figure:
    """Every map is drawn on the scale of an aligned one. On its own scale, even noise has a surface."""
    volume, aligned = (
        gaussian_filter(conjured(each, count), _BLUR) for each in (reference, reference or "ribosome")
    )
    peak = float(np.percentile(aligned, 99.9))
    outline = reference and surface_url(gaussian_filter(_outline(reference), _BLUR), theme.ORANGE)
    level = _SURFACE * peak
    colour = theme.SKY if reference else _NOISE_COLOUR
    surface = (
        surface_url(volume, colour, level / np.percentile(volume, 99.9)) if volume.max() > level else None
    )
    pictures = {
        "One image": _noise()[0][count - 1],
        "The reference": outline,
        "The map": surface,
        "A slice of the map": image_url(zoom(volume[len(volume) // 2], 4), -peak, peak),
    }
    found = draw.gallery(pictures)
    for panel, picture, text in ((2, outline, "none"), (3, surface, "no shape")):
        if picture is None:
            found["layout"]["annotations"].append(
                label(text, 0, 0, font={"color": theme.MUTED}, **draw.within(panel))
            )
    return found


@cache
def outcome() -> Outcome:
    free, led = (likeness(conjured(each, _COUNTS[-1]), _outline("ribosome")) for each in (None, "ribosome"))
    words = f"The map's correlation with the ribosome is {led:.2f}. At random poses it is {free:.2f}."
    return int(led > 0.5), words


def show() -> None:
    left, right = st.columns(2, gap="medium")
    with left:
        reference = list(REFERENCES.values())[
            choice("Reference", REFERENCES, "reference", "The map that each image is matched to.")
        ]
    count = right.select_slider(
        "Images of pure noise", _COUNTS, _COUNTS[-1], key="noise-images", help="None holds a molecule."
    )
    reading = (
        "Without a reference the images go in at random poses, so their noise cancels. "
        "A few images leave grey blobs. These are **noise, not a molecule**, and they fade as you add images."
    )
    if reference:
        reading = (
            "No image holds a molecule, yet the map has a correlation of "
            f"**{likeness(conjured(reference, count), _outline(reference)):.2f}** with the reference."
        )
    show_figure(figure(reference, count), reading, height=220, aspect=3.3)
