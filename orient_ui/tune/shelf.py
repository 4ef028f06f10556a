"""A visitor's sweeps on disk. Each has a folder that `orientlab sweep` can go on with.

Beside sweep.toml and results.csv, page.json holds its name and whether it should be running.
"""

import json
import re
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import lru_cache
from pathlib import Path
from typing import Any

from orient_core.errors import InputError
from orient_core.io.text import decode
from orient_core.io.writing import write_output
from orient_core.runtime.resources import data_home
from orient_core.storage.fields import clean_name
from orient_core.sweep import Sweep, read_results, sweep_text
from orient_core.sweep.searching import rows_of
from orient_core.sweep.store import RESULTS
from orient_core.sweep.toml_file import parse_sweep
from orient_ui.shell.classroom import is_classroom
from orient_ui.tune.results import Results

VISITOR_SWEEPS, CLASS_SWEEPS = 20, 5000
_PLAN, _STATE = "sweep.toml", "page.json"
_MISSING = (
    "There is no such sweep here. It was deleted, or its link is another visitor's or another server's."
)


@dataclass(frozen=True)
class Stored:
    folder: Path

    @property
    def id(self) -> str:
        return self.folder.name

    @property
    def sweep(self) -> Sweep:
        with _disk_errors():
            return _parsed(decode((self.folder / _PLAN).read_bytes()))

    @property
    def changed(self) -> datetime:
        with _disk_errors():
            return datetime.fromtimestamp((self.folder / _PLAN).stat().st_mtime, UTC)

    @property
    def name(self) -> str:
        return clean_name(str(self._state().get("name", "")))

    @property
    def wanted(self) -> bool:
        """It was started, and has neither ended nor been stopped."""
        return self._state().get("wanted") is True

    @property
    def finished(self) -> bool:
        """Its last job ran to the end, here or on the command line."""
        results = self.results()
        return self._state().get("finished") is True or (
            len(results.rows) >= results.total and not results.minimise
        )

    def results(self) -> Results:
        path = self.folder / RESULTS
        with _disk_errors():
            version = path.stat().st_ctime_ns if path.exists() else None
            return _results(path, version, sweep_text(self.sweep))

    def plan(self, sweep: Sweep) -> None:
        write_output(self.folder / _PLAN, sweep_text(sweep).encode(errors="replace"))

    def note(self, **changes: Any) -> None:
        write_output(self.folder / _STATE, json.dumps(self._state() | changes).encode())

    def delete(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)

    def _state(self) -> dict[str, Any]:
        with suppress(OSError, ValueError, TypeError):
            return dict(json.loads((self.folder / _STATE).read_bytes()))
        return {}


class Shelf:
    """In a classroom the oldest sweeps without a name make room. Elsewhere none is ever dropped."""

    def __init__(self, visitor: str) -> None:
        self._root = data_home() / "sweeps"
        self._folder = self._root / visitor

    def all(self) -> list[Stored]:
        """The one that was started last comes first."""
        return _listed(self._folder, "")

    def find(self, identity: str) -> Stored:
        if not re.fullmatch(r"[0-9a-f]{12}", identity) or not (self._folder / identity / _PLAN).is_file():
            raise InputError(_MISSING)
        return Stored(self._folder / identity)

    def add(self, sweep: Sweep) -> Stored:
        if is_classroom():
            _make_room(self.all(), VISITOR_SWEEPS)
            _make_room(_listed(self._root, "*/"), CLASS_SWEEPS)
        stored = Stored(self._folder / secrets.token_hex(6))
        with _disk_errors():
            stored.folder.mkdir(parents=True)
        stored.plan(sweep)
        return stored


def _listed(folder: Path, below: str) -> list[Stored]:
    found = []
    for path in folder.glob(f"{below}*/{_PLAN}"):
        with suppress(OSError):
            found.append((path.stat().st_mtime_ns, path.parent))
    return [Stored(path) for _, path in sorted(found, reverse=True)]


def _make_room(sweeps: list[Stored], most: int) -> None:
    if (excess := len(sweeps) + 1 - most) > 0:
        unnamed = [each for each in reversed(sweeps) if not each.name]
        if len(unnamed) < excess:
            raise InputError(f"A shared server keeps {most:,} sweeps, and all have a name: delete one.")
        for each in unnamed[:excess]:
            each.delete()


@lru_cache(maxsize=256)
def _parsed(text: str) -> Sweep:
    return parse_sweep(text, "The stored sweep")


@lru_cache(maxsize=32)
def _results(path: Path, version: int | None, text: str) -> Results:
    sweep = _parsed(text)
    return Results.awaiting(sweep).with_rows(
        rows_of(sweep, read_results(path.read_bytes())[0]) if version else ()
    )


@contextmanager
def _disk_errors() -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise InputError(_MISSING) from None
    except OSError as error:
        raise InputError(f"Cannot use the stored sweeps ({error.strerror}): free some disk space.") from None
