"""Every setting of the Lab's controls that differs from its default, with a way back."""

from contextlib import suppress
from typing import Any

import streamlit as st

from orient_core.errors import InputError
from orient_core.settings import DEFAULT_K, DEFAULTS, FILE_SETTINGS, OWN_SETTINGS, SPECS, Settings
from orient_ui.lab.form import set_controls
from orient_ui.panels.history.describe import setting_text
from orient_ui.panels.own_data import forget_choice
from orient_ui.text import plain


def show_changes(values: dict[str, Any], settings: Settings | None) -> None:
    """`settings` is None while the controls make no run; a value that is at fault is then listed too."""
    changes = (
        _typed_changes(values)
        if settings is None
        else {name: setting_text(name, value) for name, value in settings.changed().items()}
    )
    if settings and settings.is_simulated and settings.k == DEFAULT_K:
        changes.pop("k", None)
    if not changes:
        return
    with st.container(horizontal=True, gap="xxsmall", vertical_alignment="center", key="lab-changes"):
        st.caption("Changed:", width="content")
        for name, text in changes.items():
            hint = f"Reset {SPECS[name].label} to its default."
            st.button(f"{plain(text)} ✕", f"lab-reset-{name}", hint, reset, (values, name))
        st.button("Reset all", "lab-reset", "Put every setting back.", _reset_all, type="tertiary")


def reset(values: dict[str, Any], name: str) -> None:
    if name in ("map", "images", "lines"):
        values.update(source=DEFAULTS["map"], map=DEFAULTS["map"])
        return
    values[name] = DEFAULTS[name]
    if name == "k":
        values.update(count=DEFAULT_K, own_count="")
    elif name == "detection_rate":
        values["by_hand"] = False
    if name in OWN_SETTINGS:
        forget_choice(name)


def _reset_all() -> None:
    set_controls(Settings())


def _typed_changes(values: dict[str, Any]) -> dict[str, str]:
    changes = {}
    for name in [name for name in SPECS if name not in ("k", "map", "detection_rate", *FILE_SETTINGS)]:
        changes[name] = f"{SPECS[name].label} {values[name]!s:.20}"
        with suppress(InputError):
            value = SPECS[name].parse(name, values[name])
            changes[name] = setting_text(name, value) * (value != DEFAULTS[name])
    return {name: text for name, text in changes.items() if text}
