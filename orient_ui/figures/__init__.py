"""Data in, figure out. A figure is Plotly's JSON form as a plain dict, which costs nothing to build."""

from typing import Any

import numpy as np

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


def level_line(name: str, level: float, colour: str, dash: str = "dash") -> dict[str, Any]:
    """A shape across the plot. It is named in the legend, where no curve can run through the words."""
    ends = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": level, "y1": level}
    return ends | {"line": {"color": colour, "width": 1.5, "dash": dash}, "name": name, "showlegend": True}


def label(text: str, x: float, y: float, **style: Any) -> dict[str, Any]:
    """An annotation without an arrow."""
    return {"text": text, "x": x, "y": y, "showarrow": False, **style}
