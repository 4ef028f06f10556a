"""Four answers to collapse, on two specimens. The runs take seconds, so they are a shared job."""

from functools import cache, partial
from typing import Any

import numpy as np
import streamlit as st

from orient_core.pipeline.experiment import run
from orient_core.settings import Settings
from orient_ui import theme
from orient_ui.chart import chart
from orient_ui.compare.plan import Entrant, Heat, Plan, format_snr
from orient_ui.compare.race import Race, run_plan
from orient_ui.figures import Figure, label
from orient_ui.figures.mollweide import mollweide_figure
from orient_ui.jobs import Job, State
from orient_ui.learn import drawing as draw
from orient_ui.learn.controls import Outcome, choice, show_figure
from orient_ui.presets import load_presets
from orient_ui.shell.browser import is_narrow
from orient_ui.shell.tab import poll, queue_text, start_job, tab_job
from orient_ui.text import figure_text, plain

LAB = load_presets()["rescue"].settings
SPECIMENS = {"Even": load_presets()["collapse"].settings, "Preferred": load_presets()["preferred"].settings}
_REMEDIES: dict[str, dict[str, object]] = {
    "None": {"solver": "resync"},
    "Norm": {"solver": "resync-norm"},
    "Averaging": {"solver": "resync", "denoise": "vdm"},
    "Refinement": {"solver": "resync", "refine": True},
}
_COLOURS = (theme.solver_colour("resync"), theme.solver_colour("resync-norm"), theme.PINK, theme.BLUE)
PLAN = Plan(
    "Collapse",
    tuple(
        Heat(tuple(Entrant(name, data.replace(**changes)) for name, changes in _REMEDIES.items()))
        for data in SPECIMENS.values()
    ),
)
_JOB = "lesson"
_LOWEST = 1e-4
# More dots would crowd maps this small, and each costs the browser time.
_MOST_POINTS = 250

_finished: dict[Plan, Race] = {}
"""The one finished race, kept for every later visitor."""


def errors_figure(race: Race, heat: Heat, chosen: Entrant) -> Figure:
    errors = [lane.mse if lane.finished else None for lane in map(race.lane, heat.entrants)]
    bars = {
        "type": "bar",
        "orientation": "h",
        "y": list(_REMEDIES),
        "x": [error or np.nan for error in errors],
        "marker": {"color": _COLOURS, "opacity": [1 if each == chosen else 0.35 for each in heat.entrants]},
        "hoverinfo": "skip",
    }
    across = draw.titled("MSE", type="log", range=[np.log10(_LOWEST), 1.2], dtick=1)
    names = {"type": "category", "range": [len(errors) - 0.5, -0.5], "tickfont": {"size": 13}}
    notes = [
        label(figure_text(error), np.log10(error), place, xanchor="left", xshift=3)
        for place, error in enumerate(errors)
        if error
    ]
    layout = draw.LAYOUT | draw.axes(1, (0, 1), (0, 1), across, names) | {"annotations": notes}
    return {"data": [bars], "layout": layout | {"margin": {"l": 84, "r": 8, "t": 0, "b": 40}}}


def _current_job() -> Job | None:
    """None once the runs are there."""
    if PLAN in _finished:
        return None
    if (job := tab_job(_JOB)) and job.state != State.STOPPED:
        return job
    return start_job(_JOB, partial(run_plan, PLAN), share=PLAN, on_done=_keep, memory=400 * 2**20)


def _keep(race: Race) -> None:
    if race.finished == len(PLAN.entrants):
        _finished[PLAN] = race


def _race_of(job: Job | None) -> Race:
    return _finished.get(PLAN) or (job and job.snapshot) or Race(PLAN)


def _show_views(job: Job | None, heat: Heat, chosen: Entrant) -> None:
    race = _race_of(job)
    lane, truth = race.lane(chosen), race.lane(heat.entrants[0]).truth
    panels = {"Truth": None if truth is None else truth[:, :, 2], "Estimate": lane.directions}
    options: dict[str, Any] = {"top": 4, "waiting": "computing…", "most_points": _MOST_POINTS}
    views = partial(mollweide_figure, panels, columns=1 if is_narrow() else 2, **options)
    height, aspect = (360, 1.0) if is_narrow() else (225, 3.1)
    version = chosen, len(lane.trace), truth is None
    chart(
        views,
        key="lesson-views",
        about="The true viewing directions beside the estimated ones.",
        height=height,
        aspect=aspect,
        version=version,
    )


def _reading(job: Job | None, heat: Heat, chosen: Entrant) -> str:
    race, data = _race_of(job), f"{heat.data.count:,} images at SNR {format_snr(heat.data.snr)}. "
    if (lane := race.lane(chosen)).finished:
        return data + (
            f"**{lane.detection_rate:.0%}** of the lines are right, and the MSE is "
            f"**{figure_text(lane.mse)}**. Each dot is a viewing direction on an equal-area map."
        )
    if job and job.error:
        return data + plain(job.error)
    return data + ((job and queue_text(job)) or f"Computing run {race.finished + 1} of {len(PLAN.entrants)}…")


@cache
def outcome() -> Outcome:
    """On synthetic lines, which take a moment where the lesson's own runs take seconds."""
    data = Settings(k=200, views="preferred", detection_rate=0.7, box=16)
    free, bounded = (run(data, solver=solver, watch=False).mse or 0 for solver in ("resync", "resync-norm"))
    words = (
        f"With 70% right lines, the MSE is {figure_text(free)} without it and {figure_text(bounded)} with it."
    )
    return int(np.searchsorted([0.5, 2], bounded / free)), words


def show() -> None:
    # Every lesson has one element above its figure, which so keeps its place from one lesson to the next.
    with st.container():
        left, right = st.columns([2, 1], gap="medium")
        with left:
            remedy = choice("Remedy", _REMEDIES, "remedy", "What is added to ReSync.")
        with right:
            heat = PLAN.heats[choice("True views", SPECIMENS, "specimen", "How the molecules lie.")]
        job, chosen = _current_job(), heat.entrants[remedy]
        finished, reading = _race_of(job).finished, _reading(job, heat, chosen)
        poll(
            job,
            partial(_show_views, job, heat, chosen),
            every=0.5,
            outdated=lambda: (_race_of(job).finished, _reading(job, heat, chosen)) != (finished, reading),
        )
    show_figure(errors_figure(_race_of(job), heat, chosen), reading, height=180, aspect=None)
