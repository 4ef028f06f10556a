"""What only the browser knows or can do: its width, and keeping a cookie."""

from collections.abc import Callable
from functools import cache
from typing import Any

import streamlit as st

_SCRIPT = """export default function ({ data, setStateValue }) {
  if (data.cookie) document.cookie = `${data.cookie}; Max-Age=31536000; Path=/; SameSite=Strict`;
  const screen = (window.orientlabScreen ??= matchMedia("(max-width: 700px)"));
  screen.onchange = () => screen.matches === data.narrow || setStateValue("narrow", screen.matches);
  screen.onchange();
}"""


def is_narrow() -> bool:
    """Whether the screen is as narrow as a phone's, where panels go under one another."""
    return bool(st.session_state.get("browser.narrow"))


def talk_to_browser(cookie: str | None) -> None:
    """Set the cookie, given as `name=value`, and rerun the page whenever `is_narrow` changes."""

    def note() -> None:
        st.session_state["browser.narrow"] = st.session_state["browser"].get("narrow", is_narrow())

    _component()(key="browser", data={"cookie": cookie, "narrow": is_narrow()}, on_narrow_change=note)


@cache
def _component() -> Callable[..., Any]:
    return st.components.v2.component("browser", js=_SCRIPT)
