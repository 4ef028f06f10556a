"""The history on disk: saved runs in `recent/` and `kept/`, in a folder for each visitor.

The files are the only state, and each change is one rename, so a crash cannot leave it inconsistent.
"""

import hashlib
import logging
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

from orient_core.analysis.result import Result
from orient_core.errors import InputError
from orient_core.io.opening import size_text
from orient_core.io.writing import write_output
from orient_core.settings import identifying
from orient_core.storage.fields import RunHeader
from orient_core.storage.saved_run import RUN_SUFFIX, load_run, read_header, renamed_run, run_bytes
from orient_ui.shell.classroom import history_home, is_classroom

LOCAL_BYTES, VISITOR_BYTES, CLASS_BYTES = 500 * 2**20, 50 * 2**20, 2 * 2**30
MAX_RECENT = 200

_lock = threading.RLock()


@dataclass(frozen=True)
class Entry:
    path: Path
    size: int
    header: RunHeader

    @property
    def id(self) -> str:
        return self.path.stem

    @property
    def kept(self) -> bool:
        return self.path.parent.name == "kept"


def run_id(result: Result) -> str:
    """The same for a run that is repeated, cut, or saved and opened again. Each hand has its own."""
    assert result.rotations is not None
    settings = identifying(result.settings.to_dict() | {"cut": None})
    values = ", ".join(f"{name}={value!r}" for name, value in settings.items())
    text = f"(Settings({values}), {len(result.trace)})".encode()
    return hashlib.sha256(text + result.rotations.astype("<f8").tobytes()).hexdigest()[:20]


def record_run(visitor: str, result: Result) -> None:
    """Add a run that has poses. A history that cannot be written must not fail the run."""
    if result.rotations is None or not result.trace:
        return
    try:
        History(visitor).add(result)
    except InputError as error:
        logging.getLogger("orientlab").warning("The run was not added to the history: %s", error)


def record_choice(visitor: str, result: Result) -> None:
    """A new cut goes into the run's copy in the history. The other hand is another run there."""
    try:
        if not History(visitor).replace(result):
            History(visitor).add(replace(result, created=None))
    except InputError as error:
        logging.getLogger("orientlab").warning("The history lacks the run's latest choice: %s", error)


class History:
    """The oldest runs that are not kept make room for new ones. A kept run leaves only by `delete`."""

    def __init__(self, visitor: str) -> None:
        self._root = history_home()
        self._folder = self._root / visitor
        self.budget = VISITOR_BYTES if is_classroom() else LOCAL_BYTES

    def entries(self) -> tuple[list[Entry], list[str]]:
        """The runs, newest first, and a message for each file that cannot be read."""
        entries, faults = [], []
        for path, status in _files(self._folder, "*"):
            try:
                entries.append(Entry(path, status.st_size, _header(path, status.st_ino, status.st_ctime_ns)))
            except InputError as error:
                faults.append(str(error))
        return entries, faults

    def add(self, result: Result) -> str:
        return self._store(run_id(result), run_bytes(result))

    def replace(self, result: Result) -> bool:
        """Under its name, date and place in the list. Returns whether the history has the run."""
        with _changing():
            if entry := self._find(run_id(result)):
                dated = replace(result, created=entry.header.created)
                _rewrite(entry.path, run_bytes(dated, entry.header.name))
        return entry is not None

    def load(self, identity: str) -> Result | None:
        entry = self._find(identity)
        return load_run(entry.path) if entry else None

    def add_file(self, content: bytes, file_name: str) -> str:
        """Add a saved run, once it has proved readable. One that has a name is kept."""
        with _changing():
            identity = self._store(run_id(load_run(content, file_name)), content)
            name = read_header(content).name
            if name and (entry := self._find(identity)) and not (entry.kept and entry.header.name):
                self.rename(entry, name)
        return identity

    def keep(self, entry: Entry, kept: bool) -> Path:
        target = self._folder / ("kept" if kept else "recent") / entry.path.name
        with _changing():
            target.parent.mkdir(exist_ok=True)
            return entry.path.replace(target)

    def rename(self, entry: Entry, name: str) -> None:
        """Naming a run keeps it too."""
        with _changing():
            path = self.keep(entry, True) if name.strip() else entry.path
            _rewrite(path, renamed_run(path, name))

    def delete(self, entry: Entry) -> None:
        with _changing():
            entry.path.unlink(missing_ok=True)

    def _find(self, identity: str) -> Entry | None:
        return next((entry for entry in self.entries()[0] if entry.id == identity), None)

    def _store(self, identity: str, content: bytes) -> str:
        recent, kept = (self._folder / kind / f"{identity}{RUN_SUFFIX}" for kind in ("recent", "kept"))
        with _changing():
            if kept.exists():
                os.utime(kept)
                return identity
            _make_room(self._folder, "", self.budget, len(content), MAX_RECENT - 1, recent)
            if is_classroom():
                _make_room(self._root, "*/", CLASS_BYTES, len(content), None, recent)
            recent.parent.mkdir(parents=True, exist_ok=True)
            write_output(recent, content)
        return identity


def _rewrite(path: Path, content: bytes) -> None:
    status = path.stat()
    write_output(path, content)
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))


def _make_room(folder: Path, below: str, budget: int, size: int, count: int | None, replaced: Path) -> None:
    """Drop the oldest recent runs until `size` more bytes fit and at most `count` are left."""
    room = budget - size - sum(status.st_size for _, status in _files(folder, f"{below}kept"))
    if room < 0:
        raise InputError(
            f"A run of {size_text(size)} does not fit beside the kept ones in the history's "
            f"{size_text(budget)}: download some and delete them."
        )
    others = [(path, status) for path, status in _files(folder, f"{below}recent") if path != replaced]
    for place, (path, status) in enumerate(others):
        room -= status.st_size
        if room < 0 or (count is not None and place >= count):
            path.unlink(missing_ok=True)


def _files(folder: Path, kind: str) -> list[tuple[Path, os.stat_result]]:
    """Newest first."""
    found = []
    for path in folder.glob(f"{kind}/*{RUN_SUFFIX}"):
        with suppress(OSError):
            found.append((path, path.stat()))
    return sorted(found, key=lambda item: -item[1].st_mtime_ns)


@lru_cache(maxsize=4096)
def _header(path: Path, inode: int, changed_ns: int) -> RunHeader:
    return read_header(path)


@contextmanager
def _changing() -> Iterator[None]:
    with _lock:
        try:
            yield
        except FileNotFoundError:
            raise InputError(
                "That run was moved or dropped meanwhile: look for it in the list again."
            ) from None
        except OSError as error:
            raise InputError(f"Cannot write the history ({error.strerror}): free some disk space.") from None
