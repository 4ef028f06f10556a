"""Ask for a file, which may come with others that it names."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import streamlit as st

from orient_core.errors import InputError
from orient_core.io import POSE_SUFFIXES
from orient_core.io.opening import open_input, plain_suffix
from orient_core.io.stacks import STACK_SUFFIXES
from orient_core.io.tables import TABLE_SUFFIXES
from orient_core.settings import file_names
from orient_ui.shell.classroom import check_file, is_classroom, uploads_home
from orient_ui.shell.messages import show_error
from orient_ui.shell.visitor import save_uploads, visitor_id
from orient_ui.shell.widgets import bound, kept_values
from orient_ui.text import plain

_SEARCHED_BYTES = 2**28
"""So much of a table is searched for the name of a stack."""


def file_input(
    label: str,
    key: str,
    leading: Sequence[str],
    hint: str,
    *,
    several: bool = False,
    on_change: Callable[[str | None], None] | None = None,
) -> str | None:
    """The path of an upload or, outside a classroom, of a local file. It outlives a change of page.

    Of several uploads, the one whose suffix comes first in `leading` is meant; the rest lie beside it.
    A later upload joins them if a table names a stack of the other, and otherwise takes their place.
    With `several`, all files of that kind are meant, and their paths take a line each.
    """
    values = _values(key)
    # A new key empties the widget, so that it holds only the latest upload.
    upload_key = f"{key}-files-{values['uploads']}"

    def take(path: str | None, typed: str = "") -> None:
        values.update(path=path, typed=typed, error=None)
        if on_change:
            on_change(path)

    def take_upload() -> None:
        if files := st.session_state.get(upload_key):
            values["uploads"] += 1
            try:
                take(_stored(files, values["path"], leading, several))
            except InputError as error:
                values["error"] = str(error)

    def take_typed() -> None:
        take(_typed_paths(values["typed"], several) or None, values["typed"])

    with st.container(key=f"{key}-upload"):
        st.file_uploader(label, accept_multiple_files=True, key=upload_key, help=hint, on_change=take_upload)
    if not is_classroom():
        about = "Nothing is copied, and a table finds its stacks in its project folder. Best for large files."
        options = {
            "placeholder": "or paths on this computer, with ; between them"
            if several
            else "or a path on this computer",
            "label_visibility": "collapsed",
            "help": about,
        }
        bound(
            st.text_input, f"{label}: path", values, "typed", f"{key}-path", on_change=take_typed, **options
        )
    path: str | None = values["path"]
    with st.container():
        if values["error"]:
            show_error(values["error"])
    with st.container():
        if path:
            _show_name(key, path, take)
    for each in path.split("\n") if path else ():
        check_file(each, visitor_id())
    return path


def bound_file_input(label: str, key: str, hint: str, path: str | None, **options: Any) -> None:
    """An input of particles or poses, for a `path` that `on_change` keeps, and that code may change too."""
    if _values(key)["path"] != path:
        offer_file(key, path)
    file_input(label, key, POSE_SUFFIXES, hint, **options)


def offer_file(key: str, path: str | None) -> None:
    """Make a file the one that the input with this key stands for."""
    _values(key).update(path=path, typed="", error=None)


def _values(key: str) -> dict[str, Any]:
    return kept_values(f"file.{key}", path=None, typed="", error=None, uploads=0)


def _typed_paths(text: str, several: bool) -> str:
    def clean(part: str) -> str:
        return os.path.expanduser(part.strip().strip("\"'"))  # noqa: PTH111  Path raises on an unknown user.

    is_one = not several or os.path.exists(clean(text))  # noqa: PTH110  Path raises on a long name.
    return clean(text) if is_one else "\n".join(filter(None, map(clean, text.split(";"))))


def _show_name(key: str, path: str, take: Callable[[None], None]) -> None:
    paths = tuple(path.split("\n"))
    others = len(_given_together(path)) - len(paths)
    more = "" if others < 1 else " and 1 more file" if others == 1 else f" and {others:,} more files"
    with st.container(horizontal=True, vertical_alignment="center", gap="xsmall", wrap=False):
        st.caption(f"Using **{plain(file_names(paths))}**{more}", width="stretch")
        st.button("Remove", f"{key}-remove", type="tertiary", on_click=take, args=(None,))


def _given_together(path: str | None) -> list[Path]:
    """The file, with those that were uploaded with it. Empty if it has gone, or is another's."""
    if path is None:
        return []
    file = Path(path.partition("\n")[0])
    try:
        check_file(str(file), visitor_id())
        if file.is_relative_to(uploads_home().absolute()):
            return sorted(file.parent.iterdir())
        return [file] if file.is_file() else []
    except (InputError, OSError):
        return []


def _stored(files: Sequence[Any], before: str | None, leading: Sequence[str], several: bool) -> str:
    """The main file, once these uploads are in."""
    earlier = _given_together(before)
    new = save_uploads(files)
    if _belong_together(earlier, new):
        new = save_uploads(files, beside=earlier)
    # cryoSPARC's passthrough file only adds columns to another.
    wanted = [path for path in new if not _is_passthrough(path)] or new
    kinds = ([path for path in wanted if plain_suffix(path) == suffix] for suffix in leading)
    found = next(filter(None, kinds), wanted)
    if len(found) > 1 and not (several and all(plain_suffix(path) in STACK_SUFFIXES for path in found)):
        raise InputError("Several files could be the one meant: upload one, or one table with its stacks.")
    return "\n".join(map(str, found))


def _belong_together(earlier: list[Path], new: list[Path]) -> bool:
    """A second table never gets the stacks of the first, though they may have the names that it asks for."""
    old_tables = _tables(earlier)
    new_tables = _tables(new)
    if not old_tables:
        return any(_needs(table, earlier) for table in new_tables)
    if new_tables:
        return any(_needs(table, new_tables) for table in old_tables if plain_suffix(table) == ".csg")
    # The names of the stacks may be in the passthrough file.
    return any(_needs(table, new) for table in earlier if plain_suffix(table) in TABLE_SUFFIXES)


def _tables(paths: list[Path]) -> list[Path]:
    return [path for path in paths if plain_suffix(path) in TABLE_SUFFIXES and not _is_passthrough(path)]


def _needs(table: Path, others: list[Path]) -> bool:
    """Whether the table names one of them, or shares its name as cisTEM's do with their stack."""
    try:
        with open_input(table) as stream:
            content = stream.read(_SEARCHED_BYTES)
    except InputError:
        return False
    is_cryosparc = plain_suffix(table) == ".cs"
    return any(
        os.fsencode(other.name.removesuffix(".gz").removesuffix(".bz2")) in content
        or other.name.partition(".")[0] == table.name.partition(".")[0]
        or (is_cryosparc and _is_passthrough(other))
        for other in others
    )


def _is_passthrough(path: Path) -> bool:
    return plain_suffix(path) == ".cs" and "passthrough" in path.name.lower()
