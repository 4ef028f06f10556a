"""The Lab's view of the molecule that a run's poses give."""

from orient_ui.panels.molecule.view import show_molecule

__all__ = ["show_molecule"]
