"""Diagnose: does the specimen prefer some views, or did the solver collapse?"""

from orient_ui.diagnose.page import show_page
from orient_ui.shell.frame import frame

with frame("Diagnose"):
    show_page()
