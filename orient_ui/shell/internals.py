"""Every use of Streamlit's internals. Where a release lacks one, the app logs so and goes on without."""

import asyncio
import logging
import runpy
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from orient_ui.shell.classroom import UPLOAD_MEMORY_BYTES

_SOCKET = "streamlit.web.server.starlette.starlette_websocket:StarletteSessionClient"
# What each internal gives, for the log.
INTERNALS = {
    "streamlit.net_util:get_external_ip": "the server's address is never looked up",
    "streamlit.net_util:get_internal_ip": "the server's address is never looked up",
    "streamlit.web.bootstrap:load_config_options": "the server warms up before its first visitor",
    "streamlit.web.bootstrap:run": "the server warms up before its first visitor",
    "streamlit.runtime:exists": "closed tabs and old uploads are cleared early",
    "streamlit.runtime:get_instance": "closed tabs and old uploads are cleared early",
    "streamlit.runtime.scriptrunner:get_script_run_ctx": "closed tabs are noticed, and no click is lost",
    "streamlit.runtime.state:SafeSessionState.on_script_will_rerun": "no click is lost on pages that poll",
    "streamlit.runtime:SessionClientDisconnectedError": "a visitor who was dropped connects again",
    _SOCKET: "a visitor who was dropped connects again",
}
_RERUN_CHECK = "_yield_callback"
_TRY_AGAIN_LATER = 1013


def skip_address_lookup() -> None:
    """Streamlit asks outside hosts for this machine's address when a request comes from another origin."""
    for name in ("get_external_ip", "get_internal_ip"):
        if _find(f"streamlit.net_util:{name}"):
            setattr(resolve_name("streamlit.net_util"), name, lambda: None)


def serve(script: Path, options: dict[str, Any], prepare: Callable[[], object]) -> None:
    """Serve until interrupted. `prepare` runs first, and sees the options where Streamlit allows that."""
    load, run = (_find(f"streamlit.web.bootstrap:{name}") for name in ("load_config_options", "run"))
    if load and run:
        load(options)
        prepare()
        run(str(script), False, [], options)
        return
    prepare()
    # The command line takes lists as repeated flags.
    listed = {name: value if isinstance(value, list) else [value] for name, value in options.items()}
    flags = [f"--{name}={value}" for name, values in listed.items() for value in values]
    sys.argv = ["streamlit", "run", str(script), *flags]
    runpy.run_module("streamlit", run_name="__main__")


def tab_watcher() -> Callable[[], bool]:
    """Tells whether this tab is still connected. Polls can't: another page or a hidden tab makes none."""
    is_active, tab = getattr(_server(), "is_active_session", None), getattr(_context(), "session_id", None)
    return partial(is_active, tab) if is_active and tab else lambda: True


def went_back_or_forward() -> bool:
    """Whether the browser's Back or Forward started this run.

    A changed address cannot tell: a click that was made before the new address arrived brings the old one.
    """
    return bool(getattr(_context(), "is_history_navigation", False))


def free_uploads() -> None:
    """Streamlit holds each upload in memory until its tab closes, though runs read our copy on disk."""
    store = getattr(_server(), "uploaded_file_mgr", None)
    if hasattr(store, "file_storage") and hasattr(store, "remove_file"):
        forget_uploads(store)


def forget_uploads(store: Any, keep_bytes: int = UPLOAD_MEMORY_BYTES) -> None:
    files = [(tab, file) for tab, held in list(store.file_storage.items()) for file in list(held.values())]
    for tab, file in reversed(files):
        keep_bytes -= len(file.data)
        if keep_bytes < 0:
            store.remove_file(tab, file.file_id)


@contextmanager
def uninterrupted(state: Any = None) -> Iterator[None]:
    """Let a block, or a decorated function, use the session state to its end.

    When a new rerun is waiting, Streamlit ends the current one at the next use of `st.session_state`. It does
    so inside callbacks too, and never calls them again, so pages that poll would lose edits and clicks.
    """
    fields = getattr(getattr(_context(), "session_state", None) if state is None else state, "__dict__", {})
    if _RERUN_CHECK not in fields:
        yield
        return
    check, fields[_RERUN_CHECK] = fields[_RERUN_CHECK], lambda: None
    try:
        yield
    finally:
        fields[_RERUN_CHECK] = check


@cache
def protect_callbacks() -> None:
    """Make every widget callback in this process uninterrupted."""
    if dispatch := _find("streamlit.runtime.state:SafeSessionState.on_script_will_rerun"):

        def dispatch_whole(state: Any, *args: Any, **kwargs: Any) -> None:
            with uninterrupted(state):
                dispatch(state, *args, **kwargs)

        resolve_name("streamlit.runtime.state:SafeSessionState").on_script_will_rerun = dispatch_whole


@cache
def close_dropped_sockets() -> None:
    """Streamlit drops a visitor who lags too far, but leaves their socket open: the page is then dead.

    A browser whose socket is closed connects again, and finds its tab as it was.
    """
    client_class = _find(_SOCKET)
    dropped = _find("streamlit.runtime:SessionClientDisconnectedError")
    if not (client_class and dropped):
        return
    write = client_class.write_forward_msg

    async def close(client: Any) -> None:
        await client.aclose()
        # The browser may have closed it first.
        with suppress(Exception):
            await client._websocket.close(_TRY_AGAIN_LATER)

    def write_or_close(client: Any, message: Any) -> None:
        try:
            write(client, message)
        except dropped:
            if not hasattr(client, "closing"):
                client.closing = asyncio.create_task(close(client))
            raise

    client_class.write_forward_msg = write_or_close


def _server() -> Any:
    exists, instance = _find("streamlit.runtime:exists"), _find("streamlit.runtime:get_instance")
    return instance() if exists and instance and exists() else None


def _context() -> Any:
    get = _find("streamlit.runtime.scriptrunner:get_script_run_ctx")
    return get and get(suppress_warning=True)


def _find(name: str) -> Any:
    try:
        return resolve_name(name)
    except (ImportError, AttributeError):
        _report(name)
        return None


@cache
def _report(name: str) -> None:
    logging.getLogger("orientlab").warning("This Streamlit has no %s, by which %s.", name, INTERNALS[name])
