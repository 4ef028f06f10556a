"""The fields in which the user labels a report."""

from collections.abc import Hashable

import streamlit as st

from orient_ui.report.labels import HELP, MOST_CHARACTERS, Labels
from orient_ui.shell.widgets import bound, choices_for


def labels_of(identity: Hashable) -> dict[str, str]:
    """Those of one data set. A download reads them when it is fetched, and so has the latest."""
    return choices_for("labels", identity, **Labels()._asdict())


def edit_labels(identity: Hashable, **options: str) -> dict[str, str]:
    values = labels_of(identity)
    hint = "Give the report a title, and name the sample and the grid."
    with st.popover("Label the report", icon=":material/edit_note:", help=hint, **options):  # type: ignore[arg-type]
        for name, text in HELP.items():
            widget = st.text_area if name == "comment" else st.text_input
            bound(
                widget, name.capitalize(), values, name, f"label-{name}", help=text, max_chars=MOST_CHARACTERS
            )
    return values
