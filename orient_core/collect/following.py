"""Follow for a whole night: the folder and its lock, the pace, a full disk, and the run's files."""

import math
import os
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from orient_core.analysis import Result
from orient_core.collect.follower import Follower
from orient_core.collect.state import Status
from orient_core.collect.store import STATUS, STORE, Store, holds_collection
from orient_core.errors import InputError, Stopped
from orient_core.io.opening import label, quoted
from orient_core.io.tables import is_table
from orient_core.runtime.arguments import as_path
from orient_core.runtime.control import Control
from orient_core.settings import FOLLOWER_SETTINGS, Settings
from orient_core.settings.specs import Number
from orient_core.storage.folder import OUTPUTS, holding, write_run

Export = Callable[[Path, Result], object]

_POLL_SECONDS = 0.5
_NAP_SECONDS = 0.05
# Each step saves the maps, so a long collection rests between steps and takes larger batches.
_PARTICLES_PER_RESTED_SECOND = 2000
_LONGEST_REST_SECONDS = 30
# The files of a run take longer the more particles they have. They are written at this growth,
_EXPORT_GROWTH = 1.5
# or in a pause, if the last ones are so many times older than they took to write.
_EXPORT_PATIENCE = 20
_PAUSE_SECONDS = 5


def follow(
    path: str | Path,
    out: str | Path,
    *,
    until_idle: float | str | None = None,
    control: Control | None = None,
    on_status: Callable[[Status], object] = lambda status: None,
    on_trouble: Callable[[str], object] = lambda message: None,
    export: Export = write_run,
    **options: Any,
) -> Status:
    """Until nothing has come for `until_idle` seconds, or else until the control is stopped.

    `on_trouble` hears why nothing can be saved for now, and gets an empty message once that is over.
    """
    idle = Number("", "", 0, 1e9, optional=True).parse("until_idle", until_idle)
    control = control or Control()
    with opened(as_path(path), as_path(out, "out"), options) as store:
        night = _Night(store, control, on_status, on_trouble, export)
        with suppress(Stopped):
            night.follow(math.inf if idle is None else idle)
        night.end()
        if not (control.stopped or len(store.ledger) or night.follower.source.has_tables):
            raise InputError(
                f"No table of particles has appeared at {quoted(path)}: check its name and folder."
            )
        return store.state.status


@contextmanager
def opened(path: Path, out: Path, options: Mapping[str, Any]) -> Iterator[Store]:
    """The collection in a folder, new or resumed, which nothing else can write meanwhile."""
    if unknown := [name for name in options if name not in FOLLOWER_SETTINGS]:
        raise InputError(
            f"A follower has no setting {quoted(unknown[0])}: it takes {', '.join(FOLLOWER_SETTINGS)}."
        )
    given = {name: value for name, value in options.items() if value is not None}
    parsed = Settings(**given).to_dict()
    given = {name: parsed[name] for name in given}
    path = Path(os.path.abspath(path))  # noqa: PTH100  Links stay, as the stacks are sought from there.
    _check_places(path, out)
    with holding(out):
        store = Store(out) if holds_collection(out) else _begin(path, out)
        state = store.state
        if not state.rows:
            state.source = str(path)
            state.options |= given
        if Path(state.source).resolve() != path.resolve():
            raise InputError(
                f"{label(out)} follows {state.source}: choose another folder for this collection."
            )
        kept = Settings(**state.options).to_dict()
        if changed := [name for name, value in given.items() if kept[name] != value]:
            raise InputError(
                f"The collection in {label(out)} began with another {changed[0]}: leave it out to go on, "
                "or choose another folder."
            )
        store.mend()
        yield store


def _check_places(path: Path, out: Path) -> None:
    try:
        is_folder = path.is_dir()
        is_inside = out.resolve().is_relative_to(path.resolve()) or (
            not is_folder and out.resolve() == path.parent.resolve()
        )
    except (OSError, ValueError, RuntimeError):
        raise InputError(f"{label(path)} cannot be followed into {label(out)}: check both names.") from None
    if is_inside:
        raise InputError("The results must not go into the folder that is followed: choose another folder.")
    is_other = False
    # A table may be missing or empty at this very moment, as it is being replaced.
    with suppress(InputError):
        is_other = not is_table(path)
    if is_other:
        raise InputError(f"{label(path)} is no table of particles: give a .star or .cs file, or a folder.")


def _begin(path: Path, out: Path) -> Store:
    # A follower that was killed at once may have left its own empty folder.
    own = (out / STORE).is_dir() and all(each.name.startswith(".") for each in (out / STORE).iterdir())
    for name in (*OUTPUTS, STATUS, *[STORE] * (not own)):
        if os.path.lexists(out / name):
            raise InputError(f"{out / name} exists, and is from no collection: choose another folder.")
    return Store.begin(out, path, {})


class _Night:
    def __init__(
        self,
        store: Store,
        control: Control,
        on_status: Callable[[Status], object],
        on_trouble: Callable[[str], object],
        export: Export,
    ) -> None:
        self.follower = Follower(store, control, self._save)
        self._store = store
        self._control = control
        self._on_status = on_status
        self._on_trouble = on_trouble
        self._export = export
        self._told: dict[str, Any] = {}
        self._is_exported = False
        self._exported = (0, 0)
        """The particles and the searches that there were when the run's files were last written."""
        self._next_export = 0.0

    def follow(self, idle: float) -> None:
        state = self._store.state
        state.status.doing = "Waiting for particles"
        self._save()
        busy_at = time.monotonic()
        quiet = 0.0
        while True:
            try:
                changed = self._step(math.inf if quiet > idle else quiet)
                self._on_trouble("")
            except InputError as error:
                # The disk may be full. All that was done is still in memory, and is saved once there is room.
                if quiet > idle:
                    raise
                self._on_trouble(f"{error} The follower tries again, and has lost nothing.")
                changed = self.follower.is_behind = False
            if quiet > idle and not changed:
                return
            if quiet <= idle and changed:
                busy_at = time.monotonic()
            if not self.follower.is_behind:
                rest = changed * len(self._store.ledger) / _PARTICLES_PER_RESTED_SECOND
                self._rest(min(max(rest, _POLL_SECONDS), _LONGEST_REST_SECONDS, idle))
                quiet = time.monotonic() - max(busy_at, self.follower.source.changed_at) + 1e-9
            elif quiet <= idle:
                quiet = 0.0

    def end(self) -> None:
        self._store.state.status.doing = ""
        self._save()
        self._write_files()

    def _step(self, quiet: float) -> bool:
        store = self._store
        if store.has_unsaved:
            self._save()
        changed = self.follower.step(quiet)
        self._is_exported &= not changed
        store.state.status.doing = "Placing particles" if self.follower.is_behind else "Waiting for particles"
        if changed or store.state.status.summary() != self._told:
            self._save()
        count, searches = self._exported
        has_grown = store.ledger.count >= _EXPORT_GROWTH * count or len(store.state.searches) > searches
        has_time = quiet > _PAUSE_SECONDS and time.monotonic() > self._next_export
        if (has_grown and not self.follower.is_placing_again) or has_time:
            self._write_files()
        return changed

    def _save(self) -> None:
        self._store.save()
        status = self._store.state.status
        if status.summary() != self._told:
            self._told = status.summary()
            self._on_status(status)

    def _write_files(self) -> None:
        store = self._store
        if self._is_exported or not store.has_poses:
            return
        began = time.monotonic()
        self._export(store.folder, store.whole_run())
        self._is_exported = True
        self._exported = store.ledger.count, len(store.state.searches)
        self._next_export = time.monotonic() + _EXPORT_PATIENCE * (time.monotonic() - began)

    def _rest(self, seconds: float) -> None:
        until = time.monotonic() + seconds
        while time.monotonic() < until:
            self._control.checkpoint()
            time.sleep(_NAP_SECONDS)
        self._control.checkpoint()
