"""The particle's diameter on the mean image, where a click or a number changes it."""

from contextlib import suppress

import streamlit as st

from orient_core.analysis.result import Result
from orient_core.errors import InputError
from orient_core.settings import SPECS
from orient_core.settings.specs import AUTO
from orient_ui.chart import chart
from orient_ui.figures.averages import mean_image_figure
from orient_ui.lab.form import draft_for
from orient_ui.shell.widgets import setting_input


def show_diameter(result: Result) -> None:
    mean, used, values, wanted = result.mean_image, result.diameter, draft_for(result.settings), None
    assert mean is not None and used is not None
    with suppress(InputError):
        asked = SPECS["diameter"].parse("diameter", values["diameter"])
        wanted = None if asked in (AUTO, result.settings.diameter) else asked
    pick = chart(
        lambda: mean_image_figure(mean, used, wanted),
        key="lab-mean-image",
        about=f"The mean of the images, with a circle of the diameter {used:.0f}.",
        height=222,
        pick="click",
        version=(result.settings, used, wanted),
        filename="mean-image",
    )
    if pick and isinstance(clicked := pick.points[0]["customdata"], int):
        values["diameter"] = str(clicked)
        st.rerun()
    label = f"Diameter in {'Å' if mean.in_angstrom else 'pixels'}"
    setting_input("diameter", values, "lab-mean", label=label, placeholder=AUTO)
    st.caption(
        "Press Run to use the dotted circle."
        if wanted
        else "The circle should hold the particle, and no neighbour. Click the image to change it."
    )
