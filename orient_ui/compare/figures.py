"""The Compare page's plots."""

from collections.abc import Sequence
from html import escape

import numpy as np

from orient_core.data import Array
from orient_core.geometry.sphere import mollweide_density
from orient_ui import theme
from orient_ui.compare.plan import Entrant, Heat, format_snr
from orient_ui.compare.race import Race
from orient_ui.figures import HIDDEN_AXIS, Figure, label, level_line
from orient_ui.figures.curves import Curve, curves_figure
from orient_ui.figures.images import image_strips
from orient_ui.figures.mollweide import mollweide_figure


def colours(heat: Heat) -> list[str]:
    """Each solver's own colour, unless the race is between filter ratios."""
    if len({entrant.settings.rho for entrant in heat.entrants}) == 1:
        return [theme.solver_colour(entrant.settings.solver) for entrant in heat.entrants]
    return [theme.PALETTE[index % len(theme.PALETTE)] for index in range(len(heat.entrants))]


def _is_dotted(entrant: Entrant) -> bool:
    return entrant.label.endswith("adaptive")


def legend_html(heat: Heat) -> str:
    """One legend for all plots, which are too narrow for one each."""
    keys = (
        '<span style="white-space:nowrap;margin-right:1rem">'
        f'<i class="stroke" '
        f'style="border-top:0.2rem {"dotted" if _is_dotted(entrant) else "solid"} {colour}"></i> '
        f"{escape(entrant.label)}</span>"
        for entrant, colour in zip(heat.entrants, colours(heat), strict=True)
    )
    return " ".join(keys)


def race_figure(race: Race, heat: Heat, x: str, target: float | None, *, log_x: bool, titled: bool) -> Figure:
    """The MSE against `x`, seconds or iteration, with the target as a dashed line."""
    pairs = zip(heat.entrants, colours(heat), strict=True)
    curves = [
        Curve(entrant.label, race.lane(entrant).trace, colour, dash="dot" if _is_dotted(entrant) else "solid")
        for entrant, colour in pairs
    ]
    figure = curves_figure(curves, x=x, legend=False, log_x=log_x)
    layout = figure["layout"]
    layout["uirevision"] = f"{hash(heat)} {log_x}"
    layout["xaxis"] |= {"tickangle": 0} | ({"dtick": 1} if log_x else {})
    if all(len(curve.trace) < 2 for curve in curves):
        layout["xaxis"]["range"] = [-2, 0] if log_x else [0, 1 if x == "seconds" else 100]
    layout["xaxis"] |= {"title": {"text": "Passes"}} if x == "iteration" else {}
    if titled:
        layout["xaxis"]["title"] = {"text": f"{layout['xaxis']['title']['text']}<br><b>{heat.label}</b>"}
    if target:
        layout["shapes"].append(level_line("target", target, theme.MUTED))
    return figure


def ladder_figure(race: Race) -> Figure:
    """Each method's final MSE against the SNR of the heats."""
    heats = race.plan.heats
    names = [format_snr(heat.data.snr) for heat in heats]
    data = []
    for place, colour in enumerate(colours(heats[0])):
        lanes = [race.lane(heat.entrants[place]) for heat in heats]
        errors = [lane.mse if lane.finished else None for lane in lanes]
        look = {"mode": "lines+markers", "line": {"color": colour, "width": 2.5}}
        data.append(
            {"type": "scatter", "x": names, "y": errors, "name": heats[0].entrants[place].label} | look
        )
    layout = {
        "xaxis": {"title": {"text": "SNR"}, "type": "category", "range": [-0.2, len(names) - 0.8]},
        "yaxis": {"title": {"text": "Final MSE"}, "type": "log", "range": [-3, 0.85], "dtick": 1},
        "showlegend": False,
        "margin": {"l": 56, "r": 8, "t": 8, "b": 42},
    }
    return {"data": data, "layout": layout, "legendInFiles": True}


def scale_top(truth: Array | None) -> int:
    """The end of the maps' common colour scale. The truth sets it, so that it holds still during a race."""
    return 3 if truth is None else max(3, round(float(np.nanmax(mollweide_density(truth, width=32).values))))


def views_figure(title: str, directions: Array | None, top: float, *, points: bool) -> Figure:
    """One map without a colour bar, so that only the running entrant's is drawn again."""
    figure = mollweide_figure({title: directions}, points=points, top=top, waiting="not run yet")
    figure["layout"]["coloraxis"]["showscale"] = False
    figure["layout"]["margin"]["r"] = 0
    figure["layout"]["annotations"][0]["font"] = {"size": 13}
    return figure


def scale_figure(top: float) -> Figure:
    levels = np.linspace(0, top, 64)
    bar = {"type": "heatmap", "x": levels, "z": levels[None], "zsmooth": "fast", "hoverinfo": "skip"}
    ticks = {"tickvals": [0, 1, top], "ticktext": ["0", "1", f"≥ {top}"], "tickangle": 0, "fixedrange": True}
    layout = {
        "xaxis": ticks | {"title": {"text": "density ÷ even"}},
        "yaxis": HIDDEN_AXIS | {"domain": [0, 0.22], "fixedrange": True},
        "margin": {"l": 24, "r": 24, "t": 0, "b": 56},
    }
    return {"data": [bar | {"colorscale": theme.DENSITY_SCALE, "showscale": False}], "layout": layout}


def images_figure(titles: Sequence[str], images: Sequence[Array]) -> Figure:
    """A row with a place for each title. The images' noise differs so much that each is scaled alone."""
    scaled = [(image - image.mean()) / np.ptp(np.percentile(image, [0.2, 99.8])) for image in images]
    figure = image_strips({"": scaled})
    layout = figure["layout"]
    layout["xaxis"]["range"] = [-0.5, len(titles) - 0.5]
    layout["annotations"] = [label(title, place, 0.5, yanchor="bottom") for place, title in enumerate(titles)]
    layout["margin"] |= {"l": 0, "t": 22}
    return figure
