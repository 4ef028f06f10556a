"""What a sweep's rows say: how good a set of runs is, and how a search has gone."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import fmean, stdev
from typing import Any

from scipy.special import stdtrit

from orient_core.settings import SPECS
from orient_core.sweep.conditions import at_defaults
from orient_core.sweep.space import FINALISTS, FRESH_SEEDS, GAIN_SEEDS
from orient_core.sweep.table import Row

TRIAL, CHECK, GAIN = "trial", "check", "gain"
"""A search's row chose the finalists, tests one on a fresh seed, or sets the winner against the defaults."""
DEFAULTS_TRIAL = 0
# A gain needs this much confidence, and to be worth a change of settings.
_GAIN_LEVEL = 0.05
_LEAST_GAIN = 0.05
_FLOOR = 1e-16


def error_of(rows: Sequence[Row]) -> float:
    """The mean log MSE, or without a truth minus the mean fit. Infinite if a run has neither."""
    figures = [row.figures for row in rows]
    if all(each.get("mse") is not None for each in figures):
        return fmean(math.log(max(each["mse"], _FLOOR)) for each in figures)
    return -fmean(each.get("fit", -math.inf) for each in figures)


def time_of(rows: Sequence[Row]) -> float:
    """The mean log of all seconds. A run that is judged to have failed is not quick, but endless."""
    if any(row.error or row.figures.get("trust") == "failed" for row in rows):
        return math.inf
    return fmean(math.log(max(row.figures.get("seconds", math.inf), 1e-4)) for row in rows)


def loss_of(rows: Sequence[Row], minimise: str) -> tuple[float, float]:
    """What to rank by, and what breaks a tie. Both goals together are error times time, or time over fit."""
    error, time = error_of(rows), time_of(rows)
    if minimise == "both":
        blind = rows[0].figures.get("mse") is None
        return time + (-math.log(max(-error, _FLOOR)) if blind else error), error
    return (time, error) if minimise == "time" else (error, time)


@dataclass(frozen=True, eq=False)
class Trial:
    number: int
    place: dict[str, Any]
    """Its value of each searched setting."""
    rows: tuple[Row, ...]
    checks: tuple[Row, ...] = ()
    """Its runs on fresh seeds, if it is a finalist."""

    def values(self, names: Iterable[str]) -> dict[str, Any]:
        return {name: self.rows[0].values[name] for name in names}


@dataclass(frozen=True)
class Gain:
    """How much better a search's winner is than the defaults."""

    by_seed: tuple[float, ...]
    """The log of the factor, or for a fit the share by which it is higher. Infinite if one of them failed."""

    @property
    def mean(self) -> float:
        return sum(self.by_seed) / len(self.by_seed)

    @property
    def is_clear(self) -> bool:
        """By a paired t test."""
        if not all(map(math.isfinite, self.by_seed)):
            return min(self.by_seed) > 0
        error = stdev(self.by_seed) / len(self.by_seed) ** 0.5
        return bool(self.mean > max(stdtrit(len(self.by_seed) - 1, 1 - _GAIN_LEVEL / 2) * error, _LEAST_GAIN))


@dataclass(frozen=True, eq=False)
class Study:
    """A search as far as its rows go, such as those that `run_sweep` returns.

    Args:
        rows: Rows of one search. Any without a trial number are passed over.
        minimise: `error`, `time` or `both`.
    """

    rows: Sequence[Row]
    minimise: str = "error"

    @cached_property
    def trials(self) -> list[Trial]:
        """In the order in which they were proposed."""
        groups: dict[int, dict[str, list[Row]]] = defaultdict(lambda: {TRIAL: [], CHECK: []})
        for row in self.rows:
            if "trial" in row.figures and row.figures.get("role") != GAIN:
                groups[row.figures["trial"]][CHECK if row.figures.get("role") == CHECK else TRIAL].append(row)
        found = [(number, own[TRIAL], own[CHECK]) for number, own in sorted(groups.items()) if own[TRIAL]]
        varied = {name for _, rows, _ in found for name in _differing(rows)}
        names = [name for name in _differing(rows[0] for _, rows, _ in found) if name not in varied]
        return [
            Trial(number, {name: rows[0].values[name] for name in names}, tuple(rows), tuple(checks))
            for number, rows, checks in found
        ]

    def finalists(self) -> list[Trial]:
        """The trials that look best on the search's own seeds, the best first."""
        working = [trial for trial in self.trials if error_of(trial.rows) < math.inf]
        return sorted(working, key=lambda trial: loss_of(trial.rows, self.minimise))[:FINALISTS]

    def winner(self) -> Trial | None:
        """The finalist that is best on fresh seeds. None until all of them have been run on those."""
        finalists = self.finalists()
        if (
            len({len(trial.checks) for trial in finalists}) != 1
            or len({row.values["seed"] for row in finalists[0].checks}) < FRESH_SEEDS
        ):
            return None
        best = min(finalists, key=lambda trial: loss_of(trial.checks, self.minimise))
        return best if error_of(best.checks) < math.inf else None

    def gain(self) -> Gain | None:
        """The winner against the defaults, on seeds that chose nothing. None until those have been run."""
        winner = self.winner()
        if winner is None:
            return None
        losses: dict[int, dict[int, list[Row]]] = defaultdict(lambda: defaultdict(list))
        for row in self.rows:
            if row.figures.get("role") == GAIN:
                losses[row.figures.get("trial", -1)][row.values["seed"]].append(row)
        own = losses[winner.number]
        # An extended search may have left the defaults' runs at the conditions of an earlier winner.
        wanted = at_defaults(winner.place).items()
        usual = {
            seed: some
            for seed, rows in losses[DEFAULTS_TRIAL].items()
            if (some := [row for row in rows if wanted <= row.values.items()])
        }
        if all(wanted <= row.values.items() for row in winner.rows):
            # The winner is the defaults, so they share their runs.
            own = usual = own or usual
        seeds = sorted(own.keys() & usual.keys())
        if len(seeds) < GAIN_SEEDS:
            return None
        pairs = [[loss_of(each[seed], self.minimise)[0] for each in (usual, own)] for seed in seeds]
        blind = winner.rows[0].figures.get("mse") is None
        scale = abs(fmean(pair[1] for pair in pairs)) if blind and self.minimise == "error" else 1.0
        return Gain(tuple(0.0 if old == new else (old - new) / (scale or 1) for old, new in pairs))


def _differing(rows: Iterable[Row]) -> list[str]:
    values = [row.values for row in rows]
    return [name for name in SPECS if len({each[name] for each in values}) > 1]


def varied_names(rows: Iterable[Row]) -> list[str]:
    """The settings but the seed in which rows differ."""
    return [name for name in _differing(rows) if name != "seed"]
