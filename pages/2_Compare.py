"""Compare: race several methods on the same data."""

from orient_ui.compare.page import show_page
from orient_ui.shell.frame import frame

with frame("Compare"):
    show_page()
