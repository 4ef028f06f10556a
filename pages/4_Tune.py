"""Tune: vary settings over several seeds, and see where a solver is best and where it breaks."""

import streamlit as st

from orient_ui.shell.frame import frame
from orient_ui.tune.form import show_form
from orient_ui.tune.page import show_sweep

with frame("Tune"):
    with st.sidebar:
        sweep = show_form()
    show_sweep(sweep)
