"""Who is looking, and what they may run and upload."""

import hashlib
import re
import secrets
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import streamlit as st

from orient_core.settings import Settings
from orient_ui.shell.classroom import check_settings, is_classroom
from orient_ui.shell.uploads import store_files

_COOKIE = "orientlab_visitor"


def visitor_id() -> str:
    """A name for the visitor's folders that outlasts a reload and a restart; `local` outside a classroom.

    It is a hash of the secret in their cookie, so a path that shows it gives nobody their access.
    """
    return hashlib.sha256(_secret().encode()).hexdigest()[:24] if is_classroom() else "local"


def new_cookie() -> str | None:
    """The cookie that a classroom's visitor still has to be given."""
    is_new = is_classroom() and st.context.cookies.get(_COOKIE) != _secret()
    return f"{_COOKIE}={_secret()}" if is_new else None


def check_allowed(settings: Settings) -> Settings:
    """The guard that the settings of every job pass. Raises `InputError`."""
    check_settings(settings, visitor_id())
    return settings


def save_uploads(files: Sequence[Any], beside: Sequence[Path] = ()) -> list[Path]:
    """Put uploaded files side by side in a folder of the visitor's own. Cheap to repeat on each rerun.

    Copies of the files `beside` go there too, unless an upload has the same name.
    """
    known = st.session_state.setdefault("visitor.uploads", {})
    key = (*(file.file_id for file in files), *beside)
    if key not in known or not all(path.exists() for path in known[key]):
        names = {file.name for file in files}
        earlier = [(path.name, path.read_bytes()) for path in beside if path.name not in names]
        known[key] = store_files([*earlier, *((file.name, file.getbuffer()) for file in files)], visitor_id())
    return list(known[key])


def _secret() -> str:
    if "visitor.secret" not in st.session_state:
        given = str(st.context.cookies.get(_COOKIE, ""))
        st.session_state["visitor.secret"] = (
            given if re.fullmatch(r"[0-9a-f]{64}", given) else secrets.token_hex(32)
        )
    return str(st.session_state["visitor.secret"])
