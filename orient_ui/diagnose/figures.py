"""The Diagnose page's plots of viewing directions, and what a lasso on them holds."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from PIL import Image, ImageDraw

from orient_core.data import Array
from orient_core.geometry.sphere import (
    HALF_WIDTH,
    density,
    from_angles,
    inverse_mollweide,
    mollweide,
    to_angles,
)
from orient_core.geometry.symmetry import Group, as_group
from orient_ui import theme
from orient_ui.figures import HIDDEN_AXIS, Figure, Trace, label
from orient_ui.figures.mollweide import density_trace, mollweide_figure, points_trace, unit_trace

_SHADED, _DRAWN, _REPLAYED = 100_000, 1500, 1000
_LASSO_PIXELS = 1024


@dataclass(frozen=True, eq=False)
class Cloud:
    """(K, 3) directions and how to draw them."""

    directions: Array
    smoothing_deg: float
    symmetry: str | Group = "C1"
    fold: bool = False
    """Count each view at its opposite too."""
    points: bool = True
    colours: tuple[str, Array] | None = None
    """A title and (K,) values to colour the points by. The density then turns grey."""
    rows: Array | None = None
    """The directions that count; all by default."""

    @cached_property
    def copies(self) -> Array:
        """(m, 3, 3) the maps from a direction to each place where it is drawn."""
        group = as_group(self.symmetry)
        return np.concatenate([group, -group]) if self.fold else group

    def sample(self, most: int) -> tuple[Array, Array]:
        """At most this many copies of directions, and the row of each."""
        count = len(self.directions if self.rows is None else self.rows)
        total = count * len(self.copies)
        picks = np.arange(total) if total <= most else np.random.default_rng(0).choice(total, most, False)
        copy, rows = np.divmod(picks, count)
        rows = rows if self.rows is None else self.rows[rows]
        return np.einsum("nab,nb->na", self.copies[copy], self.directions[rows]), rows

    def density_at(self, longitude: Array, latitude: Array) -> Array:
        return density(self.sample(_SHADED)[0], from_angles(longitude, latitude), self.smoothing_deg)


def map_figure(cloud: Cloud) -> Figure:
    figure = mollweide_figure({"": cloud.sample(_SHADED)[0]}, points=False, smoothing_deg=cloud.smoothing_deg)
    layout = figure["layout"]
    figure["data"][-1] = _markers(cloud, "mollweide")
    if len(group := as_group(cloud.symmetry)) > 1:
        figure["data"].append(unit_trace(group))
    layout["coloraxis"] = _shading(cloud, layout["coloraxis"]["cmax"])
    edge = np.transpose(mollweide(np.full(5, -np.pi), np.radians([60, 30, 0, -30, -60])))
    style = {"xanchor": "right", "font": {"color": theme.MUTED, "size": 11}}
    layout["annotations"] = [
        label(f"{30 * i}° ", x - 0.1 * abs(y), 1.06 * y, **style) for i, (x, y) in enumerate(edge, 1)
    ]
    # Room for the labels even on a phone. A margin would not do, as no lasso can start in one.
    layout["xaxis"] = layout["xaxis"] | {"range": [-HALF_WIDTH - 0.55, HALF_WIDTH + 0.1]}
    layout["yaxis"] = layout["yaxis"] | {"range": [-1.55, 1.55]}
    return figure


def grid_figure(cloud: Cloud) -> Figure:
    """Azimuth and elevation in radians, as cryoSPARC lays them out."""
    x, y = np.linspace(-np.pi, np.pi, 97), np.linspace(-np.pi / 2, np.pi / 2, 49)
    values = cloud.density_at(x, y[:, None])
    shading = density_trace(None) | {"x": x, "y": y, "z": values}

    def axis(title: str, reach: float, ticks: list[str]) -> dict[str, object]:
        places = {"range": [-reach, reach], "tickvals": np.linspace(-reach, reach, len(ticks))}
        return places | {"title": {"text": title}, "ticktext": ticks, "showgrid": False}

    layout = {
        "xaxis": axis("Azimuth = rot", np.pi, ["−π", "−π/2", "0", "π/2", "π"]),
        "yaxis": axis("Elevation = π/2 − tilt", np.pi / 2, ["−π/2", "−π/4", "0", "π/4", "π/2"]),
        "coloraxis": _shading(cloud, values.max()),
        "showlegend": False,
        "hovermode": "closest",
        "margin": {"l": 56, "r": 64, "t": 26, "b": 44},
    }
    return {"data": [shading, _markers(cloud, "grid")], "layout": layout}


def sphere_figure(cloud: Cloud) -> Figure:
    longitude, latitude = np.linspace(-np.pi, np.pi, 97), np.linspace(-np.pi / 2, np.pi / 2, 49)[:, None]
    values = cloud.density_at(longitude, latitude)
    globe = dict(
        zip("xyz", np.moveaxis(from_angles(longitude, latitude).astype(np.float32), -1, 0), strict=True)
    )
    quiet = {"contours": {axis: {"highlight": False} for axis in "xyz"}, "hoverinfo": "skip"}
    lit = {"type": "surface", "coloraxis": "coloraxis", "lighting": {"ambient": 0.85, "diffuse": 0.2}}
    spokes = np.vstack([[0 * tip, tip] for tip in 1.18 * np.eye(3)])
    axes = {
        "type": "scatter3d",
        "mode": "lines+text",
        "text": ["", "x", "", "y", "", "z"],
        "hoverinfo": "skip",
    }
    axes_style = {"line": {"color": theme.MUTED, "width": 3}} | dict(zip("xyz", spokes.T, strict=True))
    scene = {f"{axis}axis": {"visible": False, "range": [-1.4, 1.4]} for axis in "xyz"}
    layout = {
        "scene": scene | {"aspectmode": "cube", "camera": {"eye": {"x": 0.9, "y": 0.65, "z": 0.75}}},
        "coloraxis": _shading(cloud, values.max()),
        "xaxis": HIDDEN_AXIS,
        "yaxis": HIDDEN_AXIS,
        "showlegend": False,
        "margin": {"l": 0, "r": 64, "t": 0, "b": 0},
    }
    data = [globe | quiet | lit | {"surfacecolor": values}, axes | axes_style, _markers(cloud, "sphere")]
    return {"data": data, "layout": layout}


def replay_figure(cloud: Cloud, steps: Mapping[str, Array]) -> Figure:
    """The Mollweide map with a frame for each named set of directions, on the last one's colour scale."""
    plain = replace(cloud, colours=None)
    figure = map_figure(plain)
    frames = []
    for name, directions in steps.items():
        shown = replace(plain, directions=directions).sample(_REPLAYED)[0]
        dots = points_trace(shown if cloud.points else shown[:0])
        changes = [{"z": density_trace(shown, cloud.smoothing_deg)["z"]}, {key: dots[key] for key in "xy"}]
        frames.append({"name": name, "data": changes, "traces": [0, 3]})
    figure["data"][3] = points_trace(cloud.directions[:0]) | {"hoverinfo": "skip", "hovertemplate": None}
    return figure | {"frames": frames}


def residual_figure(angles_deg: Array) -> Figure:
    """A histogram of the angles between the two sides of common lines, beside that of random lines."""
    counts, edges = np.histogram(angles_deg[np.isfinite(angles_deg)], 60, (0, 180))
    middles, shares = (edges[1:] + edges[:-1]) / 2, 100 * counts / max(counts.sum(), 1)
    hover = {"hovertemplate": "%{y:.2f}% near %{x:.0f}°"}
    bars = {"type": "bar", "name": "These poses", "y": shares, "marker": {"color": theme.BLUE}}
    chance = {"type": "scatter", "mode": "lines", "name": "Random lines", "line": {"color": theme.ORANGE}}
    layout = {
        "xaxis": {"title": {"text": "Angle between the two sides of a line"}, "ticksuffix": "°", "dtick": 30},
        "yaxis": {"title": {"text": "Share of the lines"}, "ticksuffix": "%"},
        "legend": {"x": 1, "xanchor": "right", "y": 0.95},
        "bargap": 0.08,
    }
    data = [bars, chance | {"y": -50 * np.diff(np.cos(np.radians(edges)))}]
    return {"data": [trace | hover | {"x": middles} for trace in data], "layout": layout}


def rows_inside(cloud: Cloud, outline: Array, view: str) -> Array:
    """The rows, drawn or not, that have a copy inside an (m, 2) polygon on the `mollweide` or `grid` view."""
    low = outline.min(axis=0)
    scale = (_LASSO_PIXELS - 3) / np.maximum(np.ptp(outline, axis=0), 1e-9)
    stencil = Image.new("1", (_LASSO_PIXELS, _LASSO_PIXELS))
    corners = np.vstack([outline, outline[:1]])
    ImageDraw.Draw(stencil).polygon(((corners - low) * scale + 1).ravel().tolist(), fill=1)
    inside, hit = np.asarray(stencil), np.zeros(len(cloud.directions), bool)
    span = np.array([low[1], outline[:, 1].max()])
    bottom, top = np.sin(
        inverse_mollweide(0 * span, span)[1] if view == "mollweide" else span.clip(-1.571, 1.571)
    )
    for copy in cloud.copies:
        heights = cloud.directions @ copy[2]
        near = np.flatnonzero((heights >= bottom - 1e-6) & (heights <= top + 1e-6))
        x, y = (
            ((_place(cloud.directions[near] @ copy.T, view) - low) * scale + 1).clip(0, _LASSO_PIXELS - 1).T
        )
        hit[near] |= inside[y.astype(int), x.astype(int)]
    return np.flatnonzero(hit) if cloud.rows is None else cloud.rows[hit[cloud.rows]]


def _place(directions: Array, view: str) -> Array:
    if view == "sphere":
        return 1.01 * directions
    angles = to_angles(directions)
    return np.column_stack(mollweide(*angles) if view == "mollweide" else angles)


def _markers(cloud: Cloud, view: str) -> Trace:
    """Hidden points stay in the plot, as a lasso needs something to hold."""
    directions, rows = cloud.sample(_DRAWN)
    longitude, latitude = np.degrees(to_angles(directions))
    facts, hover = [longitude, 90 - latitude], "rot %{customdata[0]:.0f}°, tilt %{customdata[1]:.0f}°"
    size = (3.4 if len(rows) <= 700 else 2.4) * (0.6 if view == "sphere" else 1)
    marker: dict[str, object] = {
        "color": f"rgba(255,255,255,{(0.8 if len(rows) <= 700 else 0.55) * cloud.points})",
        "size": size,
    }
    if cloud.colours:
        title, values = cloud.colours
        facts, hover = [*facts, values[rows]], hover + f"<br>{title} %{{customdata[2]:.1f}}°"
        scale = {
            "colorscale": theme.ERROR_SCALE,
            "cmin": np.nanmin(values),
            "cmax": np.nanquantile(values, 0.98),
        }
        bar = _bar(title) | {"ticksuffix": "°"}
        marker = scale | {"color": values[rows].astype(np.float32), "size": 1.8 * size, "colorbar": bar}
    return dict(zip("xyz", _place(directions, view).astype(np.float32).T, strict=False)) | {
        "type": "scatter3d" if view == "sphere" else "scatter",
        "mode": "markers",
        "marker": marker,
        "customdata": np.column_stack(facts).astype(np.float32),
        "hovertemplate": hover + "<extra></extra>",
    }


def _bar(title: str) -> dict[str, object]:
    return {"title": {"text": title, "side": "right"}, "thickness": 10, "len": 0.8, "outlinewidth": 0, "x": 1}


def _shading(cloud: Cloud, top: float) -> dict[str, object]:
    scale = {"cmin": 0, "cmax": max(2.0, float(top))}
    if cloud.colours:
        return scale | {"colorscale": [[0, "#6b7078"], [1, "#c4c8ce"]], "showscale": False}
    return scale | {"colorscale": theme.DENSITY_SCALE, "colorbar": _bar("density ÷ even")}
