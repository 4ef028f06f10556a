"""Learn: short lessons on two routes, in pictures or with the mathematics."""

from orient_ui.learn.page import show_page
from orient_ui.shell.frame import frame

with frame("Learn"):
    show_page()
