"""Races, sweeps and saved work, each in one call."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from orient_core.analysis.result import Result
from orient_core.errors import InputError
from orient_core.io.opening import label
from orient_core.io.text import read_bounded
from orient_core.runtime.arguments import as_path
from orient_core.runtime.control import Control
from orient_core.settings import Settings
from orient_core.settings.specs import Integer
from orient_core.storage.folder import RUN
from orient_core.storage.saved_run import load_run
from orient_core.sweep import Row, Sweep, read_results, read_sweep, run_sweep
from orient_core.sweep.store import RESULTS
from orient_ui.compare.plan import plan_race
from orient_ui.compare.race import Race
from orient_ui.compare.table import TARGET
from orientlab._arrays import with_files
from orientlab._rows import frame_of
from orientlab._running import settings_of
from orientlab._standings import Standings
from orientlab._waiting import Show, wait_for

_MOST_RESULTS_BYTES = 2**28
_MOST_WORKERS = 4096
_SEEDS = 5
_SEVERAL = list | tuple | range | np.ndarray


def race(
    solvers: Sequence[str | Mapping[str, Any]],
    settings: Settings | None = None,
    *,
    target: float | None = None,
    out: str | Path | None = None,
    workers: int = 1,
    scheduler: str | None = None,
    progress: bool | None = None,
    **changes: Any,
) -> Standings:
    """Time several solvers on the same lines and from the same start, over several seeds.

    Args:
        solvers: The entrants. Each is a solver's name, or a dictionary with settings of its own, like
            `{"solver": "resync", "step": 2}`. That may have a `label` too.
        settings: The data and the stopping rules that they share.
        target: The MSE to time. By default it is one that the converged solvers reach.
        out: As for `sweep`, which a race is. Its rows keep their curves.
        workers: As for `sweep`. Runs that share a machine disturb each other's times.
        scheduler: As for `sweep`.
        progress: As for `run`.
        **changes: As for `run`. `seed` is five seeds unless you give one or a list. A list for a condition,
            such as `detection_rate`, makes a race for each value. A solver's setting, such as `step`, goes
            to your own solvers if any reads it, and otherwise to all that do.

    Returns:
        The result in a sentence and in a table, as the Compare page gives it.

    Raises:
        InputError: A solver is unknown, the data have no true poses to score against, or every run failed.
    """
    wanted = TARGET.parse("target", target)
    base = settings_of(settings, {})
    shared, vary = _split_lists(base.changed() | with_files(changes))
    seeds = (
        [shared.pop("seed")]
        if "seed" in changes.keys() - vary.keys()
        else range(base.seed, base.seed + _SEEDS)
    )
    plan = plan_race("Race", solvers, shared, {"seed": seeds} | vary)
    rows = _run_rows(plan.sweep, out, workers, scheduler, progress)
    if all(row.error for row in rows):
        raise InputError(f"Every run failed. The first said: {rows[0].error}")
    return Standings(Race(plan, tuple(rows)), wanted)


def sweep(
    plan: str | Path | Sweep | None = None,
    out: str | Path | None = None,
    *,
    vary: Mapping[str, Any] | None = None,
    search: Mapping[str, Any] | None = None,
    workers: int = 1,
    scheduler: str | None = None,
    progress: bool | None = None,
    **settings: Any,
) -> pd.DataFrame:
    """Run every combination of some settings, as in `sweep(k=200, snr=["1/8", "1/32"], seed=range(3))`.

    Args:
        plan: A sweep file, or a `Sweep`, in place of `vary`, `search` and `settings`.
        out: A folder for results.csv. Runs that are in it are not repeated, so an interrupt loses nothing.
        vary: A list of values for each setting to vary.
        search: Ranges to search, like `{"trials": 40, "step": [0.01, 1]}`.
        workers: The number of local processes.
        scheduler: The address of a Dask scheduler to send the runs to instead.
        progress: As for `run`.
        **settings: The settings of all runs. One that is given a list or a range is varied.

    Returns:
        A row for each run, with the columns of results.csv. A failed run has its message under `error`.

    Raises:
        InputError: The sweep, the folder or the scheduler cannot be used.
    """
    if plan is None:
        fixed, listed = _split_lists(with_files(settings))
        chosen = Sweep(fixed, listed | dict(vary or {}), search)
    elif vary or search or settings:
        raise InputError("Give either a sweep file or its settings, not both.")
    else:
        chosen = plan if isinstance(plan, Sweep) else read_sweep(plan)
    return frame_of(_run_rows(chosen, out, workers, scheduler, progress))


def load(path: str | Path) -> Result | pd.DataFrame:
    """Open saved work.

    Args:
        path: A saved run (.olrun), a sweep's results.csv, or the folder that either was written to.

    Returns:
        The run, without its images and lines, or the sweep's rows.

    Raises:
        InputError: The file is missing or damaged.
    """
    file = as_path(path)
    if file.is_dir():
        held = [file / name for name in (RUN, RESULTS) if (file / name).is_file()]
        if not held:
            raise InputError(f"{label(file)} holds neither {RUN} nor {RESULTS}: name the file to open.")
        file = held[0]
    if file.suffix.lower() != ".csv":
        return load_run(file)
    rows, damaged = read_results(read_bounded(file, _MOST_RESULTS_BYTES), label(file))
    if damaged:
        warnings.warn(f"{damaged} damaged rows of {label(file)} were left out.", stacklevel=2)
    return frame_of(rows)


def _run_rows(
    chosen: Sweep, out: str | Path | None, workers: int, scheduler: str | None, progress: bool | None
) -> list[Row]:
    processes = Integer("", "", 1, _MOST_WORKERS).parse("workers", workers)
    control = Control()
    notes: list[str] = []

    def work(show: Show) -> list[Row]:
        count = {"done": 0, "total": 1}

        def start(missing: int, total: int) -> None:
            count.update(done=total - missing, total=total)

        def advance(row: Row) -> None:
            count["done"] += 1
            show("{done} of {total}".format(**count), count["done"] / count["total"])

        return run_sweep(
            chosen,
            out,
            workers=processes,
            scheduler=scheduler,
            control=control,
            on_start=start,
            on_row=advance,
            on_note=notes.append,
        )

    rows = wait_for(work, control, progress)
    if failed := [row.error for row in rows if row.error]:
        notes.append(f"{len(failed)} of {len(rows)} runs failed. The first said: {failed[0]}")
    for note in notes:
        warnings.warn(note, stacklevel=3)
    return rows


def _split_lists(settings: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, list[Any]]]:
    """The fixed settings, and those that are varied by being given a list."""
    # The value of these is itself a list.
    single = ("exclude", "keep_averages", "keep_images")
    listed = {
        name: list(each)
        for name, each in settings.items()
        if isinstance(each, _SEVERAL) and name not in single
    }
    return {name: each for name, each in settings.items() if name not in listed}, listed
