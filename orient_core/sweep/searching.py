"""The runs of a search, a batch at a time, and which stored rows belong to it."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from orient_core.settings import SPECS
from orient_core.sweep.plan import Sweep, Values
from orient_core.sweep.proposals import propose
from orient_core.sweep.sources import Source
from orient_core.sweep.space import FRESH_SEEDS
from orient_core.sweep.study import CHECK, TRIAL, Study
from orient_core.sweep.table import Row, run_key

Batch = dict[str, tuple[Values, dict[str, Any]]]
"""Each run's settings, and the figures that say what it is for, by its key."""

# A larger batch keeps more workers busy, but its trials learn nothing from each other.
_BATCHES, _SMALLEST_BATCH, _LARGEST_BATCH = 10, 2, 32
_FIRST_FRESH_SEED = 1000


def batches(sweep: Sweep, rows: Mapping[str, Row], sources: Mapping[str, Source]) -> Iterator[Batch]:
    """`rows` are the search's own, and must have grown by each batch before the next is asked for."""
    search = sweep.search

    def batch(places: Iterable[tuple[int, Mapping[str, Any]]], role: str) -> Batch:
        return {
            run_key(values, sources): (values, {"trial": number, "role": role})
            for number, place in places
            for values in sweep.runs_at(place)
        }

    def place_of(row: Row) -> dict[str, Any]:
        return {name: row.values[name] for name in search.ranges}

    size = min(max(search.trials // _BATCHES, _SMALLEST_BATCH), _LARGEST_BATCH)
    for first in range(1, search.trials + 1, size):
        numbers, trials = (
            range(first, min(first + size, search.trials + 1)),
            Study(list(rows.values())).trials,
        )
        places = {trial.number: place_of(trial.rows[0]) for trial in trials if trial.number in numbers}
        if missing := [number for number in numbers if number not in places]:
            drawn = propose(search, [trial for trial in trials if trial.number < first], len(numbers), first)
            begun = [place_of(trial.rows[0]) for trial in trials]
            places |= dict(zip(missing, (place for place in drawn if place not in begun), strict=False))
        if not places:
            break
        yield batch(sorted(places.items()), TRIAL)
    finalists = Study(list(rows.values()), search.minimise).finalists()
    yield batch(
        (
            (each.number, place_of(each.rows[0]) | {"seed": seed})
            for each in finalists
            for seed in fresh_seeds(sweep)
        ),
        CHECK,
    )


def fresh_seeds(sweep: Sweep) -> list[int]:
    used = sweep.vary.get("seed") or [sweep.settings.get("seed", 0)]
    return [
        seed
        for seed in range(_FIRST_FRESH_SEED, _FIRST_FRESH_SEED + FRESH_SEEDS + len(used))
        if seed not in used
    ][:FRESH_SEEDS]


def own_values(sweep: Sweep, row: Row) -> list[Values]:
    """The runs of a search that a row may stand for: none unless it is a trial within the ranges."""
    if not 0 < row.figures.get("trial", 0) <= sweep.search.trials or not sweep.search.holds(row.values):
        return []
    place = {name: row.values[name] for name in sweep.search.ranges}
    if row.figures.get("role") != CHECK:
        return sweep.runs_at(place)
    return (
        sweep.runs_at(place | {"seed": row.values["seed"]})
        if row.values["seed"] in fresh_seeds(sweep)
        else []
    )


def found_plan(sweep: Sweep, sources: Mapping[str, Source], found: Iterable[Row]) -> dict[str, Values]:
    """The runs of a search that stored rows stand for, or stood for before an input file changed."""
    keyed = ((row, values, run_key(values, sources)) for row in found for values in own_values(sweep, row))
    return {key: values for row, values, key in keyed if key == row.key or values == row.values}


def rows_of(sweep: Sweep, found: Iterable[Row]) -> list[Row]:
    """Those of stored rows that have the settings of one of the sweep's runs. It opens no input file."""
    if sweep.search:
        return [row for row in found if row.values in own_values(sweep, row)]
    planned = {tuple(values[name] for name in SPECS) for values in sweep.runs()}
    return [row for row in found if tuple(row.values[name] for name in SPECS) in planned]
