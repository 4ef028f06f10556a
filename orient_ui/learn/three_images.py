"""Two slices swing about their common line until a third one locks them."""

from functools import cache

import numpy as np
import streamlit as st
from scipy.spatial.transform import Rotation

from orient_core.data import Array
from orient_core.geometry.registration import register
from orient_core.geometry.rotations import complete_frames
from orient_core.lines.exact import exact_lines, ray_directions
from orient_core.lines.residuals import pair_residuals
from orient_core.settings import Settings
from orient_ui import theme
from orient_ui.figures import Figure, Trace, label
from orient_ui.learn import drawing as draw
from orient_ui.learn.controls import Outcome, is_answered, show_figure

LAB = Settings(k=3, snr=100, solver="resync", seed=1)
_N_THETA = 1440
TRUTH = Rotation.from_euler("ZXZ", [[0, 0, 20], [0, 60, -40], [75, 110, 15]], degrees=True).as_matrix()
_LINES = exact_lines(TRUTH, _N_THETA)
_HINGES = np.arange(-175, 176, 5)
_CLOSED = 0.01
_COLOURS = (draw.FIRST, draw.SECOND, draw.THIRD)


def assemble(hinge_deg: float) -> Array:
    """(3, 3, 3) poses from the lines alone. The first lies flat, the second hangs on it at `hinge_deg`, and
    the third hangs on the first and swings as near to its line with the second as it can."""
    first = np.eye(3)
    second = _hang(_ray(first, 0, 1), first[2], 1, 0)
    second = Rotation.from_rotvec(np.radians(hinge_deg) * _ray(first, 0, 1)).as_matrix() @ second
    normal = np.cross(_ray(first, 0, 2), _ray(second, 1, 2))
    both_ways = (_hang(_ray(first, 0, 2), sign * normal / np.linalg.norm(normal), 2, 0) for sign in (1, -1))
    return min((np.array([first, second, third]) for third in both_ways), key=gap)


def gap(poses: Array) -> float:
    """The residual of the one line that `assemble` does not enforce."""
    return float(pair_residuals(_LINES[1, 2], _LINES[2, 1], poses[1], poses[2], _N_THETA))


def _ray(pose: Array, image: int, other: int) -> Array:
    return pose[:, :2] @ ray_directions(_LINES[image, other], _N_THETA)


def _hang(hinge: Array, normal: Array, image: int, other: int) -> Array:
    """The pose with this normal that puts the image's ray for `other` along `hinge`."""
    cos, sin = ray_directions(_LINES[image, other], _N_THETA)
    return complete_frames(np.column_stack([hinge, np.cross(normal, hinge)]) @ [[cos, sin], [-sin, cos]])


@cache
def _gaps() -> Array:
    return np.array([gap(assemble(hinge)) for hinge in _HINGES.tolist()])


def figure(hinge_deg: int, count: int, revealed: bool = True) -> Figure:
    poses = assemble(hinge_deg)
    data, notes = [], []
    for image, (pose, colour) in enumerate(zip(poses[:count], _COLOURS, strict=False)):
        rays = np.array([_ray(pose, image, other) for other in range(count) if other != image])
        spokes = draw.strokes([np.outer([0, 1], ray) for ray in rays])
        data += [_disc(pose, colour), draw.line(draw.rim(pose), colour, 5), draw.line(spokes, colour, 6)]
        data.append(draw.dots(rays, colour, 7))
        place = {"xref": "paper", "yref": "paper", "xanchor": "left", "font": {"color": colour}}
        notes.append(label(f"Image <i>{'ijk'[image]}</i>", 0, 1, xshift=64 * image, **place))
    hinge = np.outer([-1.2, 1.2], _ray(poses[0], 0, 1))
    data.append(draw.line(hinge, theme.TEXT, 7))
    tags = [draw.tag("hinge", hinge[1] - [0, 0, 0.15], theme.TEXT)]
    gaps, now = (_gaps(), gap(poses)) if count == 3 else (np.zeros(len(_HINGES)), 0.0)
    if count == 3:
        data.append(draw.line([_ray(poses[1], 1, 2), _ray(poses[2], 2, 1)], draw.ALERT, 14))
    data += [draw.curve(_HINGES, gaps, draw.ALERT)] * revealed + [
        draw.dots([(hinge_deg, now)], theme.TEXT, 12)
    ]
    across = draw.titled("Hinge angle", range=[-180, 180], dtick=120, ticksuffix="°")
    layout = draw.LAYOUT | draw.scene((0, 0.62), (1.12, 0.36, 0.5), tags)
    layout |= draw.axes(1, (0.66, 1), (0.2, 0.8), across, {"range": [-0.14, 1.1 * _gaps().max()]})
    fits = _HINGES[gaps < _CLOSED].tolist() if count == 3 and revealed else []
    notes += [draw.heading("The gap", 1), *(label("fits", at, 0, yshift=-12) for at in fits)]
    return {"data": data, "layout": layout | {"annotations": notes}}


def _disc(pose: Array, colour: str) -> Trace:
    edge = draw.rim(pose)[::2].astype(np.float32)
    fan = np.arange(1, len(edge) - 2)
    faces = {"i": 0 * fan, "j": fan, "k": fan + 1}
    look = {"color": colour, "opacity": 0.22, "hoverinfo": "skip", "lighting": {"ambient": 1, "diffuse": 0}}
    return {"type": "mesh3d", **dict(zip("xyz", edge.T, strict=True))} | faces | look


def reading(hinge_deg: int, count: int) -> str:
    poses = assemble(hinge_deg)
    if count == 2:
        return "The two images' common line is met **at every angle**, so nothing says which is right."
    fit = register(poses, TRUTH)
    error = f"The MSE is {fit.mse:.2f}."
    if gap(poses) >= _CLOSED:
        return f"Images $j$ and $k$ miss their line by a **gap of {gap(poses):.2f}**. {error}"
    found = "the mirror image of the true poses" if fit.mirrored else "the true poses"
    return f"All three lines are met. Up to one rotation, these are **{found}**. {error}"


@cache
def outcome() -> Outcome:
    fits = _HINGES[_gaps() < _CLOSED].tolist()
    words = f"The gap closes at {' and at '.join(f'{at}°' for at in fits)}: a molecule and its mirror image."
    return min(len(fits), 3) - 1, words


def show() -> None:
    left, right = st.columns([3, 1], gap="medium", vertical_alignment="center")
    hinge = left.slider(
        "Hinge angle",
        -175,
        175,
        105,
        5,
        "%d°",
        key="hinge",
        help="Swing image j about its line with image i.",
    )
    count = 2 + right.toggle("Third image", True, key="third", help="Add image k and its two lines.")
    show_figure(figure(hinge, count, is_answered(4)), reading(hinge, count), aspect=1.5)
