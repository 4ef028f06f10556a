"""A window that is too wide aligns the images on their neighbours, and the average grows one."""

from functools import cache

import numpy as np
import scipy.fft
import streamlit as st
from scipy.ndimage import gaussian_filter, map_coordinates
from scipy.spatial.transform import Rotation

from orient_core.data import Array, Images
from orient_core.geometry.rotations import random_rotations
from orient_core.imaging.particle import distances
from orient_core.imaging.projection import project
from orient_core.runtime.streams import stream
from orient_core.simulate.noise import add_noise, noise_deviation
from orient_ui import theme
from orient_ui.figures import Figure
from orient_ui.learn import drawing as draw
from orient_ui.learn.controls import Outcome, show_figure
from orient_ui.learn.specimen import molecule
from orient_ui.presets import load_presets

LAB = load_presets()["crowded"].settings
WINDOWS = (1.1, 1.4, 1.7, 2.0, 2.4, 2.8)
"""In diameters."""
_COUNT, _BOX, _DIAMETER = 150, 72, 23
_SNR, _ROUNDS, _RAYS = 0.25, 6, 126
_PARTICLE_BOX = 28


@cache
def _images() -> Images:
    """A ring from above, at a random angle, and one neighbour that touches it at a random place."""
    rng = stream(0, "lesson")
    spins = Rotation.from_euler("z", rng.uniform(0, 2 * np.pi, (_COUNT, 1))).as_matrix()
    rings, others = (
        project(molecule("ring"), poses, _PARTICLE_BOX) for poses in (spins, random_rotations(_COUNT, rng))
    )
    margin = ((0, 0), *[((_BOX - _PARTICLE_BOX) // 2,) * 2] * 2)
    images = np.pad(rings, margin)
    deviation = noise_deviation(images, _SNR)
    places = np.rint(_DIAMETER * draw.unit(rng.uniform(0, 2 * np.pi, _COUNT))).astype(int)
    for image, other, place in zip(images, np.pad(others, margin), places, strict=True):
        image += np.roll(other, place, (0, 1))
    add_noise(images, deviation, seed=0)
    return images


@cache
def _rings() -> Array:
    """(K, radii, orders) each image on circles about its centre, as a Fourier series in the angle."""
    points = np.arange(_BOX // 2)[:, None, None] * draw.unit(np.arange(_RAYS) * 2 * np.pi / _RAYS) + _BOX // 2
    return scipy.fft.rfft([map_coordinates(image, points.T[::-1], order=1).T for image in _images()])


@cache
def aligned(window: float) -> Array:
    """(radii, orders) the average, once each image is turned to fit it best inside the window."""
    rings, radii = _rings(), np.arange(_BOX // 2)
    weights, average = radii * (radii < window * _DIAMETER / 2), rings[0]
    for _ in range(_ROUNDS):
        scores = scipy.fft.irfft(np.einsum("kro,ro->ko", rings, weights[:, None] * average.conj()), _RAYS)
        turns = np.exp(2j * np.pi / _RAYS * np.outer(scores.argmax(axis=1), np.arange(rings.shape[-1])))
        average = np.einsum("kro,ko->ro", rings, turns) / _COUNT
    return average


def average_image(window: float) -> Array:
    y, x = np.mgrid[:_BOX, :_BOX] - _BOX // 2
    places = np.minimum(distances(_BOX), _BOX // 2 - 1), np.arctan2(y, x) * _RAYS / (2 * np.pi)
    return map_coordinates(scipy.fft.irfft(aligned(window), _RAYS), places, order=1, mode="grid-wrap")


def strength(window: float) -> float:
    """The highest density at the neighbours' distance, over the ring's own."""
    profile = scipy.fft.irfft(aligned(window), _RAYS)
    return float(profile[_DIAMETER * 2 // 3 :].max() / profile[: _DIAMETER // 2].max())


def figure(window: float) -> Figure:
    images = [gaussian_filter(image, 1) for image in _images()[1:3]]
    shown = draw.gallery(
        {"One image": images[0], "Another": images[1], "Their average": average_image(window)}
    )
    circle = draw.line(draw.unit(draw.CIRCLE) * window * _DIAMETER / _BOX, theme.ORANGE, 2)
    return shown | {"data": [*shown["data"], *(circle | draw.on(panel) for panel in (1, 2, 3))]}


@cache
def outcome() -> Outcome:
    tight, wide = strength(WINDOWS[0]), strength(WINDOWS[-1])
    words = f"In one place beside the ring, the density grows from {tight:.0%} to {wide:.0%} of its own."
    return int(wide > 2 * tight), words


def show() -> None:
    hint = "Only what lies inside the circle is used to rotate each image onto the average."
    window = st.select_slider("Window, in diameters of the particle", WINDOWS, key="window", help=hint)
    reading = (
        f"In the average of {_COUNT} images, the density beside the ring reaches "
        f"**{strength(window):.0%}** of the ring's own."
    )
    show_figure(figure(window), reading, height=280, aspect=2.6)
