"""Data in, figure out. A figure is Plotly's JSON form as a plain dict, which costs nothing to build."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from orient_core.data import Array

Figure = dict[str, Any]
Trace = dict[str, Any]

HIDDEN_AXIS = {"visible": False, "automargin": False}
DECORATION: dict[str, Any] = {"meta": {"table": {}}}
"""Keeps a trace out of the plot's CSV."""


def tabled(columns: dict[str, Any]) -> Trace:
    """Gives a trace's CSV these columns, where what is drawn is not the data itself."""
    return {
        "meta": {"table": {name: np.asarray(values, object).tolist() for name, values in columns.items()}}
    }


def scatter(mode: str, x: Any, y: Any, **look: Any) -> Trace:
    return {"type": "scatter", "mode": mode, "x": x, "y": y, **look}


def click_targets(x: Any, y: Any, size: float, **look: Any) -> Trace:
    """See-through markers over a picture, which reports no clicks itself."""
    return scatter("markers", x, y, marker={"size": size, "opacity": 0}, **look) | DECORATION


def drawn_points(points: Array | Sequence[Any], **look: Any) -> Trace:
    """(m, 2) or (m, 3) points that do not answer the pointer."""
    columns = np.asarray(points, np.float32).T
    kind = "scatter3d" if len(columns) == 3 else "scatter"
    return {"type": kind, "hoverinfo": "skip", **dict(zip("xyz", columns, strict=False)), **look}


def line(points: Array | Sequence[Any], colour: str, width: float = 2.5, dash: str = "solid") -> Trace:
    """A curve through such points. A row of NaN breaks it."""
    return drawn_points(points, mode="lines", line={"color": colour, "width": width, "dash": dash})


def cube_scene(across: Sequence[float], reach: float, eye: Sequence[float], dragmode: str) -> dict[str, Any]:
    """A 3D panel without axes that shows ±`reach` round the origin, and spans these shares of the figure."""
    axis = {"visible": False, "range": [-reach, reach], "showspikes": False}
    return dict.fromkeys(("xaxis", "yaxis", "zaxis"), axis) | {
        "domain": {"x": across, "y": (0, 1)},
        "aspectmode": "cube",
        "camera": {"eye": dict(zip("xyz", eye, strict=True))},
        "dragmode": dragmode,
        "hovermode": False,
    }


def level_line(name: str, level: float, colour: str, dash: str = "dash") -> dict[str, Any]:
    """A shape across the plot. It is named in the legend, where no curve can run through the words."""
    ends = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": level, "y1": level}
    return ends | {"line": {"color": colour, "width": 1.5, "dash": dash}, "name": name, "showlegend": True}


def label(text: str, x: float, y: float, **style: Any) -> dict[str, Any]:
    """An annotation without an arrow."""
    return {"text": text, "x": x, "y": y, "showarrow": False, **style}
