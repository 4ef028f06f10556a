"""Images side by side."""

import base64
import io
from collections.abc import Mapping, Sequence
from itertools import chain

import numpy as np
from PIL import Image

from orient_core.data import Array
from orient_ui.figures import DECORATION, HIDDEN_AXIS, Figure, label

_FILL = 0.96
_SCALE_BARS = (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000)


def image_strips(rows: Mapping[str, Array | Sequence[Array]]) -> Figure:
    """A labelled row for each (m, n, n) stack, with +y up and one grey scale a row.

    A click returns the row as `curve` and the image as `index`.
    """
    pictures, markers, notes = [], [], []
    for row, (title, images) in enumerate(rows.items()):
        low, high = np.percentile(np.asarray(images)[:, ::2, ::2], [0.2, 99.8])
        place = {"xref": "x", "yref": "y", "xanchor": "center", "yanchor": "middle", "layer": "below"}
        pictures += [
            place
            | {"source": image_url(image, low, high), "x": column, "y": -row, "sizex": _FILL, "sizey": _FILL}
            for column, image in enumerate(images)
        ]
        markers.append(
            {
                "type": "scatter",
                "mode": "markers",
                "x": list(range(len(images))),
                "y": [-row] * len(images),
                "marker": {"size": 60, "opacity": 0},
                "hoverinfo": "none",
                **DECORATION,
            }
        )
        notes.append(label(title, -0.5, -row, xanchor="right", textangle=-90))
    width = max(map(len, rows.values()), default=1)
    layout = {
        "xaxis": HIDDEN_AXIS
        | {"range": [-0.5, width - 0.5], "constrain": "domain", "constraintoward": "left"},
        "yaxis": HIDDEN_AXIS | {"range": [0.5 - len(rows), 0.5], "scaleanchor": "x", "constrain": "domain"},
        "images": pictures,
        "annotations": notes,
        "showlegend": False,
        "hovermode": "closest",
        "margin": {"l": 24, "r": 0, "t": 0, "b": 0},
    }
    return {"data": markers, "layout": layout}


def picture_grid(rows: Mapping[str, Sequence[str]], headings: Sequence[str]) -> Figure:
    """The same for pictures that are data URLs, under a heading for each column."""
    figure = image_strips({name: np.zeros((len(urls), 1, 1)) for name, urls in rows.items()})
    layout = figure["layout"]
    for picture, url in zip(layout["images"], chain(*rows.values()), strict=True):
        picture["source"] = url
    layout["annotations"] += [
        label(text, place, 0.5, yanchor="bottom") for place, text in enumerate(headings)
    ]
    layout["margin"]["t"] = 22 + 16 * max(text.count("<br>") for text in headings)
    return figure


def scale_bar(width: float) -> int:
    """A round length that suits an image of this width."""
    return max(each for each in _SCALE_BARS if each <= max(width / 2.5, 1))


def add_scale_bar(figure: Figure, row: int, width: float, unit: str) -> None:
    """On the first image of a row of `image_strips`, whose images are `width` units across."""
    bar = scale_bar(width)
    y = -row - 0.42
    line = {"type": "line", "x0": -0.42, "x1": -0.42 + _FILL * bar / width, "y0": y, "y1": y}
    figure["layout"].setdefault("shapes", []).append(line | {"line": {"color": "#ffffff", "width": 3}})
    font = {"color": "#ffffff", "size": 11, "shadow": "0 0 3px #000, 0 0 2px #000"}
    text = label(f"{bar} {unit}", -0.44, y, xanchor="left", yanchor="bottom", font=font)
    figure["layout"]["annotations"].append(text)


def image_url(image: Array, low: float, high: float) -> str:
    """An (n, n) image as a PNG data URL, black at `low` and white at `high`, with +y up."""
    grey = np.clip((image[::-1] - low) * (255 / ((high - low) or 1)), 0, 255)
    return png_url(grey)


def png_url(pixels: Array) -> str:
    """(n, n) greys or (n, n, 4) colours from 0 to 255, as a data URL."""
    content = io.BytesIO()
    Image.fromarray(pixels.astype(np.uint8)).save(content, "PNG", compress_level=1)
    return f"data:image/png;base64,{base64.b64encode(content.getvalue()).decode()}"
