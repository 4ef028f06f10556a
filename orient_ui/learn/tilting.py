"""Preferred views smear a map, and a tilted stage mends it."""

from functools import cache

import numpy as np
import streamlit as st
from scipy.spatial.transform import Rotation

from orient_core.data import Array, Volume
from orient_core.imaging.projection import project
from orient_core.runtime.streams import stream
from orient_core.settings import Settings
from orient_core.simulate.views import draw_rotations
from orient_ui import theme
from orient_ui.figures import HIDDEN_AXIS, Figure
from orient_ui.figures.shading import surface_url
from orient_ui.learn import drawing as draw
from orient_ui.learn.controls import Outcome, choice, show_figure
from orient_ui.learn.specimen import Specimen, likeness, molecule, side_on

LAB = Settings(views="preferred", view_strength=0.9, snr=1 / 4, k=400, solver="resync")
TILTS_DEG = range(0, 61, 10)
_COUNT, _STRENGTH, _SNR = 200, 0.985, 4


@cache
def tilted(tilt_deg: int) -> tuple[Array, Volume]:
    """The viewing directions and the map. A particle lies at any angle to the stage's axis."""
    poses = draw_rotations(_COUNT, "preferred", _STRENGTH, stream(0, "lesson"))
    poses = poses @ Rotation.from_euler("y", tilt_deg, degrees=True).as_matrix()
    return poses[:, :, 2], Specimen.of(poses, project(molecule(LAB.map), poses), _SNR).map_of()


def sharpness(volume: Volume) -> Array:
    """Along z, y and x: how steeply the map changes, relative to the molecule."""
    own, true = (
        np.array([np.std(slope) for slope in np.gradient(each / each.std())])
        for each in (volume, molecule(LAB.map))
    )
    return own / true


def figure(tilt_deg: int, from_side: bool) -> Figure:
    directions, volume = tilted(tilt_deg)
    turn = side_on if from_side else np.asarray
    drawn = draw.gallery(
        {
            "The molecule": surface_url(turn(molecule(LAB.map)), theme.ORANGE),
            "The map": surface_url(turn(volume)),
        },
        (0.44, 1),
    )
    drawn["data"] += draw.flat_views(directions, theme.BLUE, 5, panel=3)
    drawn["layout"] |= draw.axes(3, (0, 1), (0, 0.36), HIDDEN_AXIS, HIDDEN_AXIS | {"scaleanchor": "x3"})
    drawn["layout"]["annotations"].append(draw.heading("The viewing directions", 3))
    return drawn


@cache
def outcome() -> Outcome:
    along, *across = sharpness(tilted(0)[1])
    ratio = float(along / np.mean(across))
    words = (
        f"Along the preferred direction, the map is {ratio:.0%} as sharp as across it. Look from the side."
    )
    return int(np.searchsorted([0.8, 1.25], ratio)), words


def show() -> None:
    left, right = st.columns([3, 2], gap="medium")
    tilt = left.select_slider(
        "Tilt of the stage", TILTS_DEG, 0, "{}°".format, key="stage-tilt", help="The whole grid is tilted."
    )
    with right:
        from_side = bool(
            choice("Look from", ("Above", "The side"), "look", "Above is the preferred direction.")
        )
    reading = (
        f"At a tilt of {tilt}°, the map has a correlation of "
        f"**{likeness(tilted(tilt)[1], molecule(LAB.map)):.2f}** with the molecule."
    )
    show_figure(figure(tilt, from_side), reading, height=440, aspect=1.2)
