"""Drive a sweep: find what is missing, keep a pool busy, and store each row as it comes."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing
from itertools import chain
from pathlib import Path
from typing import Any

from orient_core.errors import InputError
from orient_core.pipeline.estimate import estimate_seconds
from orient_core.runtime.arguments import as_instance, as_path
from orient_core.runtime.cache import SHARED_CACHE, StageCache
from orient_core.runtime.control import Control
from orient_core.settings import Settings
from orient_core.sweep.cluster import ClusterPool
from orient_core.sweep.plan import Sweep
from orient_core.sweep.processes import ProcessPool
from orient_core.sweep.sharing import LEVELS, Task, arrange
from orient_core.sweep.sources import find_sources
from orient_core.sweep.store import open_store
from orient_core.sweep.table import Row, run_key
from orient_core.sweep.work import Pool, SerialPool


def run_sweep(
    sweep: Sweep,
    out: str | Path | None = None,
    *,
    workers: int = 1,
    scheduler: str | None = None,
    control: Control | None = None,
    cache: StageCache = SHARED_CACHE,
    known: Iterable[Row] = (),
    on_start: Callable[[int, int], None] = lambda missing, total: None,
    on_row: Callable[[Row], None] = lambda row: None,
    on_note: Callable[[str], None] = lambda note: None,
) -> list[Row]:
    """Run every combination of a sweep.

    Args:
        sweep: The fixed settings and the lists to vary.
        out: A folder. Each row goes to its results.csv at once, and runs that are there are not repeated.
        workers: The number of local processes. With 1, runs go one by one on this thread.
        scheduler: The address of a Dask scheduler to send the runs to instead.
        control: Stops the sweep from any thread.
        cache: Keeps stages between the runs on this thread.
        known: Rows from an earlier call, which stand in for their runs.
        on_start: Gets the number of runs to do, and of all runs.
        on_row: Gets each row as it ends.
        on_note: Gets sentences for the user.

    Returns:
        The rows in the sweep's own order; fewer if it was stopped. A failed run's row holds its error.

    Raises:
        InputError: The folder or the scheduler cannot be used.
    """
    as_instance(sweep, "sweep", Sweep)
    if workers < 1:
        raise InputError(f"workers must be 1 or more; got {workers}.")
    control, runs = control or Control(), sweep.runs()
    sources = find_sources(runs)
    plan = {run_key(values, sources): values for values in runs}
    with ExitStack() as stack:
        store = None if out is None else stack.enter_context(open_store(as_path(out), plan))
        rows = dict(store.rows) if store else {}
        for note in store.notes if store else ():
            on_note(note)
        missing = {key: values for key, values in plan.items() if key not in rows}
        on_start(len(missing), len(plan))
        usable = [row for row in known if not row.error and row.key in missing]
        reused = [Row(row.key, missing.pop(row.key), row.figures) for row in usable]
        pool: Pool = SerialPool(control, cache)
        if scheduler and missing:
            pool = ClusterPool(scheduler, missing.values(), sources, on_note)
        elif min(workers, len(missing)) > 1:
            pool = ProcessPool(min(workers, len(missing)))
        for row in chain(reused, _drain(stack.enter_context(closing(pool)), arrange(missing), control)):
            if store:
                store.add(row)
            rows[row.key] = row
            on_row(row)
        if store:
            store.tidy()
    return [rows[key] for key in plan if key in rows]


def estimate_sweep(sweep: Sweep) -> float:
    """Rough seconds for the whole sweep on this machine, counting shared stages once."""
    tasks = arrange({str(index): values for index, values in enumerate(sweep.runs())})
    total = 0.0
    while tasks:
        task = tasks.pop()
        tasks += task.followers
        try:
            seconds = estimate_seconds(Settings(**task.values))
        except InputError:
            continue
        reused = [stage for stages in LEVELS[: task.reuses] for stage in stages]
        total += sum(value for stage, value in seconds.items() if stage not in reused)
    return total


def _drain(pool: Pool, tasks: list[Task], control: Control) -> Iterator[Row]:
    """Followers go first, so that only about one set of images for each worker is alive at a time."""
    ready: list[tuple[Task, Any]] = [(task, None) for task in reversed(tasks)]
    flying = 0
    while (ready or flying) and not control.stopped:
        while ready and pool.has_room():
            pool.submit(*ready.pop())
            flying += 1
        for outcome in pool.collect():
            flying -= 1
            ready += [(task, outcome.stages) for task in reversed(outcome.task.followers)]
            yield Row(outcome.task.key, outcome.task.values, outcome.figures)
