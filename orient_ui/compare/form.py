"""The Compare page's side bar: who races, and on what data. It can describe any race that the page shows."""

import re
from typing import Any

import streamlit as st

from orient_core.errors import InputError
from orient_core.settings import DEFAULTS, SPECS, Settings
from orient_core.solvers.registry import SOLVERS
from orient_ui.compare.paper import as_in_the_paper
from orient_ui.compare.plan import Plan, entrant_label, entrants, format_snr, race_ratios, race_solvers
from orient_ui.lab.runs import current_result
from orient_ui.panels.history.describe import run_text
from orient_ui.shell.classroom import map_choices
from orient_ui.shell.widgets import bound, kept_values, setting_input
from orient_ui.text import plain

_SYNTHETIC, _IMAGES, _LAB = "Synthetic lines", "Simulated images", "The Lab's last run"
_RATIOS = (1.0, 0.5, 0.3, 0.2, 0.1, 0.05, 0.02, 0.01)
_SOLVING = ("rho", "alpha", "schedule", "step", "decay", "max_iterations", "tolerance")
_DATA = {
    _SYNTHETIC: ("k", "detection_rate", "seed", "views"),
    _IMAGES: ("k", "snr", "map", "seed", "views", "detector", "denoise"),
    _LAB: (),
}
_LEVELS = {_SYNTHETIC: "detection_rate", _IMAGES: "snr"}
"""The setting that may have several values, each of which makes a heat."""
_MOST_HEATS = 4


def form_values() -> dict[str, Any]:
    """At first, a comparison that takes a few seconds."""
    solvers = ["resync-bsgd", "resync-bsgd-adaptive", "resync", "lud-pgd", "lud-irls", "ls-pgd"]
    first = DEFAULTS | {"k": 1500, "detection_rate": 0.2, "snr": 1 / 32, "base": None}
    return kept_values(
        "compare", race="Solvers", solvers=solvers, ratios=[1.0, 0.3, 0.1, 0.05], source=_SYNTHETIC, **first
    )


def main_controls(values: dict[str, Any]) -> None:
    def ask(widget: Any, label: str, name: str, hint: str, **options: Any) -> Any:
        return bound(widget, label, values, name, f"compare-{name}", help=hint, **options)

    modes = {"options": ["Solvers", "Filter ratios"], "required": True, "width": "stretch"}
    race = ask(st.segmented_control, "Compare", "race", "What differs between the runs.", **modes)
    choices = st.container()
    if race == "Solvers":
        hint = "They run one after another, from the same start. Robust and the adaptive steps are ours."
        ask(
            choices.multiselect,
            "Solvers",
            "solvers",
            hint,
            options=list(entrants()),
            format_func=entrant_label,
        )
    else:
        stochastic = [name for name, solver in SOLVERS.items() if "rho" in solver.options]
        with choices:
            setting_input("solver", values, "compare", options=stochastic)
        ratios = sorted({*_RATIOS, *values["ratios"]}, reverse=True)
        ask(
            choices.multiselect,
            "Filter ratios ρ",
            "ratios",
            SPECS["rho"].help,
            options=ratios,
            format_func="{:g}".format,
        )
    options = {"options": list(_DATA), "on_change": lambda: values.update(base=None)}
    source = ask(st.selectbox, "Data", "source", "Every run gets the same lines.", **options)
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
        left, right = st.columns([2, 3])
        with left:
            setting_input("k", values, "compare", label="Images K", help="The number of images.", step=100)
        with right:
            hint = SPECS["snr"].help if source == _IMAGES else "The share of lines that are right."
            setting_input(
                _LEVELS[source], values, "compare", help=f"{hint} Up to {_MOST_HEATS} values, with commas."
            )
    elif base := values.get("base"):
        slot.caption(plain(run_text(base, base.count).partition(", ")[2]))
        slot.button(
            "Take the Lab's again",
            help="Use the run that the Lab has now.",
            on_click=values.pop,
            args=("base",),
        )


def advanced_controls(values: dict[str, Any]) -> None:
    shown = ("k", "detection_rate", "snr", "map", *(() if values["race"] == "Solvers" else ("rho",)))
    wanted = {*_DATA[values["source"]], *_SOLVING} - set(shown)
    for name in ("seed", "views", "detector", "denoise", *_SOLVING):
        is_labs = values["source"] == _LAB and name not in _SOLVING
        idle = "as in the Lab" if is_labs else "as chosen above" if name == "rho" else "not used"
        setting_input(name, values, "compare", idle, disabled=name not in wanted)


def folded_changes(values: dict[str, Any]) -> list[str]:
    """The settings under Advanced that count, and are not at their defaults."""
    names = {*_DATA[values["source"]], *_SOLVING} - {"k", "detection_rate", "snr", "map"}
    return [
        name for name in SPECS if name in names and SPECS[name].parse(name, values[name]) != DEFAULTS[name]
    ]


def drafted_plan(values: dict[str, Any]) -> Plan:
    """The comparison that the controls describe. Raises `InputError`."""
    base, level = Settings(), _LEVELS.get(values["source"])
    if level is None:
        if (lab := values.get("base") or getattr(current_result(), "settings", None)) is None:
            raise InputError("The Lab has no run in this tab yet: start one there, or pick other data.")
        base = lab
    by_solver = values["race"] == "Solvers"
    names = {*_DATA[values["source"]], *(name for name in _SOLVING if by_solver or name != "rho")} - {level}
    data = base.replace(solver=Settings.solver, **{str(name): values[name] for name in names})
    if level is None:
        return make_plan([data], values)
    levels = [
        SPECS[level].parse(level, text)
        for text in re.split(r";|,\s+|,(?=\d*[./])", str(values[level]).strip(" ,"))
    ]
    if None in levels:
        raise InputError("Synthetic lines need a detection rate: type a number above 0 and at most 1.")
    return make_plan([data.replace(**{level: each}) for each in dict.fromkeys(levels)], values)


def make_plan(heats: list[Settings], values: dict[str, Any]) -> Plan:
    """For each heat's data, and the `race` with its `solvers`, or its `solver` and `ratios`."""
    if len(heats) > _MOST_HEATS:
        raise InputError(f"A comparison takes at most {_MOST_HEATS} rates or SNRs; got {len(heats)}.")
    if values["race"] == "Solvers":
        return as_in_the_paper(
            Plan("Solvers", tuple(race_solvers(data, values["solvers"]) for data in heats))
        )
    title = f"{SOLVERS[values['solver']].label} over ρ"
    return as_in_the_paper(
        Plan(title, tuple(race_ratios(data, values["solver"], values["ratios"]) for data in heats))
    )


def values_of(plan: Plan) -> dict[str, Any]:
    """The controls' values that give a plan."""
    racing = plan.heats[0].entrants
    names = {entrant_label(name): name for name in entrants()}
    data = min((entrant.settings for entrant in racing), key=lambda settings: settings.schedule == "adaptive")
    if racing[0].label in names:
        values: dict[str, Any] = {
            "race": "Solvers",
            "solvers": [names[entrant.label] for entrant in racing],
        }
    else:
        values = {
            "race": "Filter ratios",
            "solver": data.solver,
            "ratios": [each.settings.rho for each in racing],
        }
        data = data.replace(rho=DEFAULTS["rho"])
    source = _IMAGES if data.has_images else _SYNTHETIC
    beyond = data.changed().keys() - {*_DATA[source], *_SOLVING, "solver"}
    if beyond or (source == _IMAGES and data.map not in map_choices()):
        return values | {name: getattr(data, name) for name in _SOLVING} | {"source": _LAB, "base": data}
    values |= {name: getattr(data, name) for name in (*_DATA[source], *_SOLVING)} | {
        "source": source,
        "k": data.count,
        "base": None,
    }
    levels = (
        format_snr(heat.data.snr) if data.has_images else str(heat.data.detection_rate) for heat in plan.heats
    )
    return values | {_LEVELS[source]: ", ".join(levels)}
