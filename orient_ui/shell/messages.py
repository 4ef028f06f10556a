"""Errors and notes on the screen, where a setting goes by the label of its control."""

import re

import streamlit as st

from orient_core.settings import SPECS
from orient_ui.text import plain

_NO_WORDS = {name for name in SPECS if "_" in name} | {"k", "snr", "rho", "alpha", "ctf", "cs"}
# Quoted text and file names are the user's own. So is the advice on how to spell a setting in a link.
_USERS = r"""(?<!\w)'[^']*'|"[^"]*"|Unknown setting.*|\S*[/\\=]\S*|\S*\.\w\S*|--\S+"""
# A name that is also a plain word means the setting where it opens a sentence, or is switched or set.
_WORD = re.compile(
    rf"{_USERS}|(?P<lead>^|\. |switch on |switch off |\bset |with (?=refine\b))?\b(?P<name>\w+)\b"
)


def with_labels(message: str) -> str:
    """The core's messages name a setting as its flag does, like `detection_rate`."""

    def label(found: re.Match[str]) -> str:
        name = found["name"]
        if name in _NO_WORDS or (name in SPECS and found["lead"] is not None):
            return (found["lead"] or "") + SPECS[name].label
        return found[0]

    return _WORD.sub(label, message)


def show_error(message: str) -> None:
    st.error(plain(with_labels(message)), icon=":material/error:")
