"""The runs that a visitor has made, on disk and on screen."""

from orient_ui.panels.history.panel import show_history
from orient_ui.panels.history.reproduce import show_reproduce
from orient_ui.panels.history.store import record_run

__all__ = ["record_run", "show_history", "show_reproduce"]
