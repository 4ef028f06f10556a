"""The pieces that the lessons' figures are made of."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from orient_core.data import Array
from orient_ui import theme
from orient_ui.figures import DECORATION, HIDDEN_AXIS, Figure, Trace, label
from orient_ui.figures.images import image_url

Span = tuple[float, float]

FIRST, SECOND, THIRD = theme.BLUE, theme.ORANGE, theme.GREEN
"""The colours of images i, j and k, in every lesson."""
ALERT = "#e5295b"
"""A red that stands out from all three."""
CIRCLE = np.linspace(0, 2 * np.pi, 97)
LAYOUT = {"showlegend": False, "dragmode": False, "margin": {"l": 4, "r": 8, "t": 24, "b": 4}}
_SQUARE = {"x": -1, "y": 1, "sizex": 2, "sizey": 2, "layer": "below"}


def unit(angles: Array | float) -> Array:
    """(..., 2) unit vectors at angles in radians."""
    return np.stack([np.cos(angles), np.sin(angles)], axis=-1)


def on(panel: int) -> dict[str, str]:
    """Puts a trace in a panel, counted from 1."""
    return {"xaxis": f"x{_suffix(panel)}", "yaxis": f"y{_suffix(panel)}"}


def within(panel: int) -> dict[str, str]:
    """Puts an annotation, a shape or a picture in a panel."""
    return {"xref": f"x{_suffix(panel)}", "yref": f"y{_suffix(panel)}"}


def axes(panel: int, across: Span, up: Span, x: dict[str, Any], y: dict[str, Any]) -> dict[str, Any]:
    """The layout of a panel that spans these shares of the figure."""
    names, shared = on(panel), {"fixedrange": True, "tickfont": {"size": 11}}
    return {
        f"xaxis{_suffix(panel)}": shared | {"domain": across, "anchor": names["yaxis"], "tickangle": 0} | x,
        f"yaxis{_suffix(panel)}": shared | {"domain": up, "anchor": names["xaxis"]} | y,
    }


def square_axes(panel: int, across: Span, up: Span, reach: float = 1.0) -> dict[str, Any]:
    """A panel without axes that shows ±`reach` undistorted."""
    axis = HIDDEN_AXIS | {"range": [-reach, reach], "constrain": "domain"}
    return axes(panel, across, up, axis, axis | {"scaleanchor": on(panel)["xaxis"]})


def titled(text: str, **axis: Any) -> dict[str, Any]:
    return {"title": {"text": text, "font": {"size": 12}, "standoff": 4}, **axis}


def heading(text: str, panel: int, colour: str = theme.TEXT) -> dict[str, Any]:
    above = {name: f"{axis} domain" for name, axis in within(panel).items()}
    return label(text, 0.5, 1, xanchor="center", yanchor="bottom", font={"color": colour}, **above)


def picture(image: Array, panel: int, levels: Span | None = None) -> dict[str, Any]:
    """An (n, n) image that fills a square panel, black and white at `levels`."""
    low, high = levels or np.percentile(image, [0.3, 99.7])
    return within(panel) | _SQUARE | {"source": image_url(image, low, high)}


def line(points: Array | Sequence[Any], colour: str, width: float = 2.5, dash: str = "solid") -> Trace:
    """A curve through (m, 2) or (m, 3) points. A row of NaN breaks it."""
    return _trace(points) | {"mode": "lines", "line": {"color": colour, "width": width, "dash": dash}}


def dots(points: Array | Sequence[Any], colour: str, size: float = 9, **marker: Any) -> Trace:
    return _trace(points) | {"mode": "markers", "marker": {"color": colour, "size": size, **marker}}


def curve(x: Array | Sequence[float], y: Array | Sequence[float], colour: str, **style: Any) -> Trace:
    return line(np.column_stack([x, y]), colour, **style)


def ray(angle_deg: float, colour: str, **style: Any) -> Trace:
    """A line through the centre of a square panel."""
    return line(np.outer([-1, 1], unit(np.radians(angle_deg))), colour, **style)


def strokes(paths: Array | Sequence[Array]) -> Array:
    """Several paths as the points of one broken line."""
    return np.vstack([np.vstack([path, np.full(path.shape[1], np.nan)]) for path in paths])


def rim(pose: Array) -> Array:
    """(m, 3) the unit circle of an image's plane."""
    return unit(CIRCLE) @ pose[:, :2].T


def tag(text: str, point: Array, colour: str) -> dict[str, Any]:
    """An annotation of a scene."""
    return label(text, point[0], point[1], z=point[2], font={"color": colour, "size": 15})


def scene(across: Span, eye: Sequence[float], tags: Sequence[Any] = (), reach: float = 1.3) -> dict[str, Any]:
    """The layout of a 3D panel round the origin, which the viewer can drag."""
    axis = {"visible": False, "range": [-reach, reach], "showspikes": False}
    return {
        "scene": {
            "domain": {"x": across, "y": (0, 1)},
            **dict.fromkeys(("xaxis", "yaxis", "zaxis"), axis),
            "aspectmode": "cube",
            "camera": {"eye": dict(zip("xyz", eye, strict=True))},
            "dragmode": "turntable",
            "hovermode": False,
            "annotations": list(tags),
        }
    }


def _trace(points: Array | Sequence[Any]) -> Trace:
    columns = np.asarray(points, np.float32).T
    kind = "scatter3d" if len(columns) == 3 else "scatter"
    return {"type": kind, "hoverinfo": "skip", **dict(zip("xyz", columns, strict=False))}


def _suffix(panel: int) -> str:
    return "" if panel == 1 else str(panel)


def gallery(pictures: Mapping[str, Array | str | None], up: Span = (0, 1)) -> Figure:
    """Titled square panels in a row, from 1: an image, the URL of a picture, or None to be drawn in."""
    layout: dict[str, Any] = LAYOUT | {"images": [], "annotations": []}
    pitch = 1.014 / len(pictures)
    for panel, (title, content) in enumerate(pictures.items(), 1):
        layout |= square_axes(panel, (pitch * (panel - 1), pitch * panel - 0.014), up)
        layout["annotations"].append(heading(title, panel))
        if isinstance(content, str):
            layout["images"].append(within(panel) | _SQUARE | {"source": content})
        elif content is not None:
            layout["images"].append(picture(content, panel))
    return {
        "data": [{"type": "scatter"} | DECORATION | on(panel + 1) for panel in range(len(pictures))],
        "layout": layout,
    }
