"""Uploaded files on disk, in a folder for each visitor and within a budget."""

import hashlib
import re
import shutil
import threading
from collections.abc import Sequence
from pathlib import Path

from orient_core.errors import InputError
from orient_core.io.opening import size_text
from orient_ui.shell.classroom import is_classroom, uploads_home

LOCAL_BYTES, VISITOR_BYTES, CLASS_BYTES = 10 * 2**30, 2**29, 5 * 2**30
_MAX_NAME_BYTES = 200
_lock = threading.Lock()


def store_files(files: Sequence[tuple[str, bytes | memoryview]], visitor: str) -> list[Path]:
    """Write named contents into one folder, which the same files always get. The oldest uploads make room."""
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
    folders = [path for path in uploads_home().glob(pattern) if path.is_dir()]
    for folder in sorted(folders, key=lambda path: -path.stat().st_mtime):
        keep_bytes -= sum(file.stat().st_size for file in folder.iterdir())
        if keep_bytes < 0:
            shutil.rmtree(folder, ignore_errors=True)
