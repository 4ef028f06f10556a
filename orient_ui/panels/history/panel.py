"""The history in the Lab: list, name, keep, overlay, diff, download, upload and reopen."""

import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import pandas as pd
import streamlit as st

from orient_core.analysis.result import Result
from orient_core.errors import InputError
from orient_core.io.opening import size_text
from orient_core.solvers.driver import StopReason
from orient_core.storage.fields import MAX_NAME
from orient_core.storage.saved_run import MAX_RUN_BYTES, RUN_SUFFIX, load_run
from orient_ui import theme
from orient_ui.panels.history.comparison import LETTERS, show_comparison
from orient_ui.panels.history.describe import age_text, data_text, run_text
from orient_ui.panels.history.store import Entry, History, run_id
from orient_ui.shell.browser import pixels
from orient_ui.shell.messages import show_error
from orient_ui.shell.tab import errors_as_messages
from orient_ui.shell.visitor import visitor_id
from orient_ui.shell.widgets import bound, kept_values

# In pixels, in a cell of the table.
_MARGIN = 24
_LETTER = 7
_MOST_LETTERS = 36


def show_history(current: Result | None) -> Result | None:
    """Draw the panel. Returns a run when the user opens one."""
    history, state, opened = History(visitor_id()), _state(), None
    entries, faults = history.entries()
    with st.container():
        for message in filter(None, (state.pop("error", None), *faults[:3])):
            show_error(message)
    ended = current is not None and current.stop_reason is not None and current.rotations is not None
    shown = run_id(current) if current and ended else None
    listing, offer = st.container(), st.container()
    if entries:
        with listing:
            chosen = _choose(entries, shown)
        with listing.container():
            for letter, entry in zip(LETTERS, chosen, strict=False):
                if _run_controls(history, entry, letter):
                    with errors_as_messages():
                        opened = load_run(entry.path)
        with listing.container(), errors_as_messages():
            show_comparison(chosen, _state())
    else:
        listing.info("Each run that ends appears here, also after a restart.", icon=":material/history:")
    if current and shown and all(entry.id != shown for entry in entries):
        hint = "Put the run that the Lab shows into the history."
        offer.button("Add the run on screen", help=hint, on_click=_attempt, args=(history.add, current))
    _upload(history)
    used = sum(entry.size for entry in entries)
    st.caption(
        f"The history uses {used / 2**20:.1f} of {size_text(history.budget)}. "
        "The oldest runs make room, but never a kept one. Naming a run keeps it."
    )
    return opened


def _state() -> dict[str, Any]:
    return kept_values("history", chosen=None, x="iteration", uploads=0)


def _attempt(change: Callable[..., object], *arguments: Any) -> None:
    """For a callback, which cannot show its error in place."""
    try:
        change(*arguments)
    except InputError as error:
        _state()["error"] = str(error)


def _choose(entries: Sequence[Entry], shown: str | None) -> list[Entry]:
    """The table. Until the user ticks some, the two newest runs are chosen."""
    state, ids = _state(), [entry.id for entry in entries]
    wanted = ids[:2] if state["chosen"] is None else state["chosen"]
    places = [place for place, identity in enumerate(ids) if identity in wanted]
    letters = dict(zip(places, LETTERS, strict=False))
    # A tick is a row number, so the table starts afresh, from the chosen runs, when the rows change.
    key = f"history-table-{hash((*ids, *(entry.header.name for entry in entries), state['uploads']))}"

    def remember() -> None:
        state["chosen"] = [ids[row] for row in st.session_state[key].selection.rows]

    table = pd.DataFrame(
        {
            "Curve": letters.get(place, ""),
            "Name": entry.header.name,
            "Data": data_text(entry.header.settings),
            "MSE": entry.header.mse,
            "Resolution": entry.header.resolution,
            "Group": entry.header.symmetry if entry.header.settings.refine else None,
            "Verdict": entry.header.trust,
            "Made": age_text(entry.header.created),
            "State": ", ".join(
                ["kept"] * entry.kept
                + ["flipped"] * entry.header.settings.flip_hand
                + ["stopped"] * (entry.header.stop_reason == StopReason.STOPPED)
                + ["on screen"] * (entry.id == shown)
            ),
            "Settings": run_text(entry.header.settings, entry.header.k, with_data=False),
        }
        for place, entry in enumerate(entries)
    )
    empty = [name for name in ("MSE", "Resolution", "Group") if table[name].isna().all()]
    st.dataframe(
        table.drop(columns=empty),
        key=key,
        hide_index=True,
        height="content" if len(table) <= 6 else pixels(250),
        on_select=remember,
        selection_mode="multi-row",
        selection_default={"selection": {"rows": places}},
        column_config={
            "Name": st.column_config.TextColumn(width=pixels(_text_width(table["Name"]))),
            "Data": st.column_config.TextColumn(width=pixels(_text_width(table["Data"]))),
            "MSE": st.column_config.NumberColumn(format="%.2e"),
            "Resolution": st.column_config.NumberColumn(format="%.1f Å"),
        },
        placeholder="–",
    )
    hint = st.container()
    if not 0 < len(places) <= len(LETTERS):
        hint.caption(f"Tick up to {len(LETTERS)} runs to name, open, download or compare them.")
    return [entries[place] for place in letters]


def _text_width(texts: Iterable[str]) -> int:
    """The table fits its columns once, so a name that is given later would be cut."""
    return _MARGIN + _LETTER * min(max(map(len, ("Name", *texts))), _MOST_LETTERS)


def _run_controls(history: History, entry: Entry, letter: str) -> bool:
    """One line for a chosen run. Returns whether Open was clicked."""
    header = entry.header
    values = {"name": header.name, "kept": entry.kept}
    with st.container(horizontal=True, vertical_alignment="center", key=f"history-run-{letter}"):
        st.html(f'<b style="color: {theme.PALETTE[LETTERS.index(letter)]}">{letter}</b>', width=pixels(14))
        bound(
            st.text_input,
            f"Name of run {letter}",
            values,
            "name",
            f"history-name-{entry.id}",
            max_chars=MAX_NAME,
            placeholder=f"Name this run: {run_text(header.settings, header.k)}",
            label_visibility="collapsed",
            on_change=lambda: _attempt(history.rename, entry, values["name"]),
        )
        bound(
            st.toggle,
            "Keep",
            values,
            "kept",
            f"history-keep-{entry.id}",
            help="A kept run is never dropped to make room.",
            on_change=lambda: _attempt(history.keep, entry, values["kept"]),
        )
        clicked = st.button("Open", key=f"history-open-{entry.id}", help="Show this run in the Lab.")
        stem = re.sub(r"[^\w-]+", "-", header.name).strip("-") or f"{header.settings.solver}-{entry.id[:6]}"
        st.download_button(
            "Download",
            entry.path.read_bytes,
            f"{stem}{RUN_SUFFIX}",
            "application/octet-stream",
            key=f"history-download-{entry.id}",
            help="The saved run: settings, trace, poses and diagnosis.",
            on_click="ignore",
        )
        st.button(
            "Delete",
            key=f"history-delete-{entry.id}",
            help="Switch off Keep first." if entry.kept else "Remove this run from the history.",
            disabled=entry.kept,
            on_click=_attempt,
            args=(history.delete, entry),
        )
    return clicked


def _upload(history: History) -> None:
    state = _state()
    key = f"history-upload-{state['uploads']}"

    def add() -> None:
        # A new key empties the widget.
        state["uploads"] += 1
        if file := st.session_state[key]:
            state["chosen"] = [history.add_file(file.getvalue(), file.name)]

    st.file_uploader(
        f"Add a saved run ({RUN_SUFFIX})",
        key=key,
        max_upload_size=min(MAX_RUN_BYTES, history.budget) // 2**20,
        help="A file that you downloaded here, or that `orientlab run --out` wrote.",
        on_change=_attempt,
        args=(add,),
    )
