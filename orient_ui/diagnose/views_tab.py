"""The Views tab: one plot at a time, the scores behind the coverage, and the exports."""

from collections.abc import Callable
from dataclasses import replace

import streamlit as st

from orient_core.data import Array
from orient_core.diagnose import Diagnosis
from orient_core.geometry.sphere import default_smoothing
from orient_ui.chart import Figure, chart
from orient_ui.diagnose import figures
from orient_ui.diagnose.choices import Choices, settle
from orient_ui.diagnose.figures import Cloud
from orient_ui.diagnose.selection import show_selection
from orient_ui.report.scores import score_rows, triple, trust_scores_text
from orient_ui.report.subject import Subject
from orient_ui.shell.widgets import bound, kept_values
from orient_ui.text import plain

_LASSO = "Drag round a cluster to see and export its images; double-click to let go."
_CAPTIONS = {
    "Mollweide": f"Equal areas; rot runs across from −180° to 180°, tilt down. {_LASSO}",
    "Sphere": "Drag to rotate, scroll to zoom.",
    "Azimuth–elevation": f"As in cryoSPARC. The poles are stretched, which thins the points there. {_LASSO}",
    "Residuals": "Right lines make the peak near 0°, and wrong ones follow the curve. A collapse also "
    "makes small residuals, but in a broad hump.",
    "Replay": "The viewing directions as the solver moved them.",
}
_WIDTHS = ("auto", 3, 4, 6, 8, 10, 13, 16, 20, 25, 30)
_POINTS = {
    "plain": "White",
    "residual": "Coloured by residual",
    "error": "Coloured by error",
    "none": "Hidden",
}


def show_views(subject: Subject, choices: Choices) -> None:
    plot, scores = st.columns([1, 0.54], gap="medium")
    with plot:
        rows = _show_plot(subject, choices)
    with scores:
        _show_scores(subject.diagnosis)
    show_selection(subject, rows)


def plot_controls(subject: Subject, values: Choices) -> None:
    settle(values, "smoothing", _WIDTHS)
    bound(
        st.select_slider,
        "Smoothing",
        values,
        "smoothing",
        "diagnose-smoothing",
        options=_WIDTHS,
        format_func=lambda width: width if width == "auto" else f"{width}°",
        help="The width of the kernel. At auto, even views look even.",
    )
    options = ["plain", *subject.measures, "none"]
    settle(values, "points", options)
    hint = "The residual is how far an image's lines are from agreeing; the error needs the true poses."
    bound(
        st.selectbox,
        "Points",
        values,
        "points",
        "diagnose-points",
        options=options,
        format_func=_POINTS.get,
        help=hint,
    )
    hint = "Opposite views give mirror images and the same information, so count each at both ends."
    bound(st.toggle, "Fold opposite views", values, "fold", "diagnose-fold", help=hint)


def _show_plot(subject: Subject, values: Choices) -> Array | None:
    """Returns the rows inside a lasso, if there is one."""
    offered = {
        "Residuals": subject.has_lines,
        "Replay": subject.result and len(subject.result.frames) > 1 and not subject.is_sampled,
    }
    views = [name for name in _CAPTIONS if offered.get(name, True)]
    settle(values, "view", views)
    options = {"options": views, "required": True, "wrap": True, "label_visibility": "collapsed"}
    view = bound(st.segmented_control, "View", values, "view", "diagnose-view", **options)

    directions, rows, group = subject.counted_views
    width = default_smoothing(len(rows)) if values["smoothing"] == "auto" else values["smoothing"]
    points = values["points"]
    cloud = Cloud(directions, width, group, values["fold"], points != "none", rows=rows)

    def coloured() -> Cloud:
        return (
            replace(cloud, colours=(points, subject.measures[points]))
            if points in subject.measures
            else cloud
        )

    draw: dict[str, Callable[[], Figure]] = {
        "Mollweide": lambda: figures.map_figure(coloured()),
        "Sphere": lambda: figures.sphere_figure(coloured()),
        "Azimuth–elevation": lambda: figures.grid_figure(coloured()),
        "Residuals": lambda: figures.residual_figure(subject.line_angles),
        "Replay": lambda: figures.replay_figure(cloud, subject.replay()),
    }
    coverage = subject.diagnosis.coverage
    flat = {"Mollweide": "mollweide", "Azimuth–elevation": "grid"}.get(view)
    with st.container(key="diagnose-plot"):
        pick = chart(
            draw[view],
            key=_chart_key(subject, view),
            about=f"{view} plot of {coverage.k:,} views. Their coverage is {coverage.verdict}.",
            height=340,
            aspect=1.9 if view in ("Mollweide", "Replay") else 1.4,
            pick="lasso" if flat else None,
            version=(subject.key, view, width, points, cloud.fold),
            filename=view.lower().replace("–", "-"),
        )
    st.caption(_CAPTIONS[view])
    if not flat or pick is None or pick.outline is None:
        return None
    memo, asked = kept_values("diagnose.lasso"), (subject.key, view, cloud.fold, pick.outline.tobytes())
    if memo.get("asked") != asked:
        memo.update(
            asked=asked, rows=figures.rows_inside(replace(cloud, rows=subject.judged), pick.outline, flat)
        )
    return memo["rows"]


def _chart_key(subject: Subject, view: str) -> str:
    """A lasso belongs to one plot of one subject, so the key changes with either. Two keys take turns."""
    last = kept_values("diagnose.chart", shown=None, turn=0)
    if last["shown"] != (subject.key, view):
        last.update(shown=(subject.key, view), turn=1 - last["turn"])
    return f"diagnose-chart-{last['turn']}"


def _show_scores(diagnosis: Diagnosis) -> None:
    coverage = diagnosis.coverage
    if not coverage.is_known:
        st.markdown("The plot shows one view for each class average, however many particles it holds.")
        return
    rows = score_rows(coverage)
    table = ["| Score | Found | Even |", "|---|--:|--:|"]
    table += [
        f"| {plain(r.name)} | {f':orange-badge[{r.value}]' if r.flagged else r.value} | {r.even} |"
        for r in rows
    ]
    table += [
        f"| Moments | {triple(coverage.moments)} | 0.33 |",
        f"| Gram | {triple(coverage.gram)} | 0.67 |",
    ]
    st.markdown(f"**Coverage**, beside {coverage.particles:,} even views")
    with st.container(key="diagnose-scores"):
        st.markdown("\n".join(table))
    with st.popover("What the scores mean", icon=":material/help:", type="tertiary"):
        for row in rows:
            st.markdown(f"**{plain(row.name)}.** {row.meaning} Flagged {row.limit}.")
        st.markdown("**Moments.** The eigenvalues of the mean of $vv^T$ over the viewing directions.")
        st.markdown("**Gram.** The spectrum that the norm constraint caps at α: one minus the moments.")
        if scores := trust_scores_text(diagnosis.trust_scores):
            st.markdown(f"**Trust** comes from the lines and images alone: {scores}.")
