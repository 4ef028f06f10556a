"""The table of a race on the screen, with its target, its baseline and its CSV."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import pandas as pd
import streamlit as st

from orient_core.settings.specs import Number
from orient_ui.compare.address import SLOWEST, race_choices, write_link
from orient_ui.compare.race import Race
from orient_ui.compare.table import TARGET_FACTOR, Row, csv_text, tabulate
from orient_ui.compare.verdict import NOISE_FACTOR
from orient_ui.jobs import Job
from orient_ui.shell.browser import pixels
from orient_ui.shell.tab import errors_as_messages
from orient_ui.shell.widgets import bound
from orient_ui.text import figure_text, plain

_TARGET = Number("Target MSE", "", 0, 8, above_low=True, optional=True)
_COLUMNS: dict[str, tuple[str, Callable[[Any], str]]] = {
    "mse": ("MSE", figure_text),
    "passes": ("Passes", str),
    "solve_seconds": ("Time (s)", "{:.3f}".format),
    "target_mse": ("Target", figure_text),
    "seconds_to_target": ("To target (s)", "{:.3f}".format),
    "speed_up": ("Speed-up", "{:.1f}×".format),
}


def show_table(job: Job, race: Race) -> float | None:
    """Returns the target that the user typed."""
    view = race_choices(race.plan)
    relink = partial(write_link, race.plan)
    baselines = [SLOWEST, *(entrant.label for entrant in race.plan.heats[0].entrants)]
    view["baseline"] = view["baseline"] if view["baseline"] in baselines else SLOWEST
    place = st.container(key="compare-table")
    bar = st.container(horizontal=True, vertical_alignment="bottom")
    target = None
    with bar:
        hint = (
            f"Empty: the paper's target where it has one, or else {TARGET_FACTOR} times the best final MSE."
        )
        options = {"placeholder": "automatic", "help": hint, "width": pixels(160), "on_change": relink}
        bound(st.text_input, _TARGET.label, view, "target", "compare-target", **options)
        options = {
            "options": baselines,
            "help": "The run whose time to the target counts as 1×.",
            "width": pixels(200),
            "on_change": relink,
        }
        baseline = bound(st.selectbox, "Baseline", view, "baseline", "compare-baseline", **options)
    with st.container(), errors_as_messages():
        target = _TARGET.parse("The target MSE", view["target"])
    rows = tabulate(race, target, None if baseline == SLOWEST else baseline)
    text = "" if job.active else csv_text(race, rows)
    bar.download_button(
        "CSV",
        text,
        "comparison.csv",
        "text/csv",
        disabled=job.active,
        on_click="ignore",
        icon=":material/download:",
    )
    place.table(_table(rows, several=len(race.plan.heats) > 1), border="horizontal")
    st.caption(
        "Times are the solver's own, on this machine. The speed-up is the baseline's time to the target over "
        f"this one's, and under {NOISE_FACTOR} it is within the noise. The paper's baselines are tuned "
        "here as carefully as ReSync, so the order can differ from the paper's."
    )
    for note in dict.fromkeys(note for lane in race.lanes.values() for note in lane.notes):
        st.caption(plain(note))
    return target


def _table(rows: Sequence[Row], several: bool) -> pd.DataFrame:
    """As text, which grows with the page and which a screen reader can read."""
    cells = {
        title: ["–" if (value := getattr(row, name)) is None else plain(text(value)) for row in rows]
        for name, (title, text) in _COLUMNS.items()
    }
    names = [plain(f"{row.data}: " * several + row.method) for row in rows]
    return pd.DataFrame(cells, pd.Index(names, name="Method"))
