"""What a page asks of the browser once it is drawn: to scroll, or to uncover a result.

The same script holds a download back until the page has taken in the user's last edit.
"""

import streamlit as st

from orient_ui.shell.browser import script_component


def scroll_to_top() -> None:
    _cues()["top"] += 1


def uncover_result() -> None:
    """On a phone the side bar lies over the page. Close it, and go to the top."""
    _cues()["result"] += 1


def send_cues() -> None:
    """The last thing that a page does."""

    def answer() -> None:
        _cues()["trip"] = st.session_state["cues"].get("trip") or _cues()["trip"]

    script_component("idle", "cues")(key="cues", data=dict(_cues()), on_trip_change=answer)


def _cues() -> dict[str, int]:
    cues: dict[str, int] = st.session_state.setdefault("cues.sent", {"top": 0, "result": 0, "trip": 0})
    return cues
