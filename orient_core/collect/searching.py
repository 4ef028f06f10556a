"""When to search for a map from nothing, and whether what is found replaces the model."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from orient_core.analysis import Result
from orient_core.collect.ledger import Fate, Ledger
from orient_core.collect.screening import particle_share
from orient_core.collect.state import State
from orient_core.collect.store import Store
from orient_core.data import Array
from orient_core.errors import Stopped
from orient_core.io.export import particles_text
from orient_core.io.metadata import Metadata
from orient_core.io.writing import write_output
from orient_core.limits import SAMPLE_K
from orient_core.pipeline.experiment import run
from orient_core.refine.refinement import FEWEST_IMAGES
from orient_core.runtime.cache import StageCache
from orient_core.runtime.control import Control
from orient_core.settings import Settings
from orient_core.solvers.driver import StopReason

FIRST_SEARCH = 300
"""Clear images give a reliable map from about so many on."""
FEWEST_EMPTY = 1000
"""So many picks in a row without a molecule are no accident of one bad spot on the grid."""
EMPTY = "The 2D classes show no particle that the images have in common."
# A weak verdict is tried again once the particles have doubled, or have grown by this many.
_LONGEST_WAIT = 20_000
# While nothing comes there is time to spare, so a smaller growth will do.
_IDLE_GROWTH = 1.05
_IDLE_SECONDS = 5
# A search of fewer images can miss a symmetry, so it is repeated once there are three times as many.
_AMPLE = 800
_CONFIRMING_GROWTH = 3
# The maps are made anew once this share of their particles has left the table.
_MOST_GONE = 0.05
# Of images that could show one molecule. Junk alone stays below the first, and sets with half junk reach 0.5.
_LEAST_SHARE = 0.25
_HOPELESS_SHARE = 0.15
_TRUSTS = ("failed", "doubtful", "reliable")
_TABLE = ".search.star"


class Plan(NamedTuple):
    ids: Array
    is_forced: bool = False
    """The present model must go, whatever is found."""
    is_of_misfits: bool = False


def trust_of(found: Result | None) -> str:
    return (found and found.diagnosis and found.diagnosis.trust) or "failed"


def misfits(ledger: Ledger) -> Array:
    """The latest particles, for as long as none of them has fitted the model."""
    fitting = ledger.having(Fate.KEPT, Fate.JUNK)
    ids = ledger.having(Fate.MISFIT, Fate.BLANK, Fate.SKIPPED)
    return ids[ids > fitting[-1]] if len(fitting) else ids[:0]


def still_needed(state: State, ledger: Ledger) -> int:
    """The particles that must come before a weak verdict is tried again."""
    if not state.searches:
        return max(FIRST_SEARCH - ledger.count, 0)
    first = state.searches[-1].arrived
    before = int(ledger.present[:first].sum())
    return max(min(max(before, FIRST_SEARCH), _LONGEST_WAIT) - int(ledger.present[first:].sum()), 0)


def plan_search(store: Store, quiet_seconds: float) -> Plan | None:
    """None if no search is due. The latest particles are searched, as they tell most about those to come."""
    state = store.state
    ledger = store.ledger
    usable = np.flatnonzero(ledger.present & (ledger.fates != Fate.SKIPPED))
    last = state.searches[-1] if state.searches else None
    first = last.arrived if last else 0
    new = int(np.sum(usable >= first))
    in_maps = ledger.fates == Fate.KEPT
    if np.sum(in_maps & ~ledger.present) > _MOST_GONE * in_maps.sum():
        return Plan(_latest(ledger, usable), is_forced=True)
    if trust_of(store.run) == "reliable" and len(odd := misfits(ledger)) >= FIRST_SEARCH:
        searched = int(np.sum(odd < first))
        if len(odd) - searched >= min(max(searched, 1), _LONGEST_WAIT):
            return Plan(_latest(ledger, odd), is_of_misfits=True)
        return None
    if trust_of(store.run) == "reliable":
        is_due = last and last.images < _AMPLE and len(usable) >= _CONFIRMING_GROWTH * last.images
        # A map with a gap can hide a symmetry, and places the views that fill the gap poorly.
        start = state.phases[-1].start
        is_tilted = start and np.sum(usable >= start) >= 2 * FIRST_SEARCH > first - start
        return Plan(_latest(ledger, usable)) if new and (is_due or is_tilted) else None
    is_idle = quiet_seconds == np.inf or (last and quiet_seconds > max(last.seconds, _IDLE_SECONDS))
    has_grown = len(usable) >= max(_IDLE_GROWTH * (len(usable) - new), FEWEST_IMAGES)
    is_due = (is_idle and has_grown) or not still_needed(state, ledger)
    return Plan(_latest(ledger, usable)) if new and is_due else None


def _latest(ledger: Ledger, ids: Array) -> Array:
    """Those of them that have the commonest box and pixel size."""
    ids = ids[-SAMPLE_K:]
    kinds, counts = np.unique(ledger.facts["kind"][ids], return_counts=True)
    return ids[ledger.facts["kind"][ids] == kinds[counts.argmax()]] if len(ids) else ids


@contextmanager
def search_table(rows: Metadata, folder: Path) -> Iterator[Path]:
    table = folder / _TABLE
    write_output(table, particles_text(rows, folder).encode(errors="surrogateescape"))
    try:
        yield table
    finally:
        with suppress(OSError):
            table.unlink()


def search(table: Path, ids: Array, state: State, settings: Settings, control: Control) -> Result:
    """An ordinary refined run of these particles. If they hold no molecule, it has failed and says so."""
    start = partial(run, settings, images=str(table), control=control, cache=StageCache(), watch=False)
    # Before the advice becomes to stop, a search gets its chance unless that is hopeless.
    is_decisive = len(ids) >= FEWEST_EMPTY and state.advice.word != "stop"
    screen = _Screen(_HOPELESS_SHARE if is_decisive else _LEAST_SHARE)
    try:
        found = start(on_update=screen.look)
        is_empty = screen.share < _LEAST_SHARE and trust_of(found) != "reliable"
    except _NoMolecule:
        found = start(refine=False, averages=screen.classes, solver="eig")
        is_empty = True
    if found.stop_reason == StopReason.STOPPED:
        raise Stopped
    assert found.table is not None and found.diagnosis is not None
    own = replace(found.table, ids=ids[found.table.ids], metadata=None)
    if is_empty:
        failed = replace(found.diagnosis, trust="failed", reason=EMPTY, cause="junk", cause_reason=EMPTY)
        failed = replace(failed, impact=None, next_step=None)
        found = replace(found, diagnosis=failed, class_diagnoses=(failed,) * len(found.class_diagnoses))
    settings = found.settings.replace(images=settings.images)
    return replace(found, settings=settings, table=own, stack=None, lines=None, frames=(), previews={})


class _NoMolecule(Exception):
    pass


@dataclass
class _Screen:
    """Ends a run as soon as its 2D classes show too few particles."""

    least: float
    classes: int = 0
    share: float = 1.0

    def look(self, result: Result) -> None:
        matcher = result.model.classifier and result.model.classifier.matcher
        matches = result.table and result.table.matches
        if not self.classes and matcher and matches and result.stack:
            self.classes = len(matcher.molecular)
            self.share = particle_share(result.stack.images, matches.classes, matcher.molecular)
            if self.share < self.least:
                raise _NoMolecule


def is_better(found: Result, present: Result | None, plan: Plan) -> bool:
    if present is None or present.table is None:
        return True
    new, old = (_TRUSTS.index(trust_of(each)) for each in (found, present))
    # Junk can give a doubtful map, which must not stand beside the advice to stop.
    is_empty = found.diagnosis and found.diagnosis.reason == EMPTY and len(plan.ids) >= FEWEST_EMPTY
    if is_empty and trust_of(present) != "reliable":
        return True
    if new != old:
        return new > old
    # A new model has every particle placed again, so a long collection changes it only for a reason.
    is_short = present.table.ids[-1] < _LONGEST_WAIT
    return not new or is_short or plan.is_of_misfits or found.symmetry != present.symmetry
