"""The one way to show a Plotly figure.

`st.plotly_chart` remounts on new data, which flickers and loses the zoom. This component hands each figure to
`Plotly.react` instead, with the plotly.js of the installed package, so it needs no network.
"""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, Literal

import numpy as np
import plotly
import streamlit as st
from streamlit.components.v1 import declare_component

from orient_core.data import Array
from orient_ui.figures import Figure
from orient_ui.figures.encoding import encode

__all__ = ["Figure", "Pick", "chart", "load_charts", "only_changes"]

_SHOW = "export default async (host) => (await handover.show)(host);"
_only_changes = ContextVar("only_changes", default=False)


@dataclass(frozen=True, eq=False)
class Pick:
    """What the user clicked or drew round."""

    points: list[dict[str, Any]]
    """Each has `curve`, `index`, `x`, `y` and `customdata`."""
    outline: Array | None = None
    """(m, 2) corners of the lasso or box in data units, to select among points that were not drawn."""


def chart(
    figure: Any,
    *,
    key: str,
    height: int = 300,
    aspect: float | None = None,
    pick: Literal["click", "lasso"] | None = None,
    version: Hashable = None,
    filename: str | None = None,
    about: str = "A plot.",
    least_width: int | None = None,
    toolbar: bool = True,
) -> Pick | None:
    """Draw a figure: a plain dict (fast), a `go.Figure`, or a function that makes either.

    With `version`, the function is called only when that changes. With `aspect` (width over height) the chart
    shrinks below `height` on a narrow screen. The zoom is kept until `layout.uirevision` changes. `frames`
    get a play button and a slider. A click is returned once, and a lasso until it is cleared.
    `about` is a sentence for a screen reader. With less room than `least_width`, the whole figure shrinks.
    """
    memo = st.session_state.setdefault("chart.memo", {})
    if version is None or memo.get(key, (None,))[0] != version:
        memo[key] = version, encode(figure() if callable(figure) else figure)
    text = memo[key][1] if version is not None else memo.pop(key)[1]
    edition = str(hash(text))
    sent = st.session_state.setdefault("chart.sent", {})
    is_known = _only_changes.get() and sent.get(key) == edition
    sent[key] = edition
    data = {
        "figure": None if is_known else text,
        "edition": edition,
        "height": height,
        "aspect": aspect,
        "leastWidth": least_width,
        "about": about,
        "toolbar": toolbar,
        "pick": pick,
        "filename": filename or key,
        "library": _library_url(),
    }
    state = _component()(
        key=key,
        data=data,
        on_click_change=_ignore,
        on_lasso_change=_ignore,
        on_missing_change=lambda: sent.pop(key, None),
    )
    found = state.get(pick) if pick else None
    if not found:
        return None
    return Pick(found["points"], np.array(found["outline"], float) if found.get("outline") else None)


@contextmanager
def only_changes(wanted: bool) -> Iterator[None]:
    """In this block, a figure that the browser was sent already is not sent again, unless it asks."""
    before = _only_changes.set(wanted)
    try:
        yield
    finally:
        _only_changes.reset(before)


def load_charts() -> None:
    """Call at the top of a page. The library takes longer to arrive than anything else on it."""
    _loader()(key="chart-code", data=_library_url())


def _ignore() -> None:
    """Streamlit reports only the events that have a callback."""


@cache
def _component() -> Callable[..., Any]:
    return st.components.v2.component("chart", js=_script("handover") + _SHOW, isolate_styles=False)


@cache
def _loader() -> Callable[..., Any]:
    return st.components.v2.component("chart-code", js=_script("handover", "library", "chart", "export"))


def _script(*names: str) -> str:
    return "".join(Path(__file__).with_name(f"{name}.js").read_text(encoding="utf-8") for name in names)


@cache
def _library_url() -> str:
    # Declaring a component is the public way to have Streamlit serve a folder.
    folder = Path(plotly.__file__).with_name("package_data")
    return f"component/{declare_component('plotly', path=folder).name}/plotly.min.js"
