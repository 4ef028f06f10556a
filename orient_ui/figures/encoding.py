"""A figure as JSON, with its arrays in Plotly's compact binary form."""

import base64
import json
import math
from typing import Any

import numpy as np

_SHORT = 32
"""Arrays up to this size are written out, as attributes like `range` take no binary form."""


def encode(figure: Any) -> str:
    if not isinstance(figure, dict):
        figure = figure.to_plotly_json()
        figure["layout"].pop("template", None)
    return json.dumps(_simple(figure), separators=(",", ":"), allow_nan=False)


def _simple(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _simple(item) for key, item in value.items()}
    if isinstance(value, np.ndarray) and value.size > _SHORT and value.dtype.kind in "iuf":
        return _binary(value)
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        return [_simple(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _binary(array: np.ndarray) -> dict[str, str]:
    if array.dtype.kind == "f":
        code = "f4" if array.itemsize <= 4 else "f8"
    else:
        code = f"{array.dtype.kind}{array.itemsize}" if array.itemsize <= 4 else "f8"
    content = base64.b64encode(array.astype(f"<{code}").tobytes()).decode()
    return {"dtype": code, "bdata": content, "shape": ",".join(map(str, array.shape))}
