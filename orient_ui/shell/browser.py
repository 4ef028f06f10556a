"""What only the browser knows or can do: the room on its screen, and keeping a cookie."""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import streamlit as st

_USUAL = {"narrow": False, "phone": False, "scale": 1}
_LARGEST_SCALE = 3


def is_narrow() -> bool:
    """Whether the page has as little room as on a phone, where panels go under one another."""
    return bool(_screen()["narrow"])


def is_phone() -> bool:
    """Whether the side bar starts closed."""
    return bool(_screen()["phone"])


def pixels(usual: int) -> int:
    """A length that grows with the window, as text and figures do."""
    scale = _screen()["scale"]
    return round(usual * min(max(scale, 1), _LARGEST_SCALE)) if isinstance(scale, int | float) else usual


def talk_to_browser(cookie: str | None, runs: bool = True) -> None:
    """Set the cookie, given as `name=value`, and rerun the page whenever its room changes.

    `runs` says that the page has a Run button for the keyboard to skip to.
    """

    def note() -> None:
        reported = st.session_state["browser"].get("screen")
        st.session_state["browser.screen"] = _USUAL | reported if isinstance(reported, dict) else _screen()

    data = {"cookie": cookie, "screen": _screen(), "runs": runs}
    script_component("browser")(key="browser", data=data, on_screen_change=note)


@cache
def script_component(*names: str) -> Callable[..., Any]:
    """An unseen component, of the scripts beside this file that have these names."""
    scripts = (Path(__file__).with_name(f"{name}.js").read_text(encoding="utf-8") for name in names)
    return st.components.v2.component(names[-1], js="".join(scripts))


def _screen() -> dict[str, Any]:
    return dict(st.session_state.get("browser.screen", _USUAL))
