"""Viewing directions on the equal-area Mollweide map."""

from collections.abc import Mapping
from functools import cache, lru_cache
from typing import Any

import numpy as np

from orient_core.data import Array
from orient_core.geometry.sphere import (
    HALF_HEIGHT,
    HALF_WIDTH,
    DensityGrid,
    default_smoothing,
    mollweide,
    mollweide_density,
    to_angles,
)
from orient_core.geometry.symmetry import Group, expand_directions, unit_outline
from orient_core.limits import MAX_K
from orient_ui import theme
from orient_ui.figures import DECORATION, HIDDEN_AXIS, Figure, Trace, drawn_points, label, line, scatter
from orient_ui.figures.views import Views

MAX_POINTS = 1500
_PITCH_X, _PITCH_Y = 2 * HALF_WIDTH + 0.6, 2 * HALF_HEIGHT + 0.75
_SCALE_TOPS = (2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 128, 256)
_SHARED_TOP = 3


def mollweide_figure(
    panels: Mapping[str, Array | Views | None],
    *,
    points: bool = True,
    smoothing_deg: float | None = None,
    columns: int | None = None,
    top: float | None = None,
    waiting: str = "",
    most_points: int = MAX_POINTS,
    ids: Array | None = None,
) -> Figure:
    """One map for each title and its (K, 3) directions, on one colour scale that ends at `top`.

    A panel without directions is an outline that says `waiting`. The first is centred on (0, 0), in the
    units of `geometry.sphere.mollweide`. Each has four traces: density, mask, grid and points, whose
    `customdata` is the row, or its particle if `ids` has those. Views with a symmetry are expanded, and a
    fifth trace outlines their unit.
    """
    columns = columns or len(panels)
    rows = -(-len(panels) // columns)
    data, notes, peaks = [], [], []
    for place, (title, views) in enumerate(panels.items()):
        directions, images = _expanded(views) if isinstance(views, Views) else (views, None)
        centre = (place % columns * _PITCH_X, -(place // columns) * _PITCH_Y)
        # Copies are no new views, so they earn no finer kernel.
        width = smoothing_deg or (
            default_smoothing(len(views.rows)) if isinstance(views, Views) and len(views.rows) else None
        )
        shading = density_trace(directions, width, centre)
        shown = directions if points and directions is not None else np.empty((0, 3))
        dots = points_trace(shown, centre, most_points)
        dots |= {} if images is None else {"customdata": images[dots["customdata"]]}
        shading["meta"], dots["meta"] = (
            {"centre": centre, "series": f"{title}: {kind}"} for kind in ("density", "images")
        )
        if ids is not None:
            dots["customdata"] = ids[dots["customdata"]].astype(np.int32)
            dots["meta"]["particles"] = dots["customdata"].tolist()
        data += [shading, *outline_traces(centre, filled=directions is not None), dots]
        if isinstance(views, Views) and len(views.group) > 1 and directions is not None:
            data.append(unit_trace(views.group, centre))
        notes.append(label(title, centre[0], centre[1] + HALF_HEIGHT, yanchor="bottom", font={"size": 14}))
        if directions is None:
            notes.append(label(waiting, *centre, font={"color": theme.MUTED}))
        else:
            peaks.append(float(np.nanmax(shading["z"])))
    # The scale moves in steps, so that colours hold still while an estimate settles.
    peak = max(peaks, default=0)
    # On a scale that reached a cluster's peak, the even views beside it would look empty.
    shown_peak = min(peak, max(min(peaks, default=0), _SHARED_TOP))
    top = top or next((step for step in _SCALE_TOPS if step >= 0.95 * shown_peak), shown_peak)
    across = [-HALF_WIDTH - 0.1, (columns - 0.5) * _PITCH_X - 0.2]
    down = [-(rows - 1) * _PITCH_Y - HALF_HEIGHT - 0.08, HALF_HEIGHT + 0.5]
    bar: dict[str, Any] = {
        "title": {"text": "density ÷ even", "side": "right", "font": {"size": 13}},
        "thickness": 10,
        "len": 0.8,
        "y": 0.45,
    }
    if 0.95 * peak > top:
        bar |= {"tickvals": sorted({0, 1, (top + 1) // 2, top}) if top <= 8 else [0, top / 2, top]}
        bar |= {"ticktext": [f"{'≥ ' * (tick == top)}{tick:g}" for tick in bar["tickvals"]]}
    layout = {
        "xaxis": HIDDEN_AXIS | {"range": across},
        "yaxis": HIDDEN_AXIS | {"range": down, "scaleanchor": "x"},
        "coloraxis": {
            "colorscale": theme.DENSITY_SCALE,
            "cmin": 0,
            "cmax": top,
            "colorbar": bar | {"outlinewidth": 0, "x": 1, "xpad": 4},
        },
        "annotations": notes,
        "showlegend": False,
        "hovermode": "closest",
        "margin": {"l": 0, "r": 76, "t": 4, "b": 0},
    }
    return {"data": data, "layout": layout}


def _expanded(views: Views) -> tuple[Array | None, Array]:
    """Copies of the directions, in an order of which any even sample is fair, and the row of each."""
    rows = views.rows[:: max(1, -(-len(views.rows) * len(views.group) // MAX_K))]
    copies = expand_directions(views.directions[rows], views.group)
    order = np.random.default_rng(0).permutation(len(copies))
    return copies[order] if len(rows) else None, np.tile(rows, len(views.group)).astype(np.int32)[order]


def unit_trace(group: Group, centre: tuple[float, float] = (0, 0)) -> Trace:
    """The outline of one asymmetric unit."""
    # A hair's turn keeps an edge that runs along the map's seam on one side of it.
    longitude, latitude = to_angles(unit_outline(group) + np.array([1e-6, 1e-6, 0]))
    path = np.column_stack(mollweide(longitude, latitude.clip(-np.pi / 2, np.pi / 2))) + centre
    seams = np.flatnonzero(np.abs(np.diff(path[:, 0])) > 0.5) + 1
    return line(np.insert(path, seams, np.nan, axis=0), theme.ORANGE, 2) | DECORATION


def density_trace(
    directions: Array | None, smoothing_deg: float | None = None, centre: tuple[float, float] = (0, 0)
) -> Trace:
    trace = {"type": "heatmap", "coloraxis": "coloraxis", "zsmooth": "fast", "hoverinfo": "skip"}
    if directions is None:
        return trace | {"z": [[None]]}
    if len(directions) <= MAX_K:
        x, y, values = _remembered_density(directions.astype(np.float32).tobytes(), smoothing_deg)
    else:
        x, y, values = mollweide_density(directions, smoothing_deg)
    place = {"x0": x[0] + centre[0], "dx": x[1] - x[0], "y0": y[0] + centre[1], "dy": y[1] - y[0]}
    return trace | place | {"z": values}


def points_trace(directions: Array, centre: tuple[float, float] = (0, 0), limit: int = MAX_POINTS) -> Trace:
    """An even sample of at most `limit` directions."""
    rows = np.linspace(0, len(directions) - 1, min(len(directions), limit)).round().astype(np.int32)
    x, y = mollweide(*to_angles(directions[rows]))
    x, y = (x + centre[0]).astype(np.float32), (y + centre[1]).astype(np.float32)
    marker = {"color": "rgba(255,255,255,0.8)", "size": 3.2 if len(rows) <= 700 else 2.4}
    hover = "image %{customdata}<extra></extra>"
    return scatter("markers", x, y, customdata=rows, marker=marker, hovertemplate=hover)


def outline_traces(centre: tuple[float, float] = (0, 0), *, filled: bool = True) -> list[Trace]:
    """A ring in the page's colour that trims the density to the ellipse, and the grid of 60° by 30°."""
    ring, grid = (shape + centre for shape in _outlines())
    ink = "rgba(255,255,255,0.25)" if filled else theme.GRID
    mask = {"fill": "toself", "fillcolor": theme.BACKGROUND, "line": {"width": 0, "simplify": False}}
    traces = drawn_points(ring, mode="lines", **mask), line(grid, ink, 1)
    return [trace | {"showlegend": False} | DECORATION for trace in traces]


@lru_cache(maxsize=64)
def _remembered_density(directions: bytes, smoothing_deg: float | None) -> DensityGrid:
    """The truth's panel is the same on every redraw, and visitors who share a run ask for the same."""
    return mollweide_density(np.frombuffer(directions, np.float32).reshape(-1, 3), smoothing_deg)


@cache
def _outlines() -> tuple[Array, Array]:
    turn = np.linspace(0, 2 * np.pi, 121)
    edge = np.column_stack([HALF_WIDTH * np.cos(turn), HALF_HEIGHT * np.sin(turn)])
    frame = np.array([[1, 0], [1, -1], [-1, -1], [-1, 1], [1, 1], [1, 0]]) * [
        HALF_WIDTH + 0.1,
        HALF_HEIGHT + 0.1,
    ]
    latitudes = np.pi / 2 * np.sin(np.linspace(-np.pi / 2, np.pi / 2, 41))
    lines = [mollweide(np.full(41, np.radians(rot)), latitudes) for rot in range(-180, 181, 60)]
    lines += [mollweide(np.array([-np.pi, np.pi]), np.full(2, np.radians(up))) for up in range(-60, 61, 30)]
    return np.vstack([edge, frame]), np.vstack([[*np.transpose(line), (np.nan, np.nan)] for line in lines])
