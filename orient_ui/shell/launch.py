"""Start the app's server, from a checkout or an installed package."""

import gc
import inspect
import os
import socket
import sys
import tomllib
import webbrowser
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

from orient_core.errors import InputError
from orient_core.runtime.arguments import as_path
from orient_ui.site import SITE, is_loopback

DEFAULT_PORT = 8501


def launch(port: int | None, host: str, maps: Path | None, open_browser: bool) -> None:
    """Serve until interrupted. A host that others can reach makes it a classroom."""
    if maps is not None:
        if not as_path(maps).is_dir():
            raise InputError(f"--maps must be a folder of map files, and {str(maps)!r} is none.")
        os.environ["ORIENTLAB_MAPS"] = str(as_path(maps).absolute())
    if not is_loopback(host):
        os.environ["ORIENTLAB_CLASSROOM"] = "1"
    port = free_port(host, port)

    from orient_ui.shell.internals import serve, skip_address_lookup

    skip_address_lookup()
    serve(SITE / "app.py", server_options(host, port), lambda: _prepare(host, port, open_browser))


def _prepare(host: str, port: int, open_browser: bool) -> None:
    from orient_ui.shell.classroom import is_classroom
    from orient_ui.shell.server import manager

    manager()
    # What the first page would otherwise wait for.
    import_module("orient_ui.lab.page")
    inspect.stack()  # Streamlit does this for its first element, and the first call lists every module.
    gc.freeze()
    everywhere = host in ("0.0.0.0", "::")
    url = _url("localhost" if everywhere else host, port)
    print(f"OrientLab is at {url} (Ctrl+C stops it)", file=sys.stderr, flush=True)
    if is_classroom():
        shared = _url(socket.gethostname(), port) if everywhere else url
        print(f"Classroom mode: give the class {shared}", file=sys.stderr, flush=True)
    if open_browser:
        manager().once(
            lambda: _is_listening("localhost" if everywhere else host, port), lambda: webbrowser.open(url)
        )


def server_options(host: str, port: int) -> dict[str, Any]:
    """The shipped configuration as flags, which outrank any other that Streamlit finds."""
    from orient_ui.shell.classroom import UPLOAD_MEGABYTES, is_classroom

    options = dict(_flatten(tomllib.loads((SITE / ".streamlit" / "config.toml").read_text(encoding="utf-8"))))
    options |= {"server.address": host, "server.port": port, "logger.hideWelcomeMessage": True}
    options |= {"logger.level": "error", "global.developmentMode": False}
    return options | ({"server.maxUploadSize": UPLOAD_MEGABYTES} if is_classroom() else {})


def free_port(host: str, wanted: int | None) -> int:
    """The wanted port, or else the first free one from the usual."""
    for port in [wanted] if wanted else range(DEFAULT_PORT, DEFAULT_PORT + 50):
        try:
            socket.create_server(
                (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
            ).close()
        except (OSError, UnicodeError, TypeError) as error:
            number = getattr(error, "errno", None) or 0
            reason = os.strerror(number) if number > 0 else "no such host"
        else:
            return port
    raise InputError(f"Cannot serve on {host!r}, port {port} ({reason}): give another --port or --host.")


def _is_listening(host: str, port: int) -> bool:
    try:
        socket.create_connection((host, port), timeout=1).close()
    except OSError:
        return False
    return True


def _url(host: str, port: int) -> str:
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def _flatten(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
