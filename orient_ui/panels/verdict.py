"""The verdict's badges, and the button of its next step."""

from typing import Any

import streamlit as st

from orient_core.analysis.result import Result
from orient_core.diagnose import Diagnosis
from orient_core.diagnose.advice import Step
from orient_core.solvers.driver import StopReason
from orient_ui.panels.labels import labels_of
from orient_ui.report import run_zip
from orient_ui.text import plain

_BADGES = {
    "even": ("green", "check_circle"),
    "clustered": ("orange", "bubble_chart"),
    "reliable": ("green", "verified"),
    "doubtful": ("orange", "help"),
    "failed": ("red", "cancel"),
    "none": ("green", "check_circle"),
    "mild": ("orange", "blur_on"),
    "severe": ("red", "blur_linear"),
    "unknown": ("gray", "help"),
}


def step_button(step: Step, result: Result | None) -> bool:
    """Whether it was clicked. A step that leads to another program downloads the run's files instead."""
    if result is None or step.changes:
        return st.button(plain(step.label), "next-step", plain(step.reason), width="stretch")
    hint = f"{plain(step.reason)} This downloads all the files, and a README on how to go on."
    zip_button(result, plain(step.label), "next-step", hint, width="stretch")
    return False


def zip_button(result: Result, label: str, key: str, hint: str, **options: Any) -> None:
    icon = ":material/download:"
    labels = labels_of(result.data.identity)
    name = "orientlab-stopped.zip" if result.stop_reason == StopReason.STOPPED else "orientlab.zip"
    st.download_button(
        label,
        lambda: run_zip(result, **labels),
        name,
        "application/zip",
        key,
        hint,
        "ignore",
        icon=icon,
        **options,
    )


def badges(diagnosis: Diagnosis) -> str:
    return f"{badge('Coverage', diagnosis.coverage.verdict)} {badge('Trust', diagnosis.trust or 'unknown')}"


def badge(name: str, word: str) -> str:
    return f":{_BADGES[word][0]}-badge[:material/{_BADGES[word][1]}: {name}: {word}]"
