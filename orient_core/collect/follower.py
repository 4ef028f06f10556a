"""One step of following: take what has come, search or place it, and judge."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from orient_core.collect.judging import judge
from orient_core.collect.ledger import Fate
from orient_core.collect.searching import EMPTY, Plan, is_better, plan_search, search, search_table, trust_of
from orient_core.collect.source import Source
from orient_core.collect.state import Phase, Search, Trouble
from orient_core.collect.store import Store
from orient_core.collect.views import thinned
from orient_core.data import Array, Stack
from orient_core.errors import InputError
from orient_core.io.metadata import Metadata
from orient_core.io.names import split_image_name
from orient_core.io.opening import label
from orient_core.io.stacks import locate_images
from orient_core.limits import MIN_K
from orient_core.model import Model
from orient_core.model.strangers import FEWEST_JUDGED, Gate
from orient_core.particles import Particles
from orient_core.pipeline.refining import keep_together
from orient_core.prepare.load import load_like
from orient_core.refine.refinement import FEWEST_IMAGES
from orient_core.runtime.control import Control
from orient_core.runtime.parallel import serial_blas
from orient_core.runtime.streams import stream
from orient_core.settings import Settings

BATCH = 8192
"""Solving and judging the maps costs as much as a thousand particles, so a backlog takes large steps."""
HELD = 4096
"""So many images of a batch are in memory at once."""
# A folder that is full already gets its first advice from so many particles.
_FIRST_BATCH = 2000
# So many particles in a row pass or fail the test of their fit together.
_JUDGED = 256


class Follower:
    def __init__(self, store: Store, control: Control, announce: Callable[[], None] = lambda: None) -> None:
        """`announce` is called before a step that takes long."""
        self.store = store
        self.state = store.state
        self.ledger = store.ledger
        self.settings = Settings(images=self.state.source, refine=True, **self.state.options)
        self.source = Source(Path(self.state.source), self.settings, self.ledger.is_known)
        self.is_behind = False
        """The last step left work for the next."""
        self._control = control
        self._announce = announce
        self._unusable: dict[str, str] = {}
        if self.settings.stage_tilt is not None and not len(self.ledger):
            self.state.phases = [Phase(0, self.settings.stage_tilt, "given")]

    def step(self, quiet_seconds: float = 0) -> bool:
        """Says whether anything has changed. After an infinite quiet, nothing waits for more to come."""
        final = quiet_seconds == np.inf
        changed = self.ledger.follow(self.source.look(final))
        arrival = None
        # A search that is due goes first, or a steady stream would put it off for ever.
        if not (len(self._unplaced()) or (self._can_place and plan_search(self.store, 0))):
            arrival = self.source.take(BATCH if self.state.searches else _FIRST_BATCH, final)
        if arrival:
            self.store.add_rows(arrival)
        with serial_blas():
            plan = None if len(self._unplaced()) else plan_search(self.store, 0 if arrival else quiet_seconds)
            if plan:
                self._search(plan)
            elif len(unplaced := self._unplaced()):
                kinds = self.ledger.facts["kind"][unplaced[:BATCH]]
                self._place(unplaced[:BATCH][kinds == kinds[0]])
                changed = True
            changed = bool(changed or plan or arrival)
            # Advice that the next step may overturn would only flicker.
            is_due = len(self._unplaced()) or (self._can_place and plan_search(self.store, 0))
            if changed and not is_due:
                judge(self.store)
        is_due = is_due or plan_search(self.store, 0)
        self.is_behind = bool(is_due or (arrival and self.source.has_more))
        status = self.state.status
        status.waiting, status.skipped = self.source.troubles(final)
        status.skipped += [Trouble(*each) for each in self._unusable.items()]
        return changed

    @property
    def is_placing_again(self) -> bool:
        return bool(len(self._unplaced()))

    def _tick(self, fraction: float) -> None:
        self._control.checkpoint()

    @property
    def _can_place(self) -> bool:
        run = self.store.run
        return bool(run and trust_of(run) != "failed" and run.model.can_place)

    def _unplaced(self) -> Array:
        return self.ledger.having(Fate.UNSEEN) if self._can_place else np.zeros(0, int)

    def _search(self, plan: Plan) -> None:
        found = None
        fault = ""
        began = time.monotonic()
        ids = np.sort(np.concatenate([np.zeros(0, int), *self._readable(plan.ids)]))
        if len(ids) >= FEWEST_IMAGES:
            self.state.status.doing = f"Searching {len(ids):,} particles for a map"
            if not self.state.history:
                self.state.status.reason = (
                    f"{len(ids):,} particles have come, and the first search is under way."
                )
            self._announce()
            with search_table(self.ledger.rows(ids), self.store.folder) as table:
                try:
                    found = search(table, ids, self.state, self.settings, self._control)
                except InputError as error:
                    fault = str(error).replace(label(table), "The collection")
        is_empty = bool(found and found.diagnosis and found.diagnosis.reason == EMPTY)
        seconds = round(time.monotonic() - began, 1)
        self.state.searches.append(
            Search(len(self.ledger), len(ids), trust_of(found), seconds, is_empty, fault)
        )
        if not (plan.is_forced or (found and is_better(found, self.store.run, plan))):
            return
        self.store.forget_poses()
        self._unusable = {}
        self.store.set_run(found)
        self.state.searched = len(ids)
        self.state.is_news = True
        if found and found.table:
            self._record(ids, found.table, [])
            self.store.set_run(replace(found, table=thinned(found.table, len(self.ledger))))

    def _readable(self, ids: Array) -> Iterator[Array]:
        """A stack may have gone since its particles came."""
        rows = self.ledger.rows(ids) if len(ids) else Metadata.blank(0)
        for name, own in _by_stack(rows).items():
            try:
                locate_images(rows.take(own), self.store.folder)
                yield ids[own]
            except InputError as error:
                self._skip(name, ids[own], error)

    def _skip(self, name: str, ids: Array, error: InputError) -> None:
        self._unusable[name] = str(error)
        self.ledger.fates[ids] = Fate.SKIPPED

    def _place(self, ids: Array) -> None:
        run = self.store.run
        assert run is not None and run.table is not None
        model = run.model
        done = []
        for seen, stack in self._loaded(model, ids):
            rng = stream(self.settings.seed, "extend", int(seen[0]))
            if halves := keep_together(stack, self.settings.seed, self._tick):
                stack = halves.deal(stack)
            gate = Gate(lambda ids: ids // _JUDGED)
            place = gate.place if len(stack) >= FEWEST_JUDGED else Model.place
            batch = place(model, stack, model.classify(stack, rng, self._tick), rng, self._tick)
            model = model.add(batch, self._tick)
            done.append((seen, replace(batch.particles, metadata=None), gate.refused))
            del stack, batch
        model = model.solved(self._tick)
        # Nothing is kept until here, so a step that is stopped leaves its particles to the next.
        for seen, posed, refused in done:
            self._record(seen, posed, refused)
        table = thinned(Particles.concat([run.table, *(posed for _, posed, _ in done)]), len(self.ledger))
        # Junk that is refused wholesale says nothing of what to expect of particles that fit.
        examples = table.take(np.flatnonzero(self.ledger.fates[table.ids] != Fate.MISFIT))
        self.store.set_run(replace(run, table=table, model=model.with_maps(model.maps, examples)))

    def _loaded(self, model: Model, ids: Array) -> Iterator[tuple[Array, Stack]]:
        """Their prepared images, some at a time. A stack that cannot be used holds up no other."""
        for some in np.array_split(ids, -(-len(ids) // HELD)):
            rows = self.ledger.rows(some)
            try:
                yield some, self._load(model, rows, some)
            except InputError:
                for name, own in _by_stack(rows).items():
                    try:
                        yield some[own], self._load(model, rows.take(own), some[own])
                    except InputError as error:
                        self._skip(name, some[own], error)

    def _load(self, model: Model, rows: Metadata, ids: Array) -> Stack:
        like = model.preparation
        assert like is not None
        # Too few images to prepare are repeated for that.
        chosen = locate_images(
            rows.take(np.resize(np.arange(len(ids)), max(len(ids), MIN_K))), self.store.folder
        )
        stack = load_like(chosen, like, "dark" if like.inverted else "bright", self._tick)
        assert stack.ids is not None
        if len(ids) < MIN_K:
            stack = stack.take(np.arange(len(ids)))
        return replace(stack, ids=ids[stack.ids])

    def _record(self, seen: Array, posed: Particles, refused: list[int]) -> None:
        fates = np.full(len(seen), Fate.BLANK, np.int8)
        fates[np.searchsorted(seen, posed.ids)] = np.where(posed.classes == 1, Fate.KEPT, Fate.JUNK)
        fates[np.isin(seen, refused)] = Fate.MISFIT
        self.store.add_poses(seen, fates, posed)


def _by_stack(rows: Metadata) -> dict[str, Array]:
    places: dict[str, list[int]] = {}
    for place, name in enumerate(rows.image_names() or ()):
        places.setdefault(split_image_name(name)[1], []).append(place)
    return {name: np.array(own) for name, own in places.items()}
