"""A collection on disk. New files come first and `state.json` last, so a kill undoes only one step."""

import io
import time
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import msgspec
import numpy as np

from orient_core.analysis import Result
from orient_core.collect.ledger import Arrays, Fate, Ledger
from orient_core.collect.source import Arrival
from orient_core.collect.state import FORMAT, FORMAT_VERSION, State, Status
from orient_core.data import Array
from orient_core.errors import InputError
from orient_core.io.metadata import Metadata
from orient_core.io.opening import fingerprint, label
from orient_core.io.source import sample_rows
from orient_core.io.writing import finish_replacing, write_output
from orient_core.limits import MAX_REFINED_K, MIN_K
from orient_core.particles import DataSet, Particles
from orient_core.particles.data_set import DataFile
from orient_core.pipeline.adding import with_views
from orient_core.runtime.parallel import lazy
from orient_core.storage.saved_run import load_run, run_bytes

STATUS = "status.json"
STORE = "collection"
_STATE = "state.json"
_SUFFIXES = {"rows": "npz", "poses": "npz", "model": "olrun"}


class _Mark(msgspec.Struct):
    format: str
    format_version: int


def holds_collection(folder: Path) -> bool:
    return (folder / STORE / _STATE).is_file()


def read_state(folder: Path) -> State:
    if not holds_collection(folder):
        raise InputError(f"{label(folder)} holds no collection: give the --out folder of orientlab watch.")
    with _reading(folder):
        content = (folder / STORE / _STATE).read_bytes()
        mark = msgspec.json.decode(content, type=_Mark)
        if mark.format != FORMAT:
            raise ValueError(mark.format)
        if mark.format_version > FORMAT_VERSION:
            raise InputError(
                f"{label(folder)} was written by a newer OrientLab, in format {mark.format_version}; "
                f"this one reads up to {FORMAT_VERSION}. Upgrade OrientLab to open it."
            )
        return msgspec.json.decode(content, type=State)


@contextmanager
def _reading(folder: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, EOFError, ValueError, LookupError, TypeError, zipfile.BadZipFile, msgspec.DecodeError):
        raise InputError(
            f"The collection in {label(folder)} is damaged or cannot be read: follow into another folder."
        ) from None


class Store:
    """Anyone may read one. Only the follower that holds the folder changes and saves it."""

    def __init__(self, folder: Path, state: State | None = None) -> None:
        self.folder = folder
        self.state = state or read_state(folder)
        self._unsaved: dict[Path, bytes] = {}
        self._is_model_saved = True

    @classmethod
    def begin(cls, folder: Path, source: Path, options: dict[str, object]) -> "Store":
        return cls(folder, State(source=str(source), options=options, began=time.time()))

    @lazy
    def ledger(self) -> Ledger:
        state = self.state
        with _reading(self.folder):
            facts = [self._arrays("rows", serial, "facts")["facts"] for serial in state.rows]
            ledger = Ledger(facts, lambda place: self._arrays("rows", state.rows[place]))
            for start, stop in state.gone:
                ledger.present[start:stop] = False
            for serial in state.poses:
                stored = self._arrays("poses", serial, "seen", "fates")
                ledger.fates[stored["seen"]] = stored["fates"]
        return ledger

    @lazy
    def run(self) -> Result | None:
        """The model and its verdict, with the latest particles and an even `sample` of all."""
        if self.state.model is None:
            return None
        run = load_run(self._path("model", self.state.model))
        assert run.table is not None
        return replace(run, table=replace(run.table, metadata=None), created=None, versions={})

    @property
    def has_unsaved(self) -> bool:
        return bool(self._unsaved)

    @property
    def has_poses(self) -> bool:
        return len(self.ledger.having(Fate.KEPT, Fate.JUNK, Fate.MISFIT)) >= MIN_K

    def add_rows(self, arrival: Arrival) -> None:
        self.state.rows.append(self._hold("rows", self.ledger.add(arrival)))

    def add_poses(self, seen: Array, fates: Array, posed: Particles | None) -> None:
        self.ledger.fates[seen] = fates
        columns = posed.columns() if posed else {}
        self.state.poses.append(self._hold("poses", {"seen": seen, "fates": fates, **columns}))

    def set_run(self, run: Result | None) -> None:
        self.run = run
        self._is_model_saved = False

    def forget_poses(self) -> None:
        self.ledger.fates[:] = Fate.UNSEEN
        self.state.poses = []

    def save(self) -> None:
        """Raises `InputError` if the disk is full, and can then be called again."""
        state = self.state
        if not self._is_model_saved:
            state.model = None
            if self.run and self.run.table:
                state.model = state.serial = state.serial + 1
                table = replace(self.run.table, metadata=Metadata.blank(len(self.run.table)))
                content = run_bytes(replace(self.run, table=table, data=self._data({})))
                self._unsaved[self._path("model", state.model)] = content
            self._is_model_saved = True
        edges = np.flatnonzero(np.diff(self.ledger.present, prepend=True, append=True))
        state.gone = [(start, stop) for start, stop in edges.reshape(-1, 2).tolist()]
        with suppress(OSError):
            (self.folder / STORE).mkdir(exist_ok=True)
        last = {
            self.folder / STORE / _STATE: msgspec.json.encode(state),
            self.folder / STATUS: _status_bytes(state.status),
        }
        self._unsaved = {path: content for path, content in self._unsaved.items() if path not in last} | last
        for path in list(self._unsaved):
            write_output(path, self._unsaved[path])
            del self._unsaved[path]
        self._tidy()

    def whole_run(self) -> Result:
        """With every particle's row and pose, as `run` would give them."""
        run = self.run
        with _reading(self.folder):
            stored = [self._arrays("poses", serial) for serial in self.state.poses]
            parts = [
                Particles(**{name: column for name, column in each.items() if name not in ("seen", "fates")})
                for each in stored
                if "ids" in each
            ]
            table = Particles.concat(parts) if parts else None
            rows = np.flatnonzero(self.ledger.present[table.ids]) if table else np.zeros(0, int)
            if run is None or table is None or len(rows) < MIN_K:
                raise InputError("This collection has no poses yet: wait for its first search.")
            notes = run.notes
            if left := len(table) - len(rows):
                notes += (f"{left:,} particles have left their table. Only the maps still hold them.",)
            if len(rows) > MAX_REFINED_K:
                notes += (
                    f"The maps hold {len(rows):,} particles, and the tables the last {MAX_REFINED_K:,}.",
                )
            table = table.take(rows[-MAX_REFINED_K:])
            metadata = self.ledger.rows(table.ids)
        shown = np.isin(np.arange(len(table)), sample_rows(len(table), np.random.default_rng(0)))
        table = replace(table, metadata=metadata, sampled=None if shown.all() else shown)
        data = self._data({str(path): fingerprint(path) for path in metadata.stacks.values()})
        tilt = self.state.given_tilt
        run = replace(
            run, settings=run.settings.replace(stage_tilt=tilt), table=table, data=data, notes=notes
        )
        if not run.class_diagnoses or np.sum(table.classes == 1) < MIN_K:
            return run
        diagnosis = with_views(table, 1, run.model.maps[0], run.class_diagnoses[0], tilt)
        return replace(run, diagnosis=diagnosis, class_diagnoses=(diagnosis,))

    def mend(self) -> None:
        """Clear away what a killed follower left."""
        if (self.folder / STORE).is_dir():
            finish_replacing(self.folder / STORE)

    def _data(self, stacks: dict[str, str]) -> DataSet:
        mark = f"{self.state.began} {len(self.ledger)}"
        return DataSet((DataFile(self.state.source, len(self.ledger), mark),), stacks, self.folder)

    def _path(self, kind: str, serial: int) -> Path:
        return self.folder / STORE / f"{kind}-{serial:06}.{_SUFFIXES[kind]}"

    def _hold(self, kind: str, arrays: Arrays) -> int:
        self.state.serial += 1
        np.savez(stream := io.BytesIO(), allow_pickle=False, **arrays)
        self._unsaved[self._path(kind, self.state.serial)] = stream.getvalue()
        return self.state.serial

    def _arrays(self, kind: str, serial: int, *names: str) -> Arrays:
        path = self._path(kind, serial)
        with np.load(io.BytesIO(self._unsaved[path]) if path in self._unsaved else path) as stored:
            return {name: stored[name] for name in names or stored.files}

    def _tidy(self) -> None:
        """The model before the last stays, as a page may be about to read it."""
        used = {self._path("poses", serial).name for serial in self.state.poses}
        old = [path for path in (self.folder / STORE).glob("poses-*.npz") if path.name not in used]
        models = sorted((self.folder / STORE).glob("model-*.olrun"), key=lambda path: path.stem.zfill(20))
        models = [path for path in models if path != self._path("model", self.state.model or 0)]
        for path in (*old, *models[:-1]):
            with suppress(OSError):
                path.unlink()


def _status_bytes(status: Status) -> bytes:
    return msgspec.json.format(msgspec.json.encode(status), indent=1) + b"\n"
