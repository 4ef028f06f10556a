"""The project's one thread pool.

Numba's own `parallel=True` aborts the process when two threads enter it on the fallback threading layer, so
kernels are serial and `nogil`, and are spread over this pool instead.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from functools import cache, cached_property
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from orient_core.errors import Stopped
from orient_core.runtime.control import Tick, no_tick, part

T = TypeVar("T")

_blas_lock = threading.Lock()
_blas_limit = ExitStack()
_blas_users = 0
_share = threading.local()
"""`threads` is set on a thread that shares the cores with others of the same run."""
_POLL_SECONDS = 0.05


def core_count() -> int:
    """The cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_count() -> int:
    """Threads that one computation spreads over: `ORIENTLAB_THREADS`, or all cores."""
    wanted = os.environ.get("ORIENTLAB_THREADS", "")
    return max(1, int(wanted)) if wanted.isdecimal() else core_count()


def own_threads() -> int:
    """The calling thread's share of them."""
    return getattr(_share, "threads", None) or thread_count()


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    # A batch that waited for batches of its own could wait for ever.
    return ThreadPoolExecutor(threads, "orientlab", setattr, (_share, "threads", 1))


@cache
def _blas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  SciPy's own BLAS must be loaded to be found.

    return ThreadpoolController()


@contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS on one thread, whose idle spinning would starve the pool. Safe to nest across threads."""
    global _blas_users
    with _blas_lock:
        if _blas_users == 0:
            _blas_limit.enter_context(_blas().limit(limits=1, user_api="blas"))
        _blas_users += 1
    try:
        yield
    finally:
        with _blas_lock:
            _blas_users -= 1
            if _blas_users == 0:
                _blas_limit.close()


def map_batches(work: Callable[[slice], T], count: int, size: int, tick: Tick = no_tick) -> list[T]:
    """Call `work` on consecutive slices of `range(count)` on the pool, and return the results in order.

    Only a few batches are in flight, so that a pause acts soon and never holds a pool thread that another run
    needs. Batches within a batch run on its thread.
    """
    batches = [slice(start, min(start + size, count)) for start in range(0, count, size)]
    threads = own_threads()
    results: list[T] = []
    flying: deque[Future[T]] = deque()

    def keep(result: T) -> None:
        results.append(result)
        tick(len(results) / len(batches))

    with serial_blas():
        if threads == 1 or len(batches) == 1:
            for batch in batches:
                keep(work(batch))
            return results
        try:
            for batch in batches:
                flying.append(_pool(thread_count()).submit(work, batch))
                if len(flying) > threads:
                    keep(flying.popleft().result())
            while flying:
                keep(flying.popleft().result())
        finally:
            wait([future for future in flying if not future.cancel()])
    return results


def side_by_side(tasks: Sequence[Callable[[Tick], T]], tick: Tick = no_tick) -> list[T]:
    """Run a few long tasks at once, each with its share of the cores and a tick of its own.

    `tick` is called on this thread alone. While it blocks, so do the tasks' ticks, and if it raises, they do.
    """
    count = len(tasks)
    if count < 2 or thread_count() == 1 or hasattr(_share, "threads"):
        return [task(part(tick, index / count, (index + 1) / count)) for index, task in enumerate(tasks)]
    gate, ended, done = threading.Lock(), threading.Event(), [0.0] * count

    def work(index: int) -> T:
        def own_tick(fraction: float) -> None:
            with gate:
                done[index] = fraction
            if ended.is_set():
                raise Stopped

        _share.threads = max(1, thread_count() // count)
        return tasks[index](own_tick)

    with serial_blas(), ThreadPoolExecutor(min(count, thread_count()), "orientlab") as pool:
        futures, running = [pool.submit(work, index) for index in range(count)], True
        try:
            while running:
                running = bool(wait(futures, _POLL_SECONDS).not_done)
                with gate:
                    tick(sum(done) / count)
        finally:
            ended.set()
    return [future.result() for future in futures]


class lazy(cached_property[T]):
    """A `cached_property` that threads can fill at once. Python 3.11's has one lock for all instances."""

    def __get__(self, instance: Any, owner: Any = None) -> Any:
        return self if instance is None else vars(instance).setdefault(self.attrname, self.func(instance))
