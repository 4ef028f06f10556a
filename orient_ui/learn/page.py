"""The Learn page: a lesson's words beside its figure, with the lesson's number in the address."""

import streamlit as st

from orient_core.runtime.parallel import serial_blas
from orient_ui.learn import blocks, collapse, detection, outliers, projection, slices, step, three_images
from orient_ui.learn.text import read_text
from orient_ui.links import lab_link
from orient_ui.shell.tab import errors_as_messages
from orient_ui.shell.widgets import bound, kept_values

LESSONS = {
    1: ("Projection", projection),
    2: ("Slices", slices),
    3: ("Common lines", detection),
    4: ("Three images", three_images),
    5: ("Outliers", outliers),
    6: ("One step", step),
    7: ("Blocks", blocks),
    8: ("Collapse", collapse),
}
_STYLE = """<style>
.st-key-lesson-words h1 { font-size: 1.6rem; padding: 0 0 0.5rem; }
.st-key-lesson-words [data-testid="stAlert"] { margin-top: 0.4rem; }
.st-key-lesson-words [data-testid="stMarkdown"] p { margin-bottom: 0.6rem; }
.st-key-lesson-words .katex-display { margin: 0.6rem 0; overflow: auto hidden; padding-block: 2px; }
.st-key-lesson-words .katex, .st-key-lesson-terms .katex, .st-key-lesson-reading .katex { font-size: 1.1em; }
</style>"""


def show_page() -> None:
    st.html(_STYLE)
    number = _choose_lesson()
    text = read_text(number)
    words, figure = st.columns([5, 7], gap="large")
    with words.container(key="lesson-words"):
        st.title(text.title, anchor=False)
        st.markdown(text.body)
        st.info(f"**Try it.** {text.exercise}", icon=":material/touch_app:")
    with figure:
        _show_live(number)
    with st.container(key="lesson-terms", border=True):
        st.markdown(f"**Terms**\n\n{text.terms}")
    with st.container(horizontal=True):
        link = lab_link(LESSONS[number][1].LAB)
        st.link_button(f"In the Lab: {text.link}", link, type="primary", icon=":material/science:")
        if number + 1 in LESSONS:
            label = f"Next: {read_text(number + 1).title}"
            st.button(label, icon=":material/arrow_forward:", on_click=_go_to, args=(number + 1,))


@st.fragment
def _show_live(number: int) -> None:
    with errors_as_messages(), serial_blas():
        LESSONS[number][1].show()


def _go_to(number: int) -> None:
    kept_values("learn")["lesson"] = number


def _choose_lesson() -> int:
    """The address decides when it has changed; otherwise the menu does, and the address follows."""
    state = kept_values("learn", lesson=1, address=None)
    asked = st.query_params.get("lesson")
    notice = st.container()
    if asked not in (None, state["address"]):
        if asked in map(str, LESSONS):
            state["lesson"] = int(asked)
        else:
            notice.warning(f"This link names no lesson: they are numbered 1 to {len(LESSONS)}.")
    number: int = bound(
        st.pills,
        "Lesson",
        state,
        "lesson",
        "lesson-menu",
        options=list(LESSONS),
        format_func=lambda each: f"{each} · {LESSONS[each][0]}",
        required=True,
        label_visibility="collapsed",
    )
    state["address"] = str(number)
    if asked != state["address"]:
        st.query_params["lesson"] = state["address"]
    return number
