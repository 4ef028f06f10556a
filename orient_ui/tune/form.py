"""The sidebar: what to vary, what to hold, and the button that starts it."""

from functools import partial
from typing import Any

import streamlit as st

from orient_core.errors import InputError
from orient_core.settings import DEFAULTS, SPECS
from orient_core.sweep import Sweep
from orient_ui.lab.runs import current_result
from orient_ui.panels.history.describe import setting_text, value_text
from orient_ui.shell.classroom import map_choices
from orient_ui.shell.tab import errors_as_messages
from orient_ui.shell.widgets import bound, kept_values, setting_input
from orient_ui.text import duration_text, plain
from orient_ui.tune.draft import MAX_SEEDS, OWN_DATA, VARIABLE, draft_of, is_typed, menu, ready_made, sweep_of
from orient_ui.tune.jobs import check_sweep, start_sweep, tune_job


def show_form() -> Sweep | None:
    """Draw the form, and start its sweep when asked or on the first visit. Returns it, if it is valid."""
    first = next(iter(ready_made()))
    draft = kept_values("tune.draft", ready=first, loaded=first, **draft_of(first))
    hint = "Picking one fills in the form and runs it."
    options = {"options": list(ready_made()), "placeholder": "Your own", "help": hint}
    picker, sweep = st.container(), None
    if picked := draft["ready"] not in (None, draft["loaded"]):
        draft.update(draft_of(draft["ready"]))
    _varied(draft)
    button = st.container()
    _fixed(draft)
    with button:
        allowed = False
        with errors_as_messages():
            sweep = sweep_of(draft)
            seconds, allowed = check_sweep(sweep), True
        hint = "Runs that the last sweep has done are not repeated."
        clicked = st.button(
            "Run the sweep",
            icon=":material/play_arrow:",
            type="primary",
            width="stretch",
            disabled=not allowed,
            help=hint,
        )
        if sweep and allowed:
            st.caption(f"{len(sweep):,} runs, about {duration_text(seconds)}")
            if clicked or picked or tune_job() is None:
                with errors_as_messages():
                    start_sweep(sweep)
    if draft["ready"] and sweep != sweep_of(draft_of(draft["ready"])):
        draft["ready"] = None
    draft["loaded"] = draft["ready"]
    with picker:
        if title := bound(st.selectbox, "Ready-made sweep", draft, "ready", "tune-ready", **options):
            st.caption(ready_made()[title].question)
    return sweep


def _varied(draft: dict[str, Any]) -> None:
    hint = "Every combination of these settings' values is run."
    options = {"options": VARIABLE, "format_func": lambda name: SPECS[name].label, "help": hint}
    for name in bound(st.multiselect, "Vary", draft, "varied", "tune-varied", **options):
        label, key = f"{SPECS[name].label} values", f"tune-list-{name}"
        if is_typed(name):
            bound(
                st.text_input,
                label,
                draft["lists"],
                name,
                key,
                help=f"Separated by commas. {SPECS[name].help}",
            )
        else:
            choices = _maps(draft) if name == "map" else menu(name)
            shown = partial(value_text, name)
            bound(
                st.multiselect,
                label,
                draft["lists"],
                name,
                key,
                options=choices,
                format_func=shown,
                help=SPECS[name].help,
            )
    hint = "Each combination runs with seeds 0, 1, 2 and so on, which gives its spread."
    bound(st.number_input, "Seeds", draft, "seeds", "tune-seeds", min_value=1, max_value=MAX_SEEDS, help=hint)


def _fixed(draft: dict[str, Any]) -> None:
    fixed = draft["fixed"]
    with st.expander("Fixed settings"):
        if lab := current_result():
            hint = "Copy the settings of the Lab's run, with its map or your own data."
            take = partial(fixed.update, lab.settings.to_dict())
            st.button("Take the Lab's", on_click=take, help=hint, width="stretch")
        for name in VARIABLE:
            if name == "map" and name not in draft["varied"]:
                options = {
                    "options": _maps(draft),
                    "format_func": partial(value_text, name),
                    "help": SPECS[name].help,
                }
                bound(st.selectbox, SPECS[name].label, fixed, name, "tune-fixed-map", **options)
            elif name not in draft["varied"]:
                setting_input(name, fixed, "tune-fixed")
    if held := _held_text(draft):
        st.caption(plain(f"Held at: {held}"))


def _held_text(draft: dict[str, Any]) -> str:
    """The solver, and whatever else is not at its default."""
    texts = []
    for name in (*VARIABLE, *OWN_DATA):
        try:
            value = SPECS[name].parse(name, draft["fixed"][name])
        except InputError:
            continue
        if name not in draft["varied"] and (name == "solver" or value != DEFAULTS[name]):
            texts.append(setting_text(name, value))
    return ", ".join(texts)


def _maps(draft: dict[str, Any]) -> list[str]:
    return list(dict.fromkeys([*map_choices(), draft["fixed"]["map"], *draft["lists"]["map"]]))
