"""Two central slices and the line that they share."""

from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
import streamlit as st
from scipy.spatial.transform import Rotation

from orient_core.data import Array
from orient_core.imaging.polar import PolarTransform
from orient_core.imaging.projection import project
from orient_core.lines.exact import exact_lines
from orient_core.settings import Settings
from orient_core.simulate.molecules import build_map
from orient_ui import theme
from orient_ui.figures import Figure, Trace
from orient_ui.learn import drawing as draw
from orient_ui.learn.controls import Outcome, show_figure

LAB = Settings(snr=1, k=100)
_BOX = 129
_CYCLES = np.linspace(0, 14, 57)
"""The frequencies along a ray, in waves across the box."""
_SHADES = (("#06233d", theme.BLUE, "#e4f4ff"), ("#3d2300", theme.ORANGE, "#fff7dc"))


@dataclass(frozen=True, eq=False)
class Slices:
    poses: Array
    images: Array
    rays: Array
    """(2, 360, frequencies) each image's own 2D transform, along every degree."""
    common: tuple[int, int]
    """The shared ray in each image, in degrees."""


@lru_cache(maxsize=32)
def cut_slices(swing_deg: int) -> Slices:
    """The second plane is the first swung about the x axis, and each image is also turned in its plane."""
    poses = Rotation.from_euler("XZ", [[0, -25], [swing_deg, -110]], degrees=True).as_matrix()
    images = project(build_map(LAB.map).data, poses, _BOX)
    half = PolarTransform(np.ones((_BOX, _BOX), np.float32), 2 * np.pi / _BOX * _CYCLES, 360)(images)
    lines = exact_lines(poses)
    return Slices(
        poses, images, np.concatenate([half, half.conj()], axis=1), (int(lines[0, 1]), int(lines[1, 0]))
    )


def compare_rays(slices: Slices, offset_deg: int) -> tuple[Array, float]:
    """The first image's common ray and the second's turned by `offset_deg`, and how much they differ.

    Each is multiplied by its frequency, or the coarsest waves would hide all others.
    """
    rays = slices.rays[[0, 1], (slices.common + np.array([0, offset_deg])) % 360] * _CYCLES
    rays /= np.abs(rays[0]).max()
    return rays, float(np.linalg.norm(rays[1] - rays[0]) / np.linalg.norm(rays[0]))


def figure(slices: Slices, offset_deg: int) -> Figure:
    angles = slices.common + np.array([0, offset_deg])
    rays, _ = compare_rays(slices, offset_deg)
    ends = np.outer([-1, 1], slices.poses[0, :, :2] @ draw.unit(np.radians(slices.common[0])))
    probe = np.outer([-1, 1], slices.poses[1, :, :2] @ draw.unit(np.radians(angles[1])))
    data = [_disc(slices, 0), _disc(slices, 1), draw.line(1.02 * probe, draw.ALERT, 7)]
    data.append(draw.line(1.22 * ends, theme.TEXT, 9))
    tags = [draw.tag("common line", 1.1 * ends[1] - [0, 0, 0.32], theme.TEXT)]
    layout = draw.LAYOUT | draw.scene((0, 0.54), (0.88, 0.56, 0.52), tags)
    for index, colour in enumerate((draw.FIRST, draw.SECOND)):
        data.append(draw.ray(angles[index], colour) | draw.on(index + 1))
        data.append(draw.curve(_CYCLES, rays[index].real, colour, width=6 - 3.5 * index) | draw.on(3))
        layout |= draw.square_axes(index + 1, (0.55 + 0.23 * index, 0.77 + 0.23 * index), (0.62, 1))
    frequency, value = draw.titled("Waves across the box"), {"range": [-1.3, 1.3], "showticklabels": False}
    layout |= draw.axes(3, (0.56, 1), (0, 0.54), frequency, value)
    layout["images"] = [draw.picture(image, panel) for panel, image in enumerate(slices.images, 1)]
    layout["annotations"] = [
        draw.heading("Image <i>i</i>", 1, draw.FIRST),
        draw.heading("Image <i>j</i>", 2, draw.SECOND),
        draw.heading("Along the two rays", 3),
    ]
    return {"data": data, "layout": layout}


def _disc(slices: Slices, index: int) -> Trace:
    degrees = np.arange(0, 361, 4)
    flat = _CYCLES[::2, None] / _CYCLES[-1] * draw.unit(np.radians(degrees))[:, None]
    points = (flat @ slices.poses[index, :, :2].T).astype(np.float32)
    amplitude = np.abs(slices.rays[index, degrees % 360, ::2]) / np.abs(slices.rays[index, 0, 0])
    return dict(zip("xyz", np.moveaxis(points, 2, 0), strict=True)) | {
        "type": "surface",
        "surfacecolor": np.log10(amplitude + 0.01),
        "colorscale": list(zip((0, 0.4, 1), _SHADES[index], strict=True)),
        "cmin": -2,
        "cmax": -0.4,
        "showscale": False,
        "hoverinfo": "skip",
        "lighting": {"ambient": 1, "diffuse": 0, "specular": 0},
    }


@cache
def outcome() -> Outcome:
    gap = compare_rays(cut_slices(70), 15)[1]
    return int(np.searchsorted([0.05, 0.25], gap)), f"At 15° off the line, the rays differ by {gap:.0%}."


def show() -> None:
    left, right = st.columns(2, gap="medium")
    swing = left.slider(
        "Angle between the planes",
        10,
        170,
        70,
        5,
        "%d°",
        key="swing",
        help="Also the angle between the beams.",
    )
    offset = right.slider(
        "Ray of image j, off the line by",
        -45,
        45,
        0,
        1,
        "%d°",
        key="offset",
        help="At 0° it is the common line.",
    )
    slices = cut_slices(swing)
    reading = (
        f"The two rays differ by **{compare_rays(slices, offset)[1]:.0%}**. The curves show the real part of "
        "each image's transform, times the frequency."
    )
    show_figure(figure(slices, offset), reading, aspect=1.4)
