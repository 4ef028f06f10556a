"""Images side by side."""

import base64
import io
from collections.abc import Mapping, Sequence

import numpy as np
from PIL import Image

from orient_core.data import Array
from orient_ui.figures import DECORATION, HIDDEN_AXIS, Figure, label

_FILL = 0.96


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


def image_url(image: Array, low: float, high: float) -> str:
    """An (n, n) image as a PNG data URL, black at `low` and white at `high`, with +y up."""
    grey = np.clip((image[::-1] - low) * (255 / ((high - low) or 1)), 0, 255).astype(np.uint8)
    content = io.BytesIO()
    Image.fromarray(grey).save(content, "PNG", compress_level=1)
    return f"data:image/png;base64,{base64.b64encode(content.getvalue()).decode()}"
