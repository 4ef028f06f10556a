"""The pieces that the lessons' figures are made of."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from orient_core.data import Array
from orient_core.geometry.sphere import mollweide, to_angles
from orient_ui import theme
from orient_ui.figures import DECORATION, HIDDEN_AXIS, Figure, Trace, cube_scene, drawn_points, label, line
from orient_ui.figures.mollweide import outline_traces
from orient_ui.figures.thumbnails import thumbnail_urls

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


def picture(content: Array | str, panel: int) -> dict[str, Any]:
    """An (n, n) image, or the URL of a picture, that fills a square panel."""
    source = content if isinstance(content, str) else thumbnail_urls(content[None])[0]
    return within(panel) | _SQUARE | {"source": source}


def dots(points: Array | Sequence[Any], colour: str, size: float = 9, **marker: Any) -> Trace:
    return drawn_points(points, mode="markers", marker={"color": colour, "size": size, **marker})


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
    return {"scene": cube_scene(across, reach, eye, "turntable") | {"annotations": list(tags)}}


def detail_axis(sizes: Sequence[int], finest: float) -> dict[str, Any]:
    """For frequencies up to the `finest` in 1/Å, with ticks at these sizes in Å."""
    texts = [f"{size} Å" for size in sizes]
    return titled("Size of the detail", tickvals=1 / np.array(sizes), ticktext=texts, range=[0, finest])


def flat_views(directions: Array, colour: str, size: float, panel: int) -> list[Trace]:
    """(m, 3) directions as dots on the grid of a Mollweide plot."""
    grid = outline_traces(filled=False)[1] | {"line": {"color": theme.MUTED, "width": 0.8}}
    return [
        grid | on(panel),
        dots(np.column_stack(mollweide(*to_angles(directions))), colour, size) | on(panel),
    ]


def _suffix(panel: int) -> str:
    return "" if panel == 1 else str(panel)


def gallery(pictures: Mapping[str, Array | str | None], up: Span = (0, 1)) -> Figure:
    """Titled square panels in a row, from 1: an image, the URL of a picture, or None to be drawn in."""
    layout: dict[str, Any] = LAYOUT | {"images": [], "annotations": []}
    pitch = 1.014 / len(pictures)
    for panel, (title, content) in enumerate(pictures.items(), 1):
        layout |= square_axes(panel, (pitch * (panel - 1), pitch * panel - 0.014), up)
        layout["annotations"].append(heading(title, panel))
        if content is not None:
            layout["images"].append(picture(content, panel))
    return {
        "data": [{"type": "scatter"} | DECORATION | on(panel + 1) for panel in range(len(pictures))],
        "layout": layout,
    }
