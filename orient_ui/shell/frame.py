"""What every page has round it. Each page stands alone, as a deep link runs it without app.py."""

from base64 import b64encode
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import streamlit as st

from orient_core.runtime.resources import ASSETS
from orient_core.solvers.files import load_own_solvers
from orient_ui.chart import load_charts
from orient_ui.shell.browser import talk_to_browser
from orient_ui.shell.cues import send_cues
from orient_ui.shell.internals import close_dropped_sockets, protect_callbacks, went_back_or_forward
from orient_ui.shell.server import manager
from orient_ui.shell.tab import begin_page, errors_as_messages
from orient_ui.shell.visitor import new_cookie
from orient_ui.site import SITE

PAGES = {
    "Lab": ("app.py", "science"),
    "Learn": ("pages/1_Learn.py", "school"),
    "Compare": ("pages/2_Compare.py", "leaderboard"),
    "Diagnose": ("pages/3_Diagnose.py", "troubleshoot"),
    "Collect": ("pages/5_Collect.py", "biotech"),
    "Tune": ("pages/4_Tune.py", "tune"),
}
_STYLE = (Path(__file__).parent / "frame.css").read_text(encoding="utf-8")
_LOGO_URL = f"data:image/svg+xml;base64,{b64encode((ASSETS / 'logo.svg').read_bytes()).decode()}"


@contextmanager
def frame(title: str) -> Iterator[None]:
    """Wrap a page's whole script: `with frame("Learn"): ...`. An error inside becomes a message."""
    logo = str(ASSETS / "logo.svg")
    st.set_page_config(f"{title} · OrientLab", logo, layout="wide", initial_sidebar_state=300)
    manager()
    begin_page()
    protect_callbacks()
    close_dropped_sockets()
    if st.session_state.get("frame.title") != title or went_back_or_forward():
        st.session_state.update({"frame.title": title, "frame.visit": visit_number() + 1})
    with st.container(key="navigation", horizontal=True, vertical_alignment="center", gap=None):
        st.html(f"<style>{_STYLE}</style>")
        brand = f'<span class="brand"><img src="{_LOGO_URL}" alt="">OrientLab</span>'
        st.html(brand, width="content")
        load_charts()
        for name, (script, icon) in PAGES.items():
            if (SITE / script).exists():
                with st.container(key="here" if name == title else None, width="content"):
                    st.page_link(script, label=name, icon=f":material/{icon}:")
        talk_to_browser(new_cookie(), runs=title in ("Lab", "Compare", "Tune"))
        cues = st.container(key="cues-place")
    with errors_as_messages():
        load_own_solvers()
        yield
    with cues:
        send_cues()


def visit_number() -> int:
    """Goes up each time that this tab opens a page, or goes back or forward within one."""
    return int(st.session_state.get("frame.visit", 0))


def write_address(query: Mapping[str, str]) -> None:
    if st.query_params.to_dict() != query:
        st.query_params.from_dict(query)
