"""How a search has gone: the best so far, which settings matter, a slice for each, and the finalists."""

from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np
import pandas as pd
import streamlit as st

from orient_core.settings import SPECS
from orient_core.sweep import importances
from orient_core.sweep.space import is_logarithmic
from orient_core.sweep.study import Trial, loss_of
from orient_ui import theme
from orient_ui.chart import Figure, chart
from orient_ui.figures import Trace, scatter, tabled
from orient_ui.panels.history.describe import value_text
from orient_ui.text import figure_text, plain, plot_text
from orient_ui.tune.figures import metric_axis, point_markers
from orient_ui.tune.results import METRICS, Point, Results, is_numeric
from orient_ui.tune.views import plot_points

_HEIGHT, _SLICE_HEIGHT, _ACROSS = 225, 215, 3
_MARGIN = {"l": 56, "r": 12, "t": 28, "b": 42}


def show_search(results: Results) -> None:
    left, right = st.columns([3, 2], gap="medium")
    slices, finalists = st.container(), st.container()
    with left:
        plot_points(results, "progress", progress_figure, height=_HEIGHT)
    with right:
        chart(
            partial(importance_figure, results),
            key="tune-importance",
            about="Bars of how much each searched setting mattered.",
            height=_HEIGHT,
            version=results,
            filename="importance",
        )
    names = list(results.study.trials[0].place) if results.study.trials else []
    for first in range(0, len(names), _ACROSS):
        for name, column in zip(names[first:], slices.columns(min(len(names), _ACROSS)), strict=False):
            with column:
                plot_points(results, f"slice-{name}", slice_figure, name, height=_SLICE_HEIGHT)
    with finalists:
        st.caption("Each dot is a trial; earlier ones are fainter. Click one to open it in the Lab.")
        _show_finalists(results)


def goal_metric(results: Results) -> str:
    return "seconds" if results.minimise == "time" else results.quality


def progress_figure(results: Results) -> Figure:
    trials, metric = results.study.trials, goal_metric(results)
    leaders = accumulate(trials, partial(min, key=lambda trial: loss_of(trial.rows, results.study.minimise)))
    numbers = [trial.number for trial in trials]
    means = [_point(each).mean(metric) for each in leaders]
    steps = {"color": theme.ORANGE, "shape": "hv"}
    best = scatter("lines", numbers, means, name="Best so far", hoverinfo="skip", line=steps)
    figure = _trials_figure(results, numbers, {"title": {"text": "Trial"}, "rangemode": "tozero"})
    (dots,) = figure["data"]
    dots |= tabled({"Trial": numbers, METRICS[metric].title: dots["y"]})
    return {
        "data": [best, dots],
        "layout": figure["layout"] | {"legend": theme.LEGEND_ABOVE, "margin": _MARGIN},
    }


def importance_figure(results: Results) -> Figure:
    shares = importances(results.study)
    bars: Trace = {
        "type": "bar",
        "orientation": "h",
        "x": list(shares.values()),
        "y": [SPECS[name].label for name in shares],
    }
    bars |= {
        "name": "Importance",
        "marker": {"color": theme.BLUE},
        "width": 0.5,
        "hovertemplate": "%{x:.0%}<extra></extra>",
    }
    across = {"title": {"text": "Share of the effect"}, "range": [0, 1], "tickformat": ".0%"}
    title = {"text": "What matters" if shares else "What matters shows after a few trials", "x": 0.55}
    down = {"autorange": "reversed", "visible": bool(shares), "ticksuffix": " "}
    return {"data": [bars], "layout": {"xaxis": across, "yaxis": down, "title": title, "margin": _MARGIN}}


def slice_figure(results: Results, name: str) -> Figure:
    values = [trial.place[name] for trial in results.study.trials]
    if is_numeric(values):
        axis = {
            "type": "log" if is_logarithmic(min(values), max(values)) else "linear",
            "minorloglabels": "complete",
            "tickformat": "~g",
            "nticks": 6,
        }
    else:
        axis, values = {"type": "category"}, [plot_text(value_text(name, value)) for value in values]
    return _trials_figure(results, values, axis | {"title": {"text": SPECS[name].label}})


def _point(trial: Trial) -> Point:
    return Point(trial.place, trial.rows)


def _trials_figure(results: Results, x: list[Any], axis: dict[str, Any]) -> Figure:
    """A dot for each trial's result, fainter for earlier ones."""
    metric = goal_metric(results)
    points = list(map(_point, results.study.trials))
    marker = {
        "color": theme.BLUE,
        "size": 8,
        "opacity": np.linspace(0.35, 1, len(points)).tolist(),
        "line": {"width": 0},
    }
    dots = {"x": x, "y": [point.mean(metric) for point in points], "name": "Trials", "marker": marker}
    layout = {"xaxis": axis, "yaxis": metric_axis(metric, results.points), "hovermode": "closest"}
    return {"data": [point_markers(points, metric) | dots], "layout": layout | {"margin": _MARGIN | {"t": 8}}}


def _show_finalists(results: Results) -> None:
    if not (finalists := [trial for trial in results.study.finalists() if trial.checks]):
        return
    quality, winner = results.quality, results.study.winner()
    title = "MSE" if quality == "mse" else "Fit"
    table = {
        f"Trial {trial.number}" + " (best)" * (trial is winner): {
            "Settings": plain(_point(trial).text),
            f"{title} in the search": figure_text(_point(trial).mean(quality)),
            f"{title} on fresh seeds": figure_text(Point(trial.place, trial.checks).mean(quality)),
            "Seconds": figure_text(Point(trial.place, trial.checks).mean("seconds")),
        }
        for trial in finalists
    }
    st.table(pd.DataFrame(table).T, border="horizontal")
