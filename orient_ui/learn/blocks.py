"""The cells of the pair matrix that each method reads, and the theorem's rate."""

from fractions import Fraction
from functools import cache

import numpy as np
import streamlit as st

from orient_core.data import Array
from orient_core.geometry.registration import mse
from orient_core.runtime.streams import stream
from orient_core.settings import Settings
from orient_core.solvers.resync import block_count, reshuffle
from orient_core.solvers.stationarity import stationarity
from orient_ui import theme
from orient_ui.figures import Figure, Trace, label
from orient_ui.learn import drawing as draw
from orient_ui.learn.controls import Outcome, is_answered, show_figure
from orient_ui.learn.toy import Toy, make_toy

LAB = Settings(k=500, detection_rate=0.5, schedule="constant", max_iterations=200, stationarity=True)
COUNT = 60
METHODS = {"resync": "Full", "resync-sgd": "SGD", "resync-bcd": "BCD", "resync-bsgd": "BSGD"}
HORIZONS = np.array([4, 16, 64])
_RATIOS = ("1/2", "1/3", "1/4", "1/6")
_PASSES, _DECAY = 50, 0.85
_SAMPLES = 8


def cells_read(solver: str, rho: float, in_blocks: bool = True) -> Array:
    """(steps, K, K) whether each step of the first pass moves image i by its line with j."""
    blocks = reshuffle(COUNT, rho, stream(_toy().settings.seed, "solve"))
    order = np.concatenate(blocks) if in_blocks else np.arange(COUNT)
    member = np.array([np.isin(order, block) for block in blocks])
    moved = member if solver in ("resync-bcd", "resync-bsgd") else np.ones_like(member)
    heard = member if solver in ("resync-sgd", "resync-bsgd") else np.ones_like(member)
    cells = moved[:, :, None] & heard[:, None, :]
    return cells[:1] if solver == "resync" else cells


@cache
def _toy() -> Toy:
    return make_toy(COUNT, 0.7)


@cache
def convergence(solver: str, rho: float) -> tuple[Array, Array]:
    """The cells read so far, in whole matrices, and the MSE, at the start and after each pass."""
    errors = np.array(
        [mse(poses, _toy().truth) for poses in _toy().solve(solver, _PASSES, rho=rho, decay=_DECAY)]
    )
    return np.arange(len(errors)) * cells_read(solver, rho).sum() / COUNT**2, errors


@cache
def mean_stationarity(solver: str, rho: float) -> Array:
    """For each T of `HORIZONS`, Θ² averaged over an even sample of T passes with the constant step."""
    runs = (_toy().solve(solver, int(horizon), rho=rho, schedule="constant")[1:] for horizon in HORIZONS)
    samples = (run[len(run) // (2 * _SAMPLES) :: max(1, len(run) // _SAMPLES)] for run in runs)
    return np.array([np.mean([stationarity(_toy().pairs, poses) ** 2 for poses in each]) for each in samples])


def figure(rho: float, step: int, in_blocks: bool, revealed: bool = True) -> Figure:
    """`step` counts from 1."""
    data: list[Trace] = []
    notes = [draw.heading("MSE for the work done", 5), draw.heading("Mean Θ², constant step", 6)]
    layout = dict(draw.LAYOUT)
    for panel, (solver, name) in enumerate(METHODS.items(), 1):
        colour, cells = theme.solver_colour(solver), cells_read(solver, rho, in_blocks)[:step]
        shades = [[0, theme.faded("#868b94", 0.16)], [0.5, theme.faded(colour, 0.4)], [1, colour]]
        place = {"x0": 1 / COUNT - 1, "dx": 2 / COUNT, "y0": 1 / COUNT - 1, "dy": 2 / COUNT}
        look = {"colorscale": shades, "zmin": 0, "zmax": 2, "showscale": False, "hoverinfo": "skip"}
        levels = cells.any(axis=0).astype(np.uint8) + cells[-1]
        data.append({"type": "heatmap", "z": levels[::-1]} | place | look | draw.on(panel))
        work, errors = (each[: None if revealed else 1] for each in convergence(solver, rho))
        data.append(draw.curve(work, errors, colour, width=2) | draw.on(5))
        data.append(draw.curve(HORIZONS + 1, mean_stationarity(solver, rho), colour, width=2) | draw.on(6))
        data[-1]["mode"] = "lines+markers"
        layout |= draw.square_axes(panel, (0.256 * (panel - 1), 0.256 * panel - 0.024), (0.58, 1))
        notes.append(draw.heading(f"<b>{name}</b> {cells[-1].mean():.0%}", panel, colour))
    slope = 0.15 / np.sqrt(HORIZONS + 1)
    data.append(draw.curve(HORIZONS + 1, slope, theme.MUTED, width=1.5, dash="dash") | draw.on(6))
    corner = {"xanchor": "right", "yshift": 40, "font": {"color": theme.MUTED}} | draw.within(6)
    notes.append(label("slope of 1/√(<i>T</i>+1)", np.log10(HORIZONS[-1] + 1), np.log10(slope[-1]), **corner))
    decades = {"type": "log", "dtick": 1}
    notes += [label("Predict first", _PASSES / 2, -3, font={"color": theme.MUTED}, **draw.within(5))] * (
        not revealed
    )
    read = draw.titled("Cells read ÷ <i>K</i>²", range=[0, _PASSES])
    horizon = draw.titled("Passes <i>T</i>", type="log", tickvals=HORIZONS + 1, ticktext=HORIZONS)
    layout |= draw.axes(5, (0, 0.45), (0, 0.47), read, decades | {"range": [-5.2, -0.6]})
    layout |= draw.axes(6, (0.57, 1), (0, 0.47), horizon, decades | {"range": [-3.4, -0.9]})
    return {"data": data, "layout": layout | {"annotations": notes}}


@cache
def outcome() -> Outcome:
    works = [
        float(work[np.argmax(errors < 1e-3)])
        for work, errors in (convergence(solver, 1 / 4) for solver in METHODS)
    ]
    needed = ", ".join(f"{name} {work:g}" for name, work in zip(METHODS.values(), works, strict=True))
    return int(np.argmin(works)), f"In whole matrices read, they need: {needed}."


def show() -> None:
    left, middle, right = st.columns(3, gap="medium", vertical_alignment="center")
    ratio = left.select_slider(
        "Filter ratio ρ", _RATIOS, "1/4", key="ratio", help="A block's share of the images."
    )
    rho = float(Fraction(ratio))
    steps = block_count(COUNT, rho)
    step = middle.slider("Step of the pass", 1, steps, 1, key=f"block-of-{steps}", help="One block a step.")
    in_blocks = right.toggle("Sort by block", True, key="sorted", help="Off: the images in their own order.")
    reading = (
        f"Row $i$ holds the lines that move image $i$, for $K = {COUNT}$. Strong cells are read "
        f"in this step, and pale ones earlier in the pass. A pass of BSGD reads **{ratio}** of "
        "the matrix; the others read it all."
    )
    show_figure(figure(rho, step, in_blocks, is_answered(7)), reading, height=430, aspect=1.0)
