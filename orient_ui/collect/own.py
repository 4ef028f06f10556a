"""Follow the particles of a real microscope, or look at what `orientlab watch` is writing."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import streamlit as st

from orient_core.collect.state import State
from orient_core.collect.store import STATUS, holds_collection, read_state
from orient_core.errors import InputError
from orient_core.io.opening import quoted
from orient_core.runtime.arguments import as_path
from orient_core.settings import FOLLOWER_SETTINGS, Settings
from orient_ui.collect import followers, screen
from orient_ui.jobs.work import explain
from orient_ui.report.status import status_rows
from orient_ui.shell.frame import write_address
from orient_ui.shell.messages import show_error
from orient_ui.shell.tab import poll_while
from orient_ui.shell.widgets import bound, kept_values, setting_input
from orient_ui.text import duration_text, plain

_INVITATION = (
    "Name a table of particles that RELION, Warp or cryoSPARC Live is writing, or a RELION Extract folder. "
    "The folder of a terminal's `orientlab watch` opens here too. Following goes on when this tab is closed."
)


def show_own() -> None:
    form = kept_values("collect.own", path="", out="", shown=None, address=None, error="")
    asked = st.query_params.get("folder")
    if asked and asked != form["address"]:
        form["shown"] = as_path(asked)
    known = [Path(each.out) for each in followers.listed()]
    form["shown"] = folder = form["shown"] or next(iter(known), None)
    form["address"] = str(folder or "")
    write_address({"folder": form["address"]})
    # Read once: a follower that ended between two readings would leave its Stop button for good.
    before = _outline(folder) if folder else (False, False)
    with st.sidebar:
        _show_form(form)
        if folder:
            options = list(dict.fromkeys([*known, folder]))
            hint = "Those that were followed or opened here."
            look = {"options": options, "format_func": _name, "help": hint}
            bound(st.selectbox, "Collection", form, "shown", "collect-shown", **look)
            _show_buttons(form, folder, *before)
    with st.container():
        if form["error"]:
            show_error(form["error"])
    if folder is None:
        st.info(_INVITATION, icon=":material/biotech:")
        return
    read_state(folder)
    poll_while(lambda: _outline(folder) == before, "collection", partial(_draw, folder), every=1.5)


def _show_form(form: dict[str, Any]) -> None:
    hint = "A growing table of particles, a RELION Extract folder, or the --out folder of orientlab watch."
    bound(
        st.text_input,
        "Table or folder",
        form,
        "path",
        "collect-path",
        help=hint,
        placeholder="Extract/job009",
    )
    given = kept_values("collect.options")
    with st.expander("Optics and results"):
        hint = "For status.json, the poses and the maps. It must lie outside the folder that is followed."
        look = {"help": hint, "placeholder": "OrientLab's own"}
        bound(st.text_input, "Folder for the results", form, "out", "collect-out", **look)
        for name in FOLLOWER_SETTINGS:
            setting_input(name, given, "collect")
    follow = partial(_attempt, form, partial(_follow, form, given))
    st.button(
        "Follow", "collect-follow", "That folder is only read.", follow, type="primary", width="stretch"
    )


def _show_buttons(form: dict[str, Any], folder: Path, is_active: bool, has_files: bool) -> None:

    def resume() -> None:
        followers.start(Path(read_state(folder).source), folder, {})

    def forget() -> None:
        followers.forget(folder)
        form["shown"] = None

    with st.container(horizontal=True):
        name, hint, act = ("Resume", "Follow it again from where it stopped.", resume)
        if is_active:
            name, hint, act = (
                "Stop",
                "Write its files, and follow no further.",
                partial(followers.stop, folder),
            )
        st.button(name, f"collect-{name.lower()}", hint, partial(_attempt, form, act), width="stretch")
        hint = "Take it off this list. Its folder stays."
        st.button(
            "Forget", help=hint, on_click=_attempt, args=(form, forget), disabled=is_active, width="stretch"
        )
    screen.show_downloads(folder, has_files)
    st.caption(f"Its results are in {plain(folder)}")


def _attempt(form: dict[str, Any], act: Callable[[], None]) -> None:
    form["error"] = ""
    try:
        act()
    except Exception as error:
        form["error"] = explain(error)


def _follow(form: dict[str, Any], given: dict[str, Any]) -> None:
    path, out = (text.strip().strip("\"'") for text in (form["path"], form["out"]))
    if not path:
        raise InputError("Type the table or the folder to follow first.")
    source = as_path(path).absolute()
    if holds_collection(source):
        folder = source
        if not any(each.out == str(folder) for each in followers.listed()):
            followers.remember(folder, False)
    else:
        if not source.parent.exists():
            raise InputError(f"There is no folder {quoted(source.parent)}: check its name.")
        folder = as_path(out).absolute() if out else followers.usual_folder(source)
        own = followers.running(folder)
        if not (own and own.is_active and Path(read_state(folder).source) == source):
            followers.start(source, folder, Settings.from_mapping(given).changed())
    form["shown"] = folder


def _name(folder: Path) -> str:
    try:
        return "/".join(Path(read_state(folder).source).parts[-2:]) + f" ({folder.name})"
    except InputError:
        return folder.name


def _outline(folder: Path) -> tuple[bool, bool]:
    """What the side bar depends on: whether this server follows it, and whether it has files to give."""
    own = followers.running(folder)
    try:
        return bool(own and own.is_active), bool(read_state(folder).poses)
    except InputError:
        return False, False


def _draw(folder: Path) -> None:
    state = read_state(folder)
    own = followers.running(folder)
    with st.container():
        if own and own.trouble:
            show_error(own.trouble)
    with st.container(key="collect"):
        screen.show_advice(state.status)
        screen.show_figures(status_rows(state.status))
        screen.show_panels(folder, state)
        screen.show_trends(folder, state, by_time=True)
        st.container(key="collect-doing").caption(_doing(folder, state, bool(own and own.is_active)))
        screen.show_troubles(state.status)


def _doing(folder: Path, state: State, is_own: bool) -> str:
    if is_own:
        return f"Following. {plain(state.status.doing or 'Writing the files')}…"
    if not state.status.doing:
        return "This collection is not being followed."
    age = duration_text(time.time() - (folder / STATUS).stat().st_mtime)
    return f"Another program wrote this {age} ago: {plain(state.status.doing.lower())}."
