"""Ask for a file, which may come with others that it names."""

import os
from collections.abc import Sequence
from pathlib import Path

import streamlit as st

from orient_core.errors import InputError
from orient_core.io.opening import plain_suffix
from orient_ui.shell.classroom import check_file, is_classroom
from orient_ui.shell.tab import errors_as_messages
from orient_ui.shell.visitor import save_uploads, visitor_id
from orient_ui.shell.widgets import bound, kept_values
from orient_ui.text import plain


def file_input(label: str, key: str, leading: Sequence[str], hint: str) -> str | None:
    """The path of an upload or, outside a classroom, of a local file. It outlives a change of page.

    Of several uploads, the one whose suffix comes first in `leading` is meant; the rest lie beside it.
    """
    values = kept_values(f"file.{key}", path=None, typed="")
    changed = f"file.{key}.changed"
    files = st.file_uploader(
        label,
        accept_multiple_files=True,
        key=f"{key}-upload",
        help=hint,
        on_change=lambda: st.session_state.update({changed: True}),
    )
    if st.session_state.pop(changed, False):
        values.update(path=None, typed="")
        with errors_as_messages():
            values["path"] = _main_file(save_uploads(files), leading)
    if not is_classroom():
        hint = "Nothing is copied, and a table finds its stacks in its project folder. Best for large files."
        options = {"placeholder": "or a path on this computer", "label_visibility": "collapsed", "help": hint}
        if typed := bound(st.text_input, f"{label}: path", values, "typed", f"{key}-path", **options).strip():
            return os.path.expanduser(typed.strip("\"'"))  # noqa: PTH111  Path raises on an unknown user.
    if values["path"] and not files:
        with st.container(horizontal=True, vertical_alignment="center", gap="xsmall"):
            st.caption(f"Using {plain(Path(values['path']).name)}", width="stretch")
            st.button("Remove", f"{key}-remove", type="tertiary", on_click=lambda: values.update(path=None))
    path: str | None = values["path"]
    if path:
        check_file(path, visitor_id())
    return path


def offer_file(key: str, path: str | None) -> None:
    """Make a file the one that the input with this key stands for."""
    kept_values(f"file.{key}", path=None, typed="").update(path=path, typed="")


def _main_file(paths: list[Path], leading: Sequence[str]) -> str | None:
    kinds = ([path for path in paths if plain_suffix(path) == suffix] for suffix in leading)
    found = next(filter(None, kinds), paths)
    if len(found) > 1:
        raise InputError("Several files could be the one meant: upload one, or one table with its stacks.")
    return str(found[0]) if found else None
