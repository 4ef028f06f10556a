"""The Lab's side bar."""

import secrets
from pathlib import Path
from typing import Any

import streamlit as st

from orient_core.io import SUGGESTIONS
from orient_core.limits import MAX_DEALT_K, MAX_REFINED_K, MIN_K
from orient_core.settings import SPECS, file_names
from orient_core.simulate.molecules import builtin_maps
from orient_core.solvers.registry import SOLVERS, TUNING
from orient_ui.lab.draft import EMDB, OWN, UPLOAD, Draft
from orient_ui.lab.form import unused_settings
from orient_ui.lab.runs import view
from orient_ui.panels.own_data import own_data_controls
from orient_ui.shell.browser import pixels
from orient_ui.shell.classroom import map_choices
from orient_ui.shell.cues import uncover_result
from orient_ui.shell.tab import errors_as_messages
from orient_ui.shell.visitor import save_uploads
from orient_ui.shell.widgets import Values, bound, setting_input
from orient_ui.text import plain
from orient_ui.theme import solver_menu

_OTHER_SOURCES = {UPLOAD: "Upload a map…", EMDB: "From EMDB or the PDB…", OWN: "My own images or lines…"}
_RATE_HELP = (
    "The share of common lines that are right. Measured: lines are detected in the noisy images and checked "
    "against the truth. Set by hand: synthetic lines replace them, and the SNR no longer affects the solver."
)
_MAP_FILE_HELP = "An MRC volume, or a PDB or mmCIF model. It may be packed with gzip or bzip2."
_REFINE_HELP = f"{SPECS['refine'].help} This is our addition, not a method of the paper."
_ADVANCED = {
    "Images": (
        *("views", "view_strength", "stage_tilt", "box", "shift", "ctf", "noise"),
        *("junk", "neighbours", "mix", "junk_kind", "mix_share"),
    ),
    "Common lines": ("denoise", "detector", "n_theta", "outliers"),
    "Solver": ("start", *TUNING, "max_iterations", "tolerance", "stationarity"),
    "Refinement": ("diameter", "averages", "reference"),
}


def source_controls(values: Draft) -> None:
    """The map, or the way to the user's own data. Raises `InputError` for an upload that cannot be kept."""
    labels = map_choices()
    if values["source"] not in labels | _OTHER_SOURCES:
        labels[values["source"]] = Path(values["source"]).name
    labels |= _OTHER_SOURCES
    about = builtin_maps().get(values["source"], "The molecule that images are simulated from.")
    options: dict[str, Any] = {"options": list(labels), "format_func": labels.get, "help": about}
    options["on_change"] = lambda: bring_own_data(values) if values["source"] == OWN else None
    source = bound(st.selectbox, "Density map", values, "source", "lab-source", **options)
    with st.container():
        if source == UPLOAD:
            _upload_map(values)
        elif source == EMDB:
            _pick_entry(values)
        elif source == OWN and not view()["bringing"]:
            name = file_names(values["images"] or values["lines"] or "no file yet")
            st.button(
                f"Change {plain(name)}",
                "lab-change-data",
                "Choose other files or images.",
                bring_own_data,
                (values,),
                width="stretch",
            )


def bring_own_data(values: Draft) -> None:
    values["source"] = OWN
    view()["bringing"] = True
    uncover_result()


def own_data_step(values: Draft) -> None:
    """The first step with one's own data, drawn in the main area. Raises `InputError` for a bad upload."""
    with st.container(border=True, key="lab-own-data"):
        words, controls = st.columns([2, 3], gap="large")
        with words:
            st.subheader("Use your own data", anchor=False)
            st.markdown(
                "1. Give the particles of a RELION, cryoSPARC or cisTEM project, "
                "or a stack of class averages.\n"
                "2. Press **Orient them**. OrientLab finds their orientations, and needs no starting map.\n\n"
                "If you have orientations already, the Diagnose page judges them."
            )
            st.button(
                "Orient them",
                "lab-run-own",
                "The same as Run.",
                view().update,
                kwargs={"asked": True},
                type="primary",
            )
        with controls:
            own_data_controls(values)


def main_controls(values: Draft) -> None:
    own = values["source"] == OWN
    with st.container(horizontal=True, wrap=False, gap="xsmall"):
        hint = f"{SPECS['snr'].help} Write it like 1/32 or 0.03."
        setting_input("snr", values, "setting", disabled=own, help=hint, width=pixels(80))
        if own:
            hint = "Take this many at random. Empty: all of them."
            bound(st.text_input, "Images K", values, "own_count", "lab-own", help=hint, placeholder="all")
        else:
            hint = f"From {MIN_K} to {MAX_DEALT_K:,} images, or with refinement to {MAX_REFINED_K:,}."
            bound(st.number_input, "Images K", values, "count", "lab-count", help=hint, step=100)
    modes = {False: "Measured", True: "Set by hand"}
    by_hand = values["by_hand"] and not own
    with st.container(horizontal=True, vertical_alignment="bottom", wrap=False, gap="xsmall"):
        options = {"options": list(modes), "format_func": modes.get, "required": not own, "disabled": own}
        options |= {"help": _RATE_HELP, "width": "content" if by_hand else "stretch"}
        shown: Values = {"by_hand": None} if own else values
        bound(st.segmented_control, "Detection rate", shown, "by_hand", "lab-mode", **options)
        if by_hand:
            bound(st.text_input, "Rate by hand", values, "rate", "lab-rate", label_visibility="collapsed")
    menu = solver_menu()
    entries = "".join(f"\n- **{plain(each.label)}**: {plain(each.summary)}" for each in SOLVERS.values())
    hint = f"The methods are published ones, unless marked as ours or your own.\n{entries}"
    # The saved run that particles are added to has decided the method.
    idle = "as in the saved run" if own and values["onto"] else "not used"
    is_fixed = "refine" in unused_settings(values)
    options = {
        "options": list(menu),
        "format_func": menu.get,
        "disabled": "solver" in unused_settings(values),
    }
    setting_input("solver", values, "setting", idle, help=hint, **options)
    with st.container():
        for name in () if options["disabled"] else SOLVERS[values["solver"]].parameters:
            setting_input(name, values, f"setting-{values['solver']}")

    def need_refinement() -> None:
        values["refine"] |= values["symmetry"] not in ("auto", "C1") or values["classes"] > 1

    def need_one_class() -> None:
        if not values["refine"]:
            values["classes"] = 1

    options = {"label": "Refine afterwards (ours)", "help": _REFINE_HELP, "on_change": need_one_class}
    setting_input("refine", values, "setting", disabled=is_fixed, **options)
    with st.container(horizontal=True, wrap=False, gap="xsmall"):
        for name in ("symmetry", "classes"):
            setting_input(name, values, "setting", idle, disabled=is_fixed, on_change=need_refinement)


def advanced_controls(values: Draft) -> None:
    """All the other settings. Those that this run would not read are greyed out."""
    unused = unused_settings(values)
    with st.container(horizontal=True, vertical_alignment="bottom", wrap=False):
        setting_input("seed", values, "setting")
        st.button(
            "New", help="Draw another seed.", on_click=lambda: values.update(seed=secrets.randbelow(10**6))
        )
    for title, names in _ADVANCED.items():
        st.markdown(f"**{title}**")
        for name in names:
            setting_input(name, values, "setting", disabled=name in unused)
    # The widget holds its file, so each data set has its own.
    key = f"lab-reference-file-{hash(values.data)}"
    upload: dict[str, Any] = {"key": key, "disabled": "reference" in unused, "help": _MAP_FILE_HELP}
    st.file_uploader("Or upload a reference", on_change=_take_reference, args=(values, key), **upload)


def _take_reference(values: Draft, key: str) -> None:
    file = st.session_state[key]
    with errors_as_messages():
        values["reference"] = str(save_uploads([file])[0]) if file else None


def _upload_map(values: Draft) -> None:
    if file := st.file_uploader("Map file", key="lab-map-file", help=_MAP_FILE_HELP):
        values["upload"] = str(save_uploads([file])[0])
    elif values["upload"]:
        st.caption(f"Using {plain(Path(values['upload']).name)}")


def _pick_entry(values: Draft) -> None:
    hint = "The entry is downloaded once, when you press Run."
    bound(
        st.text_input, "EMDB entry or PDB id", values, "emdb", "lab-emdb", help=hint, placeholder="EMD-1832"
    )
    with st.container(horizontal=True, gap="small", vertical_alignment="center"):
        st.caption("Try", width="content")
        for entry, about in SUGGESTIONS.items():
            label = entry.partition("-")[2]
            st.button(label, help=about, type="tertiary", on_click=values.update, kwargs={"emdb": entry})
