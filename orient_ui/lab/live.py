"""The part of the Lab that redraws while a run goes on."""

from pathlib import Path

import streamlit as st

from orient_core.pipeline.result import Result
from orient_core.settings import PATH_SETTINGS, SPECS, Settings
from orient_ui.chart import Figure, chart
from orient_ui.figures import label
from orient_ui.figures.curves import Curve, curves_figure, error_histogram
from orient_ui.figures.mollweide import mollweide_figure
from orient_ui.figures.views import Views, class_views, estimated_views, true_views
from orient_ui.lab.runs import PACES, current_result, earlier_runs, lab_job, view
from orient_ui.lab.status import figures_html, stages_html
from orient_ui.shell.browser import is_narrow
from orient_ui.shell.tab import job_buttons
from orient_ui.shell.widgets import bound
from orient_ui.theme import MUTED, solver_colour, solver_label

_CURVE_HEIGHT = 225
_AXES = {"iteration": "Iteration", "seconds": "Time"}


def show_live() -> None:
    job, options = lab_job(), view()
    result = current_result() or Result(Settings())
    progress = (job.snapshot if job and job.active else None) or result
    with st.container(horizontal=True, vertical_alignment="center", gap="xsmall", key="lab-toolbar"):
        st.html(stages_html(progress))
        job_buttons(job, "run")
    st.html(figures_html(job, progress))
    version = (result.settings, result.trace[-1:], result.k, result.bound, result.truth is None, result.stage)
    _show_views(result, (*version, options["points"], is_narrow()))
    _show_curves(result, (*version, options["x"], tuple(earlier_runs())))


def _show_views(result: Result, version: tuple[object, ...]) -> None:
    count = len(result.classes) if len(result.classes) > 1 else 1 + _has_truth(result)
    columns = 1 if is_narrow() else min(count, 3)
    rows = -(-count // columns)

    def figure() -> Figure:
        return mollweide_figure(_panels(result), points=view()["points"], columns=columns, waiting="not yet")

    height, aspect = (200 * max(rows, 2), 1.9 / rows) if is_narrow() else (235 * rows**0.5, 3.6 / rows**0.5)
    chart(figure, key="lab-views", height=int(height), aspect=aspect, version=version, filename="directions")


def _panels(result: Result) -> dict[str, Views | None]:
    if len(result.classes) > 1:
        return {
            f"Class {number}: {each.share:.0%}, {each.support.symmetry}": class_views(result, number)
            for number, each in enumerate(result.classes, 1)
        }
    title = "Refined" if result.trace and result.trace[-1].stage == "refine" else "Estimated"
    if not _has_truth(result):
        return {f"{title} viewing directions": estimated_views(result)}
    registered = f"{title}, registered to the truth"
    return {"True viewing directions": true_views(result), registered: estimated_views(result)}


def _show_curves(result: Result, version: tuple[object, ...]) -> None:
    settings = result.settings
    colour = solver_colour(settings.solver)
    scored = _has_truth(result)
    # Refinement leaves the lines behind, so their cost rises while the poses improve.
    fit = "likelihood" if result.refine_rounds else "cost"
    shown = {"mse": scored, fit: True, "errors": scored, "theta": settings.stationarity}
    names = [name for name, wanted in shown.items() if wanted]

    def figure(name: str) -> Figure:
        if name == "errors":
            moved = result.registration()
            return error_histogram(moved.errors_deg if moved else None, colour)
        earlier = [
            Curve(_describe(other, settings), trace, solver_colour(other.solver), faint=True)
            for other, trace in earlier_runs().items()
            # Costs on other lines have another scale, and would flatten this run's curve.
            if other != settings and (name == "mse" or _same_lines(other, settings))
        ]
        curves = [*earlier, Curve(solver_label(settings.solver), result.trace, colour)]
        drawn = curves_figure(curves, x=view()["x"], y=name, bound=result.bound, legend=False)
        if earlier and name == "mse":
            corner = {
                "xref": "paper",
                "yref": "paper",
                "yanchor": "middle",
                "font": {"color": MUTED, "size": 12},
            }
            drawn["layout"]["annotations"].append(label("faint: earlier runs", 0.5, 1.03, **corner))
        return drawn

    for name, column in zip(names, st.columns([1.7 if name == "mse" else 1 for name in names]), strict=True):
        with column:
            key = f"lab-{'' if scored else 'blind-'}{'cost' if name == fit else name}-plot"
            chart(
                lambda name=name: figure(name), key=key, height=_CURVE_HEIGHT, version=version, filename=name
            )


def show_options() -> None:
    options, job = view(), lab_job()
    with st.container(horizontal=True, vertical_alignment="center", key="lab-options"):
        _choose("Plot against", "x", _AXES, "Time counts the solver's own work, without waits.")
        speeds = {name: name for name in PACES}
        speed = _choose(
            "Speed", "speed", speeds, "Slow and Watch wait after each iteration, so you can follow."
        )
        bound(
            st.toggle, "Points", options, "points", "lab-points", help="Show each image's direction as a dot."
        )
        if earlier_runs():
            hint = "Remove the faint curves."
            st.button("Clear earlier runs", type="tertiary", help=hint, on_click=earlier_runs().clear)
    if job and job.active and job.request.pace != PACES[speed]:
        job.set_pace(PACES[speed])


def _choose(title: str, name: str, labels: dict[str, str], hint: str) -> str:
    options = {"options": list(labels), "format_func": labels.get, "label_visibility": "collapsed"}
    with st.container(horizontal=True, vertical_alignment="center", width="content", gap="xsmall"):
        st.caption(title, width="content", help=hint)
        return str(bound(st.segmented_control, title, view(), name, f"lab-{name}", required=True, **options))


def _has_truth(result: Result) -> bool:
    """Whether the run has true poses, or will have."""
    return bool(result.settings.truth or not (result.settings.images or result.settings.lines))


def _differences(one: Settings, other: Settings) -> list[str]:
    return [name for name in SPECS if getattr(one, name) != getattr(other, name)]


def _same_lines(one: Settings, other: Settings) -> bool:
    solving = {"solver", "rho", "alpha", "schedule", "step", "decay", "max_iterations", "tolerance"}
    return set(_differences(one, other)) <= solving | {
        "stationarity",
        "refine",
        "symmetry",
        "classes",
        "reference",
    }


def _describe(earlier: Settings, now: Settings) -> str:
    """An earlier run, by how it differs."""
    text = earlier.to_text() | {"k": str(earlier.k or "unset")}
    text |= {name: Path(text[name]).name for name in PATH_SETTINGS}
    changes = [
        f"{SPECS[name].label} {text[name][:30]}" for name in _differences(earlier, now) if name != "solver"
    ]
    return ", ".join([solver_label(earlier.solver), *changes[:3]])
