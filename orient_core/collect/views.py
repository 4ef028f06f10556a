"""The views of a collection: an even sample of all, the latest ones, and the tilts that they show."""

from dataclasses import dataclass, replace

import numpy as np

from orient_core.collect.ledger import Ledger
from orient_core.collect.state import Phase
from orient_core.data import Array
from orient_core.diagnose.stage import StageTilt
from orient_core.diagnose.survey import TILT_COLUMN, Survey
from orient_core.geometry.symmetry import point_group
from orient_core.io.metadata import Metadata
from orient_core.io.star import Table
from orient_core.limits import MIN_K
from orient_core.particles import Particles

SAME_TILT_DEG = 10
"""Two readings of one tilt differ by less."""
_SAMPLE = 8000
_LATEST = 4096
# The fewest particles that show a clear tilt give the quickest news of it.
_TAILS = (250, 750, _LATEST)
_FEWEST_READ = 60
_GOLDEN = (5**0.5 - 1) / 2


def thinned(table: Particles, arrived: int) -> Particles:
    """Only the latest particles and those of the sample, so that a step's cost does not grow."""
    # The sample's share only shrinks, so no particle is needed again once it has gone.
    sampled = table.ids * _GOLDEN % 1 < _SAMPLE / arrived
    rows = np.flatnonzero(sampled | (table.ids >= table.ids[-1] - _LATEST))
    is_sample = MIN_K <= sampled.sum() < len(rows)
    return replace(table.take(rows), sampled=sampled[rows] if is_sample else None)


@dataclass(frozen=True, eq=False)
class Views:
    table: Particles
    symmetry: str
    ledger: Ledger

    def all(self, phases: list[Phase]) -> Survey:
        rows = self._kept() if self.table.sample is None else np.intersect1d(self._kept(), self.table.sample)
        return self._survey(rows, phases)

    def latest(self, phases: list[Phase]) -> Survey:
        """Those of the present tilt."""
        rows = self._kept()
        first = max(phases[-1].start, self.table.ids[-1] - _LATEST)
        return self._survey(rows[self.table.ids[rows] >= first], phases[-1:])

    def read_phases(self, phases: list[Phase]) -> list[Phase]:
        """With a new one, if the latest poses show that the stage has moved."""
        *earlier, phase = phases
        rows = self.latest(phases).rows
        tail, now = self._read_tail(rows, phase.degrees or 0)
        if now.degrees is None:
            return phases
        whole = now if len(tail) == len(rows) else self._stage(rows)
        is_young = phase.start >= self.table.ids[-1] - _LATEST
        is_one = whole.degrees is not None and not whole.mixed and _is_same(whole.degrees, now.degrees)
        is_there = _is_same(phase.degrees or 0, now.degrees)
        if is_there and (phase.source == "given" or not (is_one and (is_young or phase.degrees is None))):
            return phases
        if is_one and (is_young or is_there):
            # More particles give a better reading, which may show that the stage had not moved after all.
            if earlier and _is_same(earlier[-1].degrees or 0, whole.degrees or 0):
                return earlier
            return [*earlier, Phase(phase.start, whole.degrees, whole.source)]
        share = sum(share for degrees, share in whole.mixed if _is_same(degrees, now.degrees))
        first = rows[0] if is_one else rows[-round(share * len(rows))] if share else tail[0]
        if phase.degrees is None and len(before := rows[rows < first]) >= _FEWEST_READ:
            stage = self._stage(before)
            phase = Phase(phase.start, stage.degrees, stage.source)
        return [*earlier, phase, Phase(int(self.table.ids[first]), now.degrees, now.source)]

    def _read_tail(self, rows: Array, before: float) -> tuple[Array, StageTilt]:
        """The fewest last rows that show one tilt, and that tilt."""
        for size in _TAILS if len(rows) >= _FEWEST_READ else ():
            tail = rows[-size:]
            stage = self._stage(tail)
            if stage.mixed:
                share = max(stage.mixed, key=lambda part: abs(part[0] - before))[1]
                tail = tail[-round(share * len(tail)) :]
                stage = self._stage(tail) if len(tail) >= _FEWEST_READ else stage
                return tail, StageTilt() if stage.mixed else stage
            if stage.degrees is not None or len(tail) == len(rows):
                return tail, stage
        return rows, StageTilt()

    def _kept(self) -> Array:
        return np.flatnonzero((self.table.classes == 1) & self.ledger.present[self.table.ids])

    def _stage(self, rows: Array) -> StageTilt:
        return self._survey(rows, [Phase()]).ice.stage

    def _survey(self, rows: Array, phases: list[Phase]) -> Survey:
        assert self.table.rotations is not None
        facts = self.ledger.facts[self.table.ids]
        starts = [phase.start for phase in phases]

        def labels(rows: Array) -> Metadata:
            """What tells the tilts apart. A sample has too few particles of each micrograph for that."""
            columns = {
                "rlnOpticsGroup": np.searchsorted(starts, self.table.ids[rows], side="right"),
                "rlnMicrographName": facts["micrograph"][rows],
            }
            stated = {TILT_COLUMN: facts["tilt"][rows]} if facts["tilt"].any() else {}
            return Metadata(Table("particles").updated(columns | stated))

        given = phases[0].degrees if len(phases) == 1 and phases[0].source == "given" else None
        return Survey(self.table.rotations, rows, self.symmetry, point_group(self.symmetry), labels, given)


def _is_same(one: float, other: float) -> bool:
    return abs(one - other) < SAME_TILT_DEG
