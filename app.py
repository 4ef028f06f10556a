"""The Lab: pick, run, watch."""

from orient_ui.lab.page import show_lab
from orient_ui.shell.frame import frame

with frame("Lab"):
    show_lab()
