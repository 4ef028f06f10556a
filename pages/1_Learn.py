"""Learn: the method in eight short lessons."""

from orient_ui.learn.page import show_page
from orient_ui.shell.frame import frame

with frame("Learn"):
    show_page()
