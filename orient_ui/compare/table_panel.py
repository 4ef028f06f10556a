"""The table of a race on the screen, with its target, its baseline and its CSV."""

from dataclasses import asdict
from typing import Any

import pandas as pd
import streamlit as st

from orient_core.settings.specs import Number
from orient_ui.compare.race import Race
from orient_ui.compare.table import TARGET_FACTOR, csv_text, tabulate
from orient_ui.jobs import Job
from orient_ui.shell.tab import errors_as_messages
from orient_ui.shell.widgets import bound, kept_values
from orient_ui.text import plain

_TARGET = Number("Target MSE", "", 0, 8, above_low=True, optional=True)
_SLOWEST = "The slowest"
_COLUMNS = {
    "mse": ("MSE", "%.1e", "The error at the end."),
    "passes": ("Passes", "%d", "Iterations, each of which moves every image."),
    "solve_seconds": ("Time (s)", "%.3f", "The solver alone, without the shared start and the scoring."),
    "target_mse": ("Target", "%.1e", "The MSE that is timed."),
    "seconds_to_target": ("To target (s)", "%.3f", "When the MSE fell to the target and stayed there."),
    "speed_up": ("Speed-up", "%.1f×", "The baseline's time to the target over this one's."),
}


def show_table(job: Job, race: Race) -> float | None:
    """Returns the target that the user typed."""
    view = kept_values("compare.table", target="", baseline=_SLOWEST)
    baselines = [_SLOWEST, *(entrant.label for entrant in race.plan.heats[0].entrants)]
    view["baseline"] = view["baseline"] if view["baseline"] in baselines else _SLOWEST
    bar, target = st.container(horizontal=True, vertical_alignment="bottom"), None
    with bar:
        hint = (
            f"Empty: the paper's target where it has one, or else {TARGET_FACTOR} times the best final MSE."
        )
        options = {"placeholder": "automatic", "help": hint, "width": 160}
        bound(st.text_input, _TARGET.label, view, "target", "compare-target", **options)
        options = {
            "options": baselines,
            "help": "The run whose time to the target counts as 1×.",
            "width": 200,
        }
        baseline = bound(st.selectbox, "Baseline", view, "baseline", "compare-baseline", **options)
    with st.container(), errors_as_messages():
        target = _TARGET.parse("The target MSE", view["target"])
    rows = tabulate(race, target, None if baseline == _SLOWEST else baseline)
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
    table = pd.DataFrame(map(asdict, rows)).astype(dict.fromkeys(_COLUMNS, float))
    columns: dict[str, Any] = {
        name: st.column_config.NumberColumn(title, format=pattern, help=hint)
        for name, (title, pattern, hint) in _COLUMNS.items()
    }
    columns |= {"data": "Data" if len(race.plan.heats) > 1 else None, "method": "Method", "stop_reason": None}
    st.dataframe(table, hide_index=True, column_config=columns, height="content", placeholder="–")
    st.caption(
        "Times are this machine's. The paper's baselines are tuned here as carefully as ReSync, so the "
        "order can differ from the paper's."
    )
    for note in dict.fromkeys(note for lane in race.lanes.values() for note in lane.notes):
        st.caption(plain(note))
    return target
