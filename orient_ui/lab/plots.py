"""The figures of the Lab's panels, for a run as it stands."""

from collections.abc import Mapping, Sequence

import numpy as np

from orient_core.analysis.result import Result
from orient_core.average import Averages
from orient_core.data import Array
from orient_core.imaging.fourier import shrink
from orient_core.pipeline.defaults import has_lines
from orient_core.settings import PATH_SETTINGS, SPECS, Settings
from orient_core.solvers.driver import TracePoint
from orient_ui.figures import DECORATION, HIDDEN_AXIS, Figure, label
from orient_ui.figures.averages import gallery_figure
from orient_ui.figures.curves import Curve, curves_figure, error_histogram
from orient_ui.figures.images import image_strips
from orient_ui.figures.mollweide import mollweide_figure
from orient_ui.figures.particles import particle_strips
from orient_ui.figures.views import Views, class_views, estimated_views, true_views
from orient_ui.lab.sketching import image_and_reprojection, molecule_picture
from orient_ui.panels.history.describe import value_text
from orient_ui.theme import MUTED, solver_colour, solver_label

_ACROSS = 3
_VIEWS_ASPECT = 4.2
# Fewer, larger pixels let the particle stand out of the noise.
_PICKED_BOX = 48
_TITLED = {"l": 0, "r": 0, "t": 22, "b": 0}
_SOLVING = {
    "solver",
    "rho",
    "alpha",
    "schedule",
    "step",
    "decay",
    "max_iterations",
    "tolerance",
    "stationarity",
}
_REFINING = {"refine", "symmetry", "classes", "reference", "diameter", "averages"}


def has_truth(settings: Settings) -> bool:
    """Whether the run has true poses, or will have."""
    return bool(settings.truth or settings.is_simulated)


def projections_figure(result: Result, picked: int | None) -> Figure:
    """The first few images, or the one that was picked beside its reprojection."""
    if picked is not None and (pair := image_and_reprojection(result, picked)):
        figure = image_strips({"": [_stretched(shrink(image, _PICKED_BOX)) for image in pair]})
        assert result.table is not None
        titles = f"Image {result.table.ids[picked]}", "Its reprojection"
        notes = [
            label(title, place, 0.5, yanchor="bottom", font={"size": 14})
            for place, title in enumerate(titles)
        ]
        notes.append(
            label("Click here to go back", 0.5, -0.5, yanchor="top", font={"color": MUTED, "size": 12})
        )
        return figure | {"layout": figure["layout"] | {"annotations": notes, "margin": _TITLED | {"b": 20}}}
    rows = {name: images[:_ACROSS] for name, images in list(result.previews.items())[-2:]}
    if not rows:
        gone = (
            "A lines file<br>has no images."
            if result.settings.lines
            else "A saved run keeps no images:<br>press Run to see them."
        )
        return _panel("Projection images", gone if result.trace else "not yet")
    own = bool(result.settings.images)
    figure = particle_strips(result, _ACROSS) if own else image_strips(rows)
    figure["layout"]["annotations"].append(
        label(
            "Your images" if own else "Projection images",
            (_ACROSS - 1) / 2,
            0.5,
            yanchor="bottom",
            font={"size": 14},
        )
    )
    figure["layout"]["margin"] |= {"t": 22, "l": 20}
    return figure


def molecule_figure(result: Result, turns: int) -> Figure:
    title = (
        "Class 1"
        if len(result.classes) > 1
        else "The molecule"
        if result.stop_reason
        else "The molecule so far"
    )
    if (picture := molecule_picture(result, turns)) is None:
        return _panel(title, "A map needs images,<br>and this run has none." if result.trace else "not yet")
    figure = _panel(title, "")
    place = {"xref": "x", "yref": "y", "x": -1.1, "y": 1.1, "sizex": 2.2, "sizey": 2.2, "layer": "below"}
    figure["layout"]["images"] = [place | {"source": picture}]
    # A picture reports no clicks, so a see-through marker stands in for it.
    figure["data"][0] |= {
        "x": [0],
        "y": [0],
        "marker": {"size": 150, "opacity": 0},
        "hovertemplate": "Click to rotate<extra></extra>",
    }
    return figure


def views_figure(result: Result, points: bool, narrow: bool) -> Figure:
    panels = view_panels(result)
    return mollweide_figure(
        panels,
        points=points,
        columns=1 if narrow else min(len(panels), 3),
        waiting="not yet",
        ids=result.table.ids if result.table else None,
    )


def averages_figure(averages: Averages, narrow: bool) -> Figure:
    """As many rows as let the tiles be largest in the place of the views."""
    rows = int(np.ceil(np.sqrt(len(averages) / (1 if narrow else _VIEWS_ASPECT)) - 0.25))
    return gallery_figure(averages, averages.kept, -(-len(averages) // max(rows, 1)), "2D classes.")


def view_panels(result: Result) -> dict[str, Views | None]:
    if len(result.classes) > 1:
        return {
            f"Class {number}: {each.share:.0%}, {each.grounds.symmetry}": class_views(result, number)
            for number, each in enumerate(result.classes, 1)
        }
    title = "Refined" if result.trace and result.trace[-1].stage == "refine" else "Estimated"
    truth = {"True viewing directions": true_views(result)} if has_truth(result.settings) else {}
    return truth | {f"{title} viewing directions": estimated_views(result)}


def curve_figure(
    result: Result, whole: Result, name: str, x: str, others: Mapping[Settings, Sequence[TracePoint]]
) -> Figure:
    """`name` is mse, cost, errors or theta. In a replay, the rest of the `whole` run is faint."""
    settings, colour = result.settings.searched, solver_colour(result.settings.solver)
    if name == "errors":
        moved = result.registration()
        return error_histogram(moved.errors_deg if moved else None, colour)
    # Refinement leaves the lines behind, so their cost rises while the poses improve.
    has_cost = not result.refine_rounds and has_lines(settings)
    name = "likelihood" if name == "cost" and not has_cost else name
    earlier = [
        Curve(_describe(other, settings), trace, solver_colour(other.solver), faint=True)
        for other, trace in others.items()
        # Costs on other lines have another scale, and would flatten this run's curve.
        if other != settings and (name == "mse" or set(_differences(other, settings)) <= _SOLVING | _REFINING)
    ]
    rest = [Curve("The whole run", whole.trace, colour, faint=True, dash="dot")] * (
        len(whole.trace) > len(result.trace)
    )
    curves = [*earlier, *rest, Curve(solver_label(settings.solver), result.trace, colour)]
    figure = curves_figure(curves, x=x, y=name, bound=result.bound, legend=False)
    if earlier:
        key = {
            "type": "line",
            "xref": "paper",
            "yref": "paper",
            "x0": 0,
            "x1": 0,
            "y0": 0,
            "y1": 0,
            "opacity": 0.45,
        }
        figure["layout"]["shapes"].append(
            key
            | {
                "line": {"color": earlier[-1].colour, "width": 1.5},
                "name": "earlier runs",
                "legendgroup": "screen",
                "showlegend": True,
            }
        )
    return figure


def _stretched(image: Array) -> Array:
    return (image - image.min()) / (np.ptp(image) or 1)


def _panel(title: str, text: str) -> Figure:
    axis = HIDDEN_AXIS | {"range": [-1, 1], "fixedrange": True, "constrain": "domain"}
    notes = [
        label(title, 0, 1, yref="paper", yanchor="bottom", font={"size": 14}),
        label(text, 0, 0, font={"color": MUTED}),
    ]
    layout = {
        "xaxis": axis,
        "yaxis": axis | {"scaleanchor": "x"},
        "annotations": notes,
        "margin": _TITLED,
        "hovermode": "closest",
    }
    return {"data": [{"type": "scatter", "mode": "markers"} | DECORATION], "layout": layout}


def _differences(one: Settings, other: Settings) -> list[str]:
    theirs = other.to_dict()
    return [name for name, value in one.to_dict().items() if value != theirs.get(name, value)]


def _describe(earlier: Settings, now: Settings) -> str:
    """An earlier run, by how it differs."""
    text = earlier.to_text() | {"k": str(earlier.k or "unset")}
    text |= {name: value_text(name, getattr(earlier, name)) for name in (*PATH_SETTINGS, "keep_images")}
    changes = [
        f"{SPECS[name].label} {text[name][:30]}" for name in _differences(earlier, now) if name != "solver"
    ]
    return ", ".join([solver_label(earlier.solver), *changes[:3]])
