"""What several lessons put round their figures."""

from collections.abc import Iterable

import streamlit as st

from orient_core.settings import SPECS
from orient_ui.chart import chart
from orient_ui.compare.plan import format_snr
from orient_ui.figures import Figure
from orient_ui.shell.widgets import kept_values

_SNRS = [2.0**-power for power in range(9)]
# The panels of a figure need this many pixels for their titles.
_LEAST_WIDTH = 500

Outcome = tuple[int, str]
"""The place of the right answer to a lesson's question, and a sentence that shows it. Both are computed."""


def answers() -> dict[str, str | None]:
    """This tab's prediction in each lesson, by the lesson's number."""
    return kept_values("learn.answers")


def is_answered(number: int) -> bool:
    """Until then, a figure leaves out whatever would give the answer away."""
    return answers().get(str(number)) is not None


def snr_slider(key: str, first: float) -> float:
    snr: float = st.select_slider("SNR", _SNRS, first, format_snr, key=key, help=SPECS["snr"].help)
    return snr


def choice(label: str, options: Iterable[str], key: str, hint: str) -> int:
    """A row of buttons, of which the first starts pressed. Returns the place of the pressed one."""
    names = list(options)
    pressed = st.segmented_control(label, names, default=names[0], required=True, key=key, help=hint)
    return names.index(pressed)


def show_figure(figure: Figure, reading: str, *, height: int = 460, aspect: float | None = 1.1) -> None:
    """The lesson's figure, and under it a sentence that reads it out."""
    chart(
        figure,
        key="lesson-figure",
        about=reading.replace("**", "").replace("$", ""),
        least_width=_LEAST_WIDTH,
        height=height,
        aspect=aspect,
    )
    with st.container(key="lesson-reading"):
        st.markdown(reading)
