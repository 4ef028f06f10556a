"""The project's one thread pool.

Numba's own `parallel=True` aborts the process when two threads enter it on the fallback threading layer, so
kernels are serial and `nogil`, and are spread over this pool instead.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from orient_core.runtime.control import Tick, no_tick

T = TypeVar("T")

_blas_lock = threading.Lock()
_blas_limit = ExitStack()
_blas_users = 0


def core_count() -> int:
    """The cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_count() -> int:
    """Threads that one computation spreads over: `ORIENTLAB_THREADS`, or all cores."""
    wanted = os.environ.get("ORIENTLAB_THREADS", "")
    return max(1, int(wanted)) if wanted.isdecimal() else core_count()


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, thread_name_prefix="orientlab")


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

    `work` must not itself use the pool. Only a few batches are in flight, so that a pause acts soon and
    never holds a pool thread that another run needs.
    """
    batches = [slice(start, min(start + size, count)) for start in range(0, count, size)]
    threads = thread_count()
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
                flying.append(_pool(threads).submit(work, batch))
                if len(flying) > threads:
                    keep(flying.popleft().result())
            while flying:
                keep(flying.popleft().result())
        finally:
            wait([future for future in flying if not future.cancel()])
    return results
