"""The Lab's one screen, which redraws while a run goes on, and the row of controls under it."""

from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np
import streamlit as st

from orient_core.analysis.result import Result
from orient_core.runtime.parallel import serial_blas
from orient_core.settings import Settings
from orient_ui.chart import chart
from orient_ui.lab.outcome import show_verdict_card
from orient_ui.lab.plots import (
    averages_figure,
    curve_figure,
    has_truth,
    molecule_figure,
    projections_figure,
    views_figure,
)
from orient_ui.lab.runs import PACES, current_result, earlier_runs, lab_job, view
from orient_ui.lab.sketching import TURNS
from orient_ui.lab.status import figures_html, stages_html
from orient_ui.presets import find_preset
from orient_ui.shell.browser import is_narrow
from orient_ui.shell.tab import job_buttons
from orient_ui.shell.widgets import bound, kept_values

_UPPER, _LOWER = 185, 250
_PANELS = ("projections", "views", "curve", "molecule", "verdict")
_CURVES_ABOUT = {
    "mse": "The curve of the error of the poses, which falls as they improve.",
    "cost": "The curve of the solver's cost, or of the fit of refinement.",
    "errors": "A histogram of the angular errors of the images.",
    "theta": "The curve of the stationarity, which falls as the solver settles.",
}
_AXES = {"iteration": "Passes", "seconds": "Time"}


@serial_blas()
def show_live() -> None:
    job, whole = lab_job(), current_result() or Result(Settings())
    options = _options_for(whole)
    replaying = options["frame"] is not None and options["frame"] < len(whole.frames) - 1
    result = _sampled(whole).at_frame(options["frame"]) if replaying else _sampled(whole)
    progress = (job.snapshot if job and job.active else None) or whole
    with st.container(horizontal=True, vertical_alignment="center", gap="xsmall", key="lab-toolbar"):
        st.html(stages_html(progress))
        job_buttons(job, "run")
    st.html(figures_html(job, result if replaying else progress, replaying))
    version = (
        result.settings,
        result.trace[-1:],
        result.k,
        result.bound,
        result.truth is None,
        result.stage,
        result.flipped,
        replaying,
    )
    # The style sheet places them, by the room that there is.
    with st.container(key="lab-screen"):
        places = {name: st.container(key=f"lab-{name}", gap="xsmall") for name in _PANELS}
    with places["views"]:
        _show_views(result, version)
    with places["projections"]:
        _show_projections(result, version)
    with places["curve"]:
        name, earlier = options["curve"], earlier_runs()
        figure = partial(curve_figure, result, whole, name, options["x"], earlier)
        version_of_curve = version, name, options["x"], tuple(earlier)
        about = _CURVES_ABOUT[name]
        chart(
            figure, key="lab-curve-plot", about=about, height=_LOWER, version=version_of_curve, filename=name
        )
    with places["molecule"]:
        _show_molecule(result, version)
    with places["verdict"]:
        show_verdict_card(job, whole)


def _views_about(result: Result) -> str:
    verdict = f" The estimated ones are {result.diagnosis.coverage.verdict}." if result.diagnosis else ""
    return f"Equal-area maps of the viewing directions.{verdict}"


def _sampled(result: Result) -> Result:
    """Plots show a large run's sample. It is kept, so that the molecule need not read its images again."""
    memo = kept_values("lab.sampled", rows=None, result=None, flipped=False)
    if memo["rows"] is not result.sample or memo["flipped"] != result.flipped:
        memo.update(
            rows=result.sample, flipped=result.flipped, result=result.sample is not None and result.sampled()
        )
    if not memo["result"]:
        return result
    later = ("stage", "stop_reason", "reconstruction", "classes", "diagnosis")
    return cast(Result, replace(memo["result"], **{name: getattr(result, name) for name in later}))


def _options_for(result: Result) -> dict[str, Any]:
    """A new run starts without a replay or a picked image, and on the curve that its settings call for."""
    options, settings = view(), result.settings
    if options["for"] != (settings, id(lab_job())):
        before = options["for"] and options["for"][0]
        options.update({"for": (settings, id(lab_job())), "frame": None, "picked": None})
        options["gallery"] = bool((preset := find_preset(settings)) and preset.gallery)
        if not before or _curves(before) != _curves(settings):
            options["curve"] = None
    if options["curve"] not in _curves(settings):
        options["curve"] = "theta" if settings.stationarity else next(iter(_curves(settings)))
    return options


def _curves(settings: Settings) -> dict[str, str]:
    names = {"mse": "MSE", "cost": "Fit" if settings.refine else "Cost", "errors": "Errors", "theta": "Θ"}
    wanted = has_truth(settings), True, has_truth(settings), settings.stationarity
    return {name: title for (name, title), shown in zip(names.items(), wanted, strict=True) if shown}


def _show_views(result: Result, version: object) -> None:
    options, narrow = view(), is_narrow()
    count = len(result.classes) if len(result.classes) > 1 else 1 + has_truth(result.settings)
    height, aspect = (215 * count, 1.9 / count) if narrow else (_UPPER, None)
    figure = partial(views_figure, result, options["points"], narrow)
    version = version, options["points"], narrow
    # Until there are views, their place shows the 2D classes as they sharpen.
    gallery = result.averages if options["gallery"] or not result.trace else None
    if gallery:
        figure, version = (
            partial(averages_figure, gallery, narrow),
            (hash(gallery.detail.tobytes()), gallery.kept.tobytes(), narrow),
        )
    pick = chart(
        figure,
        key="lab-views-plot",
        about="The 2D class averages." if gallery else _views_about(result),
        least_width=None if narrow else 250 * count,
        height=height,
        aspect=aspect,
        pick="click",
        version=version,
        filename="directions",
    )
    if pick and not gallery and result.table and isinstance(number := pick.points[0]["customdata"], int):
        options["picked"] = int(result.table.rows_of(np.array(number)))


def _show_projections(result: Result, version: object) -> None:
    options = view()
    picked = options["picked"]
    version = (
        (
            result.settings,
            tuple(result.previews),
            bool(result.trace),
            result.k,
            result.diameter,
            _sharpness(result),
        )
        if picked is None
        else (version, picked)
    )
    figure = partial(projections_figure, result, picked)
    if chart(
        figure,
        key="lab-projections-plot",
        about="The first few images of the run, or the one that was picked beside its reprojection.",
        height=_UPPER,
        pick="click",
        version=version,
        filename="images",
    ):
        options["picked"] = None
        st.rerun()


def _sharpness(result: Result) -> int | None:
    """Changes while the 2D classes sharpen."""
    return hash(result.averages.detail.tobytes()) if result.averages else None


def _show_molecule(result: Result, version: object) -> None:
    options = view()
    figure, version = partial(molecule_figure, result, options["turns"]), (version, options["turns"])
    if chart(
        figure,
        key="lab-molecule-plot",
        about="The surface of the map that the poses give.",
        height=_LOWER,
        pick="click",
        version=version,
        filename="molecule",
    ):
        options["turns"] = (options["turns"] + 1) % TURNS
        st.rerun()


def show_options() -> None:
    job, result = lab_job(), current_result() or Result(Settings())
    options = _options_for(result)
    with st.container(horizontal=True, vertical_alignment="center", key="lab-options", gap="small"):
        _choose(
            "Curve",
            "curve",
            _curves(result.settings),
            "The error, the solver's own measure, or each image's error.",
        )
        _choose("against", "x", _AXES, "Time counts the solver's own work, without waits.")
        _show_replay(result, options)
        with st.container(width="content"):
            if result.averages:
                hint = "Show the 2D classes in place of the viewing directions."
                bound(st.toggle, "2D classes", options, "gallery", "lab-gallery-on", help=hint)
        with st.popover("View", icon=":material/tune:"):
            speeds = {name: name for name in PACES}
            speed = _choose(
                "Speed", "speed", speeds, "Slow and Watch wait after each iteration, so you can follow."
            )
            hint = "Show each image's direction as a dot. Click one to see that image."
            bound(st.toggle, "Points", options, "points", "lab-points", help=hint)
            st.button(
                "Clear earlier runs",
                help="Remove the faint curves.",
                on_click=earlier_runs().clear,
                disabled=not earlier_runs(),
            )
    if job and job.active and job.request.pace != PACES[speed]:
        job.set_pace(PACES[speed])


def _show_replay(result: Result, options: dict[str, Any]) -> None:
    last = len(result.frames) - 1 if result.stop_reason else 0
    chosen = {"frame": max(last, 1) if options["frame"] is None else options["frame"]}
    st.caption(
        "Replay",
        width="content",
        help="Once a run has ended, this takes every panel back to an earlier pass.",
    )
    bound(
        st.slider,
        "Replay",
        chosen,
        "frame",
        f"lab-replay-{last}",
        min_value=0,
        max_value=max(last, 1),
        format=" ",
        disabled=last < 1,
        label_visibility="collapsed",
        on_change=lambda: options.update(chosen),
    )


def _choose(title: str, name: str, labels: dict[str, str], hint: str) -> str:
    options = {"options": list(labels), "format_func": labels.get, "label_visibility": "collapsed"}
    with st.container(horizontal=True, vertical_alignment="center", width="content", gap="xsmall"):
        st.caption(title, width="content", help=hint)
        return str(
            bound(
                st.segmented_control,
                title,
                view(),
                name,
                f"lab-choose-{name}-{len(labels)}",
                required=True,
                **options,
            )
        )
