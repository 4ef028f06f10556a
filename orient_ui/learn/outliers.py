"""Least squares and LUD on the same lines, as more of them go wrong."""

from functools import cache

import numpy as np
import streamlit as st

from orient_core.data import Array
from orient_core.geometry.registration import Registration, register
from orient_core.settings import Settings
from orient_ui import theme
from orient_ui.figures import Figure, Trace, label
from orient_ui.learn import drawing as draw
from orient_ui.learn.controls import Outcome, is_answered, show_figure
from orient_ui.learn.toy import make_toy
from orient_ui.text import figure_text

LAB = Settings(k=1000, detection_rate=0.2, solver="lud-pgd")
PERCENTS = (0, 10, 20, 30, 40, 50, 60, 70, 75, 80, 85, 90)
_COUNT, _PASSES = 200, 80
_METHODS = {"ls-pgd": ("Least squares", theme.RED), "lud-pgd": ("LUD", theme.BLUE)}
_SHARP = 0.01
_RINGS = (10, 20, 30)


@cache
def solve_both(wrong_percent: int) -> dict[str, tuple[Registration, Array]]:
    """For each solver, its fit to the truth and (K, 2) where each viewing direction lands, in degrees from
    the true one."""
    toy = make_toy(_COUNT, 1 - wrong_percent / 100)
    fits = {name: register(toy.solve(name, _PASSES)[-1], toy.truth) for name in _METHODS}
    return {name: (fit, _misses(fit.rotations, toy.truth)) for name, fit in fits.items()}


def _misses(estimate: Array, truth: Array) -> Array:
    x, y, z = (truth.swapaxes(1, 2) @ estimate)[:, :, 2].T
    return np.degrees(np.arctan2(np.hypot(x, y), z))[:, None] * draw.unit(np.arctan2(y, x))


def figure(wrong_percent: int, revealed: bool = True) -> Figure:
    data: list[Trace] = []
    notes = [draw.heading("The pull of one line", 3), draw.heading("MSE", 4)]
    layout, edge = dict(draw.LAYOUT), _RINGS[-1]
    rings = draw.strokes([radius * draw.unit(draw.CIRCLE) for radius in _RINGS])
    for panel, (name, (title, colour)) in enumerate(_METHODS.items(), 1):
        fit, misses = solve_both(wrong_percent)[name]
        shown = misses * np.minimum(1, edge / (np.linalg.norm(misses, axis=1, keepdims=True) + 1e-9))
        target = [draw.line(rings, theme.MUTED, 0.7), draw.dots(shown, colour, 6, opacity=0.65)]
        known = PERCENTS if revealed else (wrong_percent,)
        errors = [solve_both(percent)[name][0].mse for percent in known]
        record = [draw.curve(known, errors, colour), draw.dots([(wrong_percent, fit.mse)], colour, 12)]
        pull = draw.curve([0, 2], [0, 4] if name == "ls-pgd" else [1, 1], colour)
        data += [*(t | draw.on(panel) for t in target), pull | draw.on(3), *(t | draw.on(4) for t in record)]
        layout |= draw.square_axes(panel, (0.53 * panel - 0.53, 0.53 * panel - 0.06), (0.44, 1), 1.05 * edge)
        small = {"font": {"size": 11, "color": theme.MUTED}, "yanchor": "bottom"} | draw.within(panel)
        notes += [draw.heading(title, panel, colour), *(label(f"{at}°", 0, -at, **small) for at in _RINGS)]
    pulls = {"range": [0, 4.2], "tickvals": [1, 2, 3, 4]}
    layout |= draw.axes(3, (0, 0.43), (0, 0.34), draw.titled("Residual <i>r</i>"), pulls)
    shares = draw.titled("Wrong lines", range=[-3, 93], ticksuffix="%")
    layout |= draw.axes(4, (0.55, 1), (0, 0.34), shares, {"type": "log", "range": [-6.6, 1.2], "dtick": 2})
    return {"data": data, "layout": layout | {"annotations": notes}}


@cache
def outcome() -> Outcome:
    last = max(percent for percent in PERCENTS if solve_both(percent)["lud-pgd"][0].mse < _SHARP)
    return int(
        np.searchsorted([35, 55], last)
    ), f"LUD stays within an MSE of {_SHARP} up to {last}% wrong lines."


def show() -> None:
    percent = st.select_slider(
        "Wrong lines", PERCENTS, 20, "{}%".format, key="wrong", help="The share replaced by random lines."
    )
    squared, unsquared = (figure_text(fit.mse) for fit, _ in solve_both(percent).values())
    reading = (
        f"Each dot is one image's viewing direction, seen from its true one; any beyond {_RINGS[-1]}° "
        f"sit on the rim. The MSE is **{squared}** for least squares and **{unsquared}** for LUD."
    )
    show_figure(figure(percent, is_answered(5)), reading, height=425, aspect=0.95)
