"""A molecule, its projection, and the same with noise."""

from functools import cache, lru_cache

import numpy as np
import streamlit as st
from scipy.spatial.transform import Rotation

from orient_core.data import Array
from orient_core.imaging.projection import project
from orient_core.settings import Settings
from orient_core.simulate.molecules import build_map
from orient_core.volume.maps import turn_map
from orient_ui.compare.plan import format_snr
from orient_ui.figures import Figure
from orient_ui.figures.images import image_url
from orient_ui.figures.shading import shade
from orient_ui.learn import drawing as draw
from orient_ui.learn.controls import Outcome, show_figure, snr_slider
from orient_ui.learn.specimen import likeness, with_noise

LAB = Settings(snr=1 / 16, k=500)
_TITLES = ("The molecule", "Its projection", "With noise")
_SURFACE_LEVEL = 0.25


@lru_cache(maxsize=64)
def look_at(rot_deg: int, tilt_deg: int) -> tuple[Array, Array]:
    """The surface's brightness from 0 to 1 as the beam meets it, and the clean projection of that square."""
    pose = Rotation.from_euler("ZYZ", [rot_deg, tilt_deg, 90], degrees=True).as_matrix()
    volume = build_map(LAB.map).data
    surface = np.multiply(*shade(turn_map(volume, pose.T, order=1), _SURFACE_LEVEL))
    return surface, project(volume, pose[None], LAB.box)[0]


def figure(surface: Array, clean: Array, noisy: Array) -> Figure:
    shown = image_url(surface, 0, 1), image_url(clean, clean.min(), clean.max()), noisy
    return draw.gallery(dict(zip(_TITLES, shown, strict=True)))


@cache
def outcome() -> Outcome:
    front, back = look_at(30, 90)[1], look_at(210, 90)[1]
    same, mirrored = (likeness(front, each) for each in (back, back[:, ::-1]))
    words = (
        f"The two projections have a correlation of {same:.2f}, and of {mirrored:.2f} once one is mirrored."
    )
    return 0 if same > 0.99 else 1 if mirrored > 0.99 else 2, words


def show() -> None:
    left, middle, right = st.columns(3, gap="medium")
    hint = "Rotate the molecule about its own z axis. RELION calls this angle rot."
    rot = left.slider("Rotation", 0, 360, 30, 5, "%d°", key="rot", help=hint)
    tilt = middle.slider("Tilt", 0, 180, 90, 5, "%d°", key="tilt", help="The angle of that axis to the beam.")
    with right:
        snr = snr_slider("projection-snr", 1 / 4)
    surface, clean = look_at(rot, tilt)
    reading = (
        f"At SNR {format_snr(snr)} the noise's standard deviation is **{snr**-0.5:.3g} times** the "
        "signal's. The beam runs into the screen."
    )
    show_figure(figure(surface, clean, with_noise(clean[None], snr)[0]), reading, height=280, aspect=2.6)
