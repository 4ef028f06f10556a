"""From a direction on the sphere to its place on a Mollweide plot."""

from functools import cache

import numpy as np
import streamlit as st

from orient_core.data import Array
from orient_core.geometry.sphere import (
    HALF_HEIGHT,
    HALF_WIDTH,
    fibonacci_sphere,
    from_angles,
    inverse_mollweide,
)
from orient_core.settings import Settings
from orient_ui import theme
from orient_ui.figures import HIDDEN_AXIS, Figure
from orient_ui.figures.images import image_url
from orient_ui.learn import drawing as draw
from orient_ui.learn.controls import Outcome, show_figure
from orient_ui.learn.projection import look_at

LAB = Settings(views="side", snr=1 / 4, k=400)
_PATCH_DEG = 15
_DIRECTIONS = fibonacci_sphere(8000)
# The globe is seen from a little above its equator.
_EYE = from_angles(*np.radians([[90, 180, 0], [0, 70, 20]])).T


def patch(longitude_deg: float, latitude_deg: float) -> Array:
    """(m, 3) evenly spread directions within 15° of one."""
    return _DIRECTIONS[
        _DIRECTIONS @ from_angles(*np.radians([longitude_deg, latitude_deg])) > np.cos(np.radians(_PATCH_DEG))
    ]


def map_share(latitude_deg: float) -> float:
    """The share of the plot's area that the patch covers at this latitude."""
    cells = np.arange(-399, 400, 2) / 400
    longitude, latitude = inverse_mollweide(*np.meshgrid(HALF_WIDTH * cells, HALF_HEIGHT * cells))
    directions = from_angles(longitude, latitude)[np.abs(longitude) <= np.pi]
    return float(
        np.mean(directions @ from_angles(*np.radians([0, latitude_deg])) > np.cos(np.radians(_PATCH_DEG)))
    )


@cache
def _grid() -> Array:
    turn = np.linspace(-np.pi, np.pi, 97)
    circles = [from_angles(np.radians(rot), turn) for rot in (0, 60, 120)]
    circles += [from_angles(turn, np.radians(up)) for up in range(-60, 61, 30)]
    seen = draw.strokes(circles) @ _EYE
    return np.where(seen[:, 2:] >= 0, seen[:, :2], np.nan)


def figure(longitude_deg: int, latitude_deg: int) -> Figure:
    surface, image = look_at(longitude_deg, 90 - latitude_deg)
    pictures = {
        "The sphere of directions": None,
        "The molecule from there": image_url(surface, 0, 1),
        "Its image": image,
    }
    drawn, directions = draw.gallery(pictures, (0.6, 1)), patch(longitude_deg, latitude_deg)
    seen = 0.95 * directions @ _EYE
    globe = [
        draw.line(0.95 * draw.unit(draw.CIRCLE), theme.MUTED, 1.5),
        draw.line(0.95 * _grid(), theme.GRID, 1.5),
    ]
    globe += [
        draw.dots(seen[side, :2].reshape(-1, 2), theme.ORANGE, 4, opacity=opacity)
        for side, opacity in ((seen[:, 2] < 0, 0.25), (seen[:, 2] >= 0, 1))
    ]
    drawn["data"] += globe + draw.flat_views(directions, theme.ORANGE, 4, panel=4)
    across, up = (
        {"range": [-reach - 0.05, reach + 0.05], "constrain": "domain"} | HIDDEN_AXIS
        for reach in (HALF_WIDTH, HALF_HEIGHT)
    )
    drawn["layout"] |= draw.axes(4, (0, 1), (0, 0.52), across, up | {"scaleanchor": "x4"})
    drawn["layout"]["annotations"].append(draw.heading("The same directions on the Mollweide plot", 4))
    return drawn


@cache
def outcome() -> Outcome:
    equator, pole = map_share(0), map_share(90)
    words = f"The patch covers {equator:.1%} of the plot on the equator, and {pole:.1%} at the pole."
    return int(np.searchsorted([0.9, 1.1], pole / equator)), words


def show() -> None:
    left, right = st.columns(2, gap="medium")
    longitude = left.slider(
        "Longitude", -180, 180, 30, 10, "%d°", key="longitude", help="Round the molecule's z axis."
    )
    latitude = right.slider(
        "Latitude", -90, 90, 10, 10, "%d°", key="latitude", help="90° looks down that axis."
    )
    reading = (
        f"The orange patch holds all directions within {_PATCH_DEG}° of **longitude {longitude}°, "
        f"latitude {latitude}°**. "
        "It is pale where it lies behind the sphere."
    )
    show_figure(figure(longitude, latitude), reading, height=425, aspect=1.15)
