"""Images side by side."""

import base64
import io
from collections.abc import Mapping, Sequence

import numpy as np
from PIL import Image

from orient_core.data import Array
from orient_ui.figures import HIDDEN_AXIS, Figure, click_targets, label

_FILL = 0.96
_SCALE_BARS = (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000)


def image_strips(rows: Mapping[str, Array | Sequence[Array]]) -> Figure:
    """A `picture_grid` of (m, n, n) stacks, with +y up and one grey scale a row."""
    urls = {}
    for title, images in rows.items():
        low, high = np.percentile(np.asarray(images)[:, ::2, ::2], [0.2, 99.8])
        urls[title] = [image_url(image, low, high) for image in images]
    return picture_grid(urls)


def picture_grid(rows: Mapping[str, Sequence[str]], headings: Sequence[str] = ()) -> Figure:
    """Labelled rows of pictures that are data URLs, under any headings for the columns.

    A click returns the row as `curve` and the picture as `index`.
    """
    pictures, markers, notes = [], [], []
    for row, (title, urls) in enumerate(rows.items()):
        place = {"xref": "x", "yref": "y", "xanchor": "center", "yanchor": "middle", "layer": "below"}
        pictures += [
            place | {"source": url, "x": column, "y": -row, "sizex": _FILL, "sizey": _FILL}
            for column, url in enumerate(urls)
        ]
        markers.append(click_targets(list(range(len(urls))), [-row] * len(urls), 60, hoverinfo="none"))
        notes.append(label(title, -0.5, -row, xanchor="right", textangle=-90))
    notes += [label(text, column, 0.5, yanchor="bottom") for column, text in enumerate(headings)]
    top = max((22 + 16 * text.count("<br>") for text in headings), default=0)
    width = max(map(len, rows.values()), default=1)
    layout = {
        "xaxis": HIDDEN_AXIS
        | {"range": [-0.5, width - 0.5], "constrain": "domain", "constraintoward": "left"},
        "yaxis": HIDDEN_AXIS | {"range": [0.5 - len(rows), 0.5], "scaleanchor": "x", "constrain": "domain"},
        "images": pictures,
        "annotations": notes,
        "showlegend": False,
        "hovermode": "closest",
        "margin": {"l": 24, "r": 0, "t": top, "b": 0},
    }
    return {"data": markers, "layout": layout}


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
