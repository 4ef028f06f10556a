"""Uploaded files on disk, in a folder for each visitor and within a budget."""

import hashlib
import re
import shutil
import threading
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from orient_core.errors import InputError
from orient_core.io.opening import size_text
from orient_core.settings import PATH_SETTINGS
from orient_core.storage.saved_run import RUN_SUFFIX, read_header
from orient_ui.shell.classroom import history_home, is_classroom, uploads_home

LOCAL_BYTES, VISITOR_BYTES, CLASS_BYTES = 10 * 2**30, 2**29, 5 * 2**30
_MAX_NAME_BYTES = 200
_lock = threading.Lock()


def store_files(files: Sequence[tuple[str, bytes | memoryview]], visitor: str) -> list[Path]:
    """Write named contents into one folder, which the same files always get.

    The oldest uploads make room, unless a kept run needs them.
    """
    if not files:
        return []
    names = [_safe_name(name) for name, _ in files]
    if len(set(names)) < len(names):
        raise InputError("Two of the uploaded files have the same name: remove or rename one.")
    size, budget = sum(len(content) for _, content in files), VISITOR_BYTES if is_classroom() else LOCAL_BYTES
    if size > budget:
        raise InputError(
            f"The upload is {size_text(size)}, over the limit of {size_text(budget)}: send less."
        )
    digest = hashlib.sha256()
    for name, (_, content) in zip(names, files, strict=True):
        digest.update(name.encode() + b"\0" + hashlib.sha256(content).digest())
    folder = (uploads_home() / visitor / digest.hexdigest()[:16]).absolute()
    draft = folder.with_suffix(".part")
    with _lock:
        try:
            if not folder.is_dir():
                _make_room(f"{visitor}/*", budget - size)
                _make_room("*/*", (CLASS_BYTES if is_classroom() else LOCAL_BYTES) - size)
                draft.mkdir(parents=True, exist_ok=True)
                for name, (_, content) in zip(names, files, strict=True):
                    (draft / name).write_bytes(content)
                draft.rename(folder)
            folder.touch()
        except OSError as error:
            shutil.rmtree(draft, ignore_errors=True)
            raise InputError(f"Cannot store the upload ({error.strerror}): free some disk space.") from None
    return [folder / name for name in names]


def _safe_name(name: str) -> str:
    """The last part of a name, without what a file system refuses. A long one keeps its ending."""
    last = re.sub(r'[\x00-\x1f<>:"|?*]', "_", re.split(r"[/\\]", name)[-1])
    last = last.encode(errors="replace")[-_MAX_NAME_BYTES:].decode(errors="ignore")
    return last if last.strip(". ") else "upload"


def _make_room(pattern: str, keep_bytes: int) -> None:
    folders = [path for path in uploads_home().absolute().glob(pattern) if path.is_dir()]
    sizes = {folder: sum(file.stat().st_size for file in folder.iterdir()) for folder in folders}
    if sum(sizes.values()) <= keep_bytes:
        return
    needed = {folder for run in history_home().glob(f"*/kept/*{RUN_SUFFIX}") for folder in _folders_of(run)}
    keep_bytes -= sum(sizes.pop(folder, 0) for folder in needed)
    if keep_bytes < 0:
        raise InputError(
            "The upload does not fit beside the files that kept runs need: delete such a run in the history."
        )
    for folder in sorted(sizes, key=lambda path: -path.stat().st_mtime):
        keep_bytes -= sizes[folder]
        if keep_bytes < 0:
            shutil.rmtree(folder, ignore_errors=True)


def _folders_of(run: Path) -> set[Path]:
    """Those of a saved run's files, and of the runs that it added particles to."""
    folders: set[Path] = set()
    runs = [run]
    for each in runs:
        with suppress(InputError):
            settings = read_header(each).settings
            folders |= {Path(path).parent for name in PATH_SETTINGS for path in settings.paths(name)}
            runs += [Path(path) for path in settings.paths("onto") if Path(path) not in runs]
    return folders
