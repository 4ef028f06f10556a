"""One image's pose through the three stages of a ReSync step."""

from functools import cache

import numpy as np
import streamlit as st
from scipy.spatial.transform import Rotation

from orient_core.data import Array
from orient_core.geometry.rotations import angles_between, project_to_tangent, retract
from orient_core.settings import Settings
from orient_core.solvers.pairs import UNSQUARED, Sums
from orient_ui import theme
from orient_ui.figures import Figure, Trace
from orient_ui.learn import drawing as draw
from orient_ui.learn.controls import Outcome, choice, is_answered, show_figure
from orient_ui.learn.toy import Toy, make_toy

LAB = Settings(k=500, detection_rate=0.5, solver="resync", schedule="sqrt", max_iterations=200)
STAGES = {"1 Subgradient": draw.ALERT, "2 Projection": theme.ORANGE, "3 Retraction": theme.BLUE}
STEPS = np.linspace(0, 4, 81)
_COUNT = 400
START = np.eye(3)
"""The image's pose before the step. The figure is drawn in its frame."""
TARGET = Rotation.from_rotvec([0, 0.47, 0]).as_matrix()
"""Its true pose. All other images sit at theirs."""


@cache
def _toy() -> Toy:
    return make_toy(_COUNT, 0.8)


def _sums(pose: Array) -> Sums:
    poses = TARGET @ _toy().truth[0].T @ _toy().truth
    poses[0] = pose
    return _toy().pairs.row_sums(poses, UNSQUARED, np.array([0]))


def cost(pose: Array) -> float:
    """The mean residual of the image's lines."""
    return _sums(pose).cost / (_COUNT - 1)


def take_step(step: float) -> list[Array]:
    """The 3×3 matrix after each stage: R − μG, R − μξ and Qr(R − μξ)."""
    gradient = np.pad(_sums(START).gradient[0], ((0, 0), (0, 1))) / (_COUNT - 1)
    tangent = project_to_tangent(START, gradient)
    return [START - step * gradient, START - step * tangent, retract(START, -step * tangent)]


def defect(matrix: Array) -> float:
    """‖MᵀM − I‖, which is 0 for a rotation."""
    return float(np.linalg.norm(matrix.T @ matrix - np.eye(3)))


@cache
def costs() -> Array:
    """After a whole step of each length in `STEPS`."""
    return np.array([cost(take_step(step)[-1]) for step in STEPS])


def figure(stage: int, step: float, revealed: bool = True) -> Figure:
    """`stage` counts from 0."""
    matrices, colours = take_step(step), list(STAGES.values())
    data = [_globe(), draw.line(_arrows(START), theme.MUTED, 5), draw.dots(START.T, theme.MUTED, 4)]
    for done, (before, after) in enumerate(zip((START, START, matrices[1]), matrices, strict=True)):
        moves = draw.strokes(np.stack([before.T, after.T], axis=1))
        data.append(draw.line(moves, colours[done], 6) | {"visible": done <= stage})
    data += [
        draw.line(_arrows(matrices[stage]), colours[stage], 10),
        draw.dots(matrices[stage].T, colours[stage], 7),
    ]
    data.append(draw.dots(TARGET.T, theme.TEXT, 9, symbol="circle-open"))
    data += [draw.curve(STEPS, costs(), theme.BLUE)] * revealed + [
        draw.dots([(step, cost(matrices[-1]))], theme.TEXT, 12)
    ]
    tags = [draw.tag(name, 1.14 * axis, theme.MUTED) for name, axis in zip("xyz", START.T, strict=True)]
    layout = draw.LAYOUT | draw.scene((0, 0.62), (0.34, 0.74, 0.28), tags, reach=1.9)
    layout |= draw.axes(
        1,
        (0.67, 1),
        (0.2, 0.8),
        draw.titled("Step μ", range=[0, STEPS[-1]]),
        {"range": [0.9 * costs().min(), 1.05 * costs().max()]},
    )
    return {"data": data, "layout": layout | {"annotations": [draw.heading("Cost after the step", 1)]}}


def _arrows(matrix: Array) -> Array:
    return draw.strokes([np.outer([0, 1], column) for column in matrix.T])


@cache
def _globe() -> Trace:
    """The unit sphere's meridians and parallels."""
    turns = Rotation.from_euler("ZX", [[turn, 90] for turn in range(0, 180, 30)], degrees=True).as_matrix()
    parallels = [np.cos(up) * draw.rim(START) + [0, 0, np.sin(up)] for up in np.radians(range(-60, 61, 30))]
    return draw.line(draw.strokes([*map(draw.rim, turns), *parallels]), theme.MUTED, 1.5) | {"opacity": 0.45}


def reading(stage: int, step: float) -> str:
    matrix = take_step(step)[stage]
    before, after = (np.degrees(angles_between(pose, TARGET)) for pose in (START, matrix))
    remark = (
        "The arrows are stretched and sheared.",
        "Each tip moves along a tangent of the sphere.",
        f"The pose was {before:.0f}° from the truth and is now {after:.0f}° from it.",
    )[stage]
    return (
        f"Grey is the pose before the step, and rings mark the true one. {remark} The distance from a "
        f"rotation, $\\lVert M^\\top M - I \\rVert$, is **{defect(matrix):.2f}**."
    )


@cache
def outcome() -> Outcome:
    short, long = (cost(take_step(step)[-1]) for step in (1.5, STEPS[-1]))
    words = f"The cost is {short:.2f} after a step of 1.5, and {long:.2f} after a step of {STEPS[-1]:g}."
    return int(np.searchsorted([0.95, 1.05], long / short)), words


def show() -> None:
    left, right = st.columns([3, 2], gap="medium")
    with left:
        stage = choice("Stage", STAGES, "stage", "How far the step has got.")
    step = right.slider(
        "Step μ", 0.1, STEPS[-1].item(), 1.5, 0.1, "%.1f", key="step", help="The step's length."
    )
    show_figure(figure(stage, step, is_answered(6)), reading(stage, step), height=425, aspect=1.5)
