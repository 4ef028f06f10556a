"""How to run the same thing outside the app."""

from pathlib import Path
from typing import Any

import streamlit as st

from orient_core.settings import PATH_SETTINGS, Settings
from orient_core.settings.reproduce import python_lines, shell_command
from orient_ui.shell.classroom import is_classroom


def for_own_machine(setting: str, value: Any) -> Any:
    """A classroom's visitor has their own copy of a file, and no use for the server's path to it."""
    if not (is_classroom() and setting in PATH_SETTINGS and value):
        return value
    return tuple(Path(path).name for path in value) if isinstance(value, tuple) else Path(value).name


def show_reproduce(settings: Settings) -> None:
    settings = Settings(**{name: for_own_machine(name, value) for name, value in settings.to_dict().items()})
    st.caption("In a terminal")
    st.code(shell_command(settings), language="bash", wrap_lines=True)
    st.caption("In Python")
    st.code(python_lines(settings), language="python", wrap_lines=True)
