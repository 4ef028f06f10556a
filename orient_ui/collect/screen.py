"""The one screen of a collection: the advice, the views, the 2D classes, the molecule and the trends."""

import html
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import streamlit as st

from orient_core.analysis import Result
from orient_core.collect import Status, Store
from orient_core.collect.state import State
from orient_ui import theme
from orient_ui.chart import chart
from orient_ui.collect.trends import trends_figure
from orient_ui.figures import HIDDEN_AXIS, Figure, label
from orient_ui.figures.averages import gallery_figure
from orient_ui.figures.maps import particle_share, surface_share
from orient_ui.figures.molecule import surfaces_figure
from orient_ui.figures.mollweide import mollweide_figure
from orient_ui.figures.views import class_views
from orient_ui.panels.labels import edit_labels
from orient_ui.report import run_report, run_zip
from orient_ui.report.status import headline
from orient_ui.shell.browser import is_narrow
from orient_ui.text import plain

STYLE = """<style>
.advice { display: flex; flex-wrap: wrap; align-items: center; gap: 0.2rem 1.6rem; }
.verdict.advice { min-height: 5.2rem; margin: 0; }
.advice.continue { --ink: #009e73; }
.advice.tilt { --ink: #d08a00; }
.advice.stop { --ink: #dd3b2e; }
.verdict.advice b { font-size: 2.6rem; line-height: 1.15; white-space: nowrap; }
.verdict.advice p { flex: 1 1 18rem; margin: 0; font-size: 1.05rem; }
.st-key-collect { gap: 0.55rem; }
.st-key-collect-doing { min-height: 1.5rem; }
</style>"""
PANEL_HEIGHT = 250
_SHOWN_CLASSES = 12
_MOST_LISTED = 20


def show_banner(kind: str, word: str, reason: str) -> None:
    st.html(
        f'<div class="verdict advice {kind}" role="status">'
        f"<b>{html.escape(word)}</b><p>{html.escape(reason)}</p></div>"
    )


def show_advice(status: Status) -> None:
    show_banner(status.advice, headline(status), status.reason)


def show_figures(rows: list[tuple[str, str]]) -> None:
    cells = (f"<div><small>{name}</small><b>{html.escape(value or '–')}</b></div>" for name, value in rows)
    st.html(f'<div class="figures" id="collect-figures">{"".join(cells)}</div>')


def show_panels(folder: Path, state: State) -> None:
    """The model is read only if a figure has changed."""
    load = cache(lambda: _shown(Store(folder, state).run))
    version = folder, state.model
    views, classes, molecule = st.columns([44, 32, 24], gap="small")
    figures: list[tuple[str, Callable[[Result | None], Figure], str]] = [
        ("views", _views_figure, "The viewing directions so far."),
        ("classes", _classes_figure, "The best 2D classes."),
        ("molecule", _molecule_figure, "The surface of the map so far."),
    ]
    for column, (name, figure, about) in zip((views, classes, molecule), figures, strict=True):
        with column:
            draw = partial(lambda figure: figure(load()), figure)
            chart(draw, key=f"collect-{name}", height=PANEL_HEIGHT, version=version, about=about)


def show_trends(folder: Path, state: State, by_time: bool) -> None:
    across = 2 if is_narrow() else 4
    chart(
        lambda: trends_figure(state, "Å" if state.has_pixel_size else "pixels", by_time, across),
        key="collect-trends",
        height=175 * 4 // across,
        version=(folder, state.model, state.status.particles, across),
        about="The trends of the particles, the junk, the resolution and the worst direction.",
    )


def show_troubles(status: Status) -> None:
    for title, troubles in (("Skipped", status.skipped), ("Waiting to be written whole", status.waiting)):
        with st.container():
            if troubles:
                lines = [f"- {plain(each.reason)}" for each in troubles[:_MOST_LISTED]]
                more = ["- status.json lists the others."] * (len(troubles) > _MOST_LISTED)
                st.warning("\n".join([f"**{title}: {len(troubles):,}**", *lines, *more]))


def show_downloads(folder: Path, is_ready: bool) -> None:
    """Each reads the collection as it stands when it is fetched."""
    labels = edit_labels(folder, width="stretch")
    files = (
        (
            "Report",
            lambda: run_report(Store(folder).whole_run(), **labels),
            "report.html",
            "One page that works offline.",
        ),
        (
            "Files",
            lambda: run_zip(Store(folder).whole_run(), **labels),
            "orientlab.zip",
            "The poses, maps and 2D classes.",
        ),
    )
    with st.container(horizontal=True):
        for name, content, file, hint in files:
            st.download_button(
                name,
                content,
                file,
                key=f"collect-{name.lower()}",
                help=hint,
                icon=":material/download:",
                on_click="ignore",
                disabled=not is_ready,
                width="stretch",
            )


def _shown(run: Result | None) -> Result | None:
    return run and run.sampled()


def _has_map(run: Result | None) -> bool:
    return bool(run and run.diagnosis and run.diagnosis.trust != "failed" and run.reconstruction)


def _views_figure(run: Result | None) -> Figure:
    views = class_views(run) if run and _has_map(run) else None
    ids = run.table.ids if run and run.table and views else None
    return mollweide_figure({"Views": views}, waiting="No map yet", top=4, ids=ids)


def _classes_figure(run: Result | None) -> Figure:
    averages = run and run.averages
    if not averages:
        return _empty("No 2D classes yet")
    return gallery_figure(averages, averages.kept[:_SHOWN_CLASSES], 4, "2D classes")


def _molecule_figure(run: Result | None) -> Figure:
    if not (run and run.reconstruction and _has_map(run)):
        return _empty("No map yet")
    volume = run.reconstruction.density.data
    return surfaces_figure({"Molecule": volume}, surface_share(volume, particle_share(run)))


def _empty(text: str) -> Figure:
    note = label(text, 0.5, 0.5, xref="paper", yref="paper", font={"color": theme.MUTED})
    return {"data": [], "layout": {"xaxis": HIDDEN_AXIS, "yaxis": HIDDEN_AXIS, "annotations": [note]}}
