"""The Compare page's side bar: who races, and on what data."""

from typing import Any

import streamlit as st

from orient_core.errors import InputError
from orient_core.settings import DEFAULTS, SPECS, Settings
from orient_core.solvers.registry import SOLVERS
from orient_ui.compare.plan import Plan, race_ratios, race_solvers
from orient_ui.lab.runs import current_result
from orient_ui.shell.classroom import map_choices
from orient_ui.shell.widgets import bound, kept_values, setting_input
from orient_ui.theme import solver_label

_SYNTHETIC, _IMAGES, _LAB = "Synthetic lines", "Simulated images", "The Lab's last run"
_RATIOS = (1.0, 0.5, 0.3, 0.2, 0.1, 0.05, 0.02, 0.01)
_SOLVING = ("rho", "alpha", "schedule", "step", "decay", "max_iterations", "tolerance")
_DATA = {
    _SYNTHETIC: ("k", "detection_rate", "seed", "views"),
    _IMAGES: ("k", "snr", "map", "seed", "views", "detector", "denoise"),
    _LAB: (),
}


def form_values() -> dict[str, Any]:
    """At first, a comparison that takes a few seconds."""
    solvers = ["resync-bsgd", "resync", "lud-pgd", "lud-irls", "ls-pgd"]
    first = DEFAULTS | {"k": 1500, "detection_rate": 0.2, "snr": 1 / 32}
    return kept_values(
        "compare", race="Solvers", solvers=solvers, ratios=[1.0, 0.3, 0.1, 0.05], source=_SYNTHETIC, **first
    )


def main_controls(values: dict[str, Any]) -> None:
    def ask(widget: Any, label: str, name: str, hint: str, **options: Any) -> Any:
        return bound(widget, label, values, name, f"compare-{name}", help=hint, **options)

    modes = {"options": ["Solvers", "Filter ratios"], "required": True, "width": "stretch"}
    race = ask(st.segmented_control, "Compare", "race", "What differs between the runs.", **modes)
    entrants = st.container()
    if race == "Solvers":
        hint = "They run one after another, from the same start."
        ask(entrants.multiselect, "Solvers", "solvers", hint, options=list(SOLVERS), format_func=solver_label)
    else:
        stochastic = [name for name, solver in SOLVERS.items() if "rho" in solver.options]
        with entrants:
            setting_input("solver", values, "compare", options=stochastic)
        ask(
            entrants.multiselect,
            "Filter ratios ρ",
            "ratios",
            SPECS["rho"].help,
            options=_RATIOS,
            format_func="{:g}".format,
        )
    source = ask(st.selectbox, "Data", "source", "Every run gets the same lines.", options=list(_DATA))
    slot = st.container()
    if source == _IMAGES:
        maps = map_choices()
        ask(
            slot.selectbox,
            "Density map",
            "map",
            "The molecule to image.",
            options=list(maps),
            format_func=maps.get,
        )
    if source != _LAB:
        left, right = st.columns(2)
        with left:
            setting_input("k", values, "compare", label="Images K", help="The number of images.", step=100)
        with right:
            rate = {"help": "The share of lines that are right; the others are random."}
            name, options = ("snr", {}) if source == _IMAGES else ("detection_rate", rate)
            setting_input(name, values, "compare", **options)


def advanced_controls(values: dict[str, Any]) -> None:
    shown = ("k", "detection_rate", "snr", "map", *(() if values["race"] == "Solvers" else ("rho",)))
    wanted = {*_DATA[values["source"]], *_SOLVING} - set(shown)
    for name in ("seed", "views", "detector", "denoise", *_SOLVING):
        setting_input(name, values, "compare", disabled=name not in wanted)


def drafted_plan(values: dict[str, Any]) -> Plan:
    """The comparison that the controls describe. Raises `InputError`."""
    base = Settings()
    if values["source"] == _LAB:
        if (result := current_result()) is None:
            raise InputError("The Lab has no run in this tab yet: start one there, or pick other data.")
        base = result.settings
    by_solver = values["race"] == "Solvers"
    names = (*_DATA[values["source"]], *(name for name in _SOLVING if by_solver or name != "rho"))
    data = base.replace(solver=Settings.solver, **{name: values[name] for name in names})
    if values["source"] == _SYNTHETIC and data.detection_rate is None:
        raise InputError("Synthetic lines need a detection rate: type a number above 0 and at most 1.")
    if by_solver:
        return Plan("Solvers", (race_solvers(data, values["solvers"]),))
    title = f"{SOLVERS[values['solver']].label} over ρ"
    return Plan(title, (race_ratios(data, values["solver"], values["ratios"]),))
