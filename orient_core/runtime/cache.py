"""A cache of stage outputs, keyed by their inputs and bounded in bytes."""

import dataclasses
import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np
from cachetools import LRUCache

from orient_core.runtime.control import Tick, no_tick

T = TypeVar("T")

DEFAULT_BYTES = 2**30
_PATIENCE_SECONDS = 5.0


def size_of(value: object) -> int:
    """The bytes of the arrays and tables in a value, looking inside dataclasses, tuples and dicts."""
    if isinstance(value, np.ndarray):
        return value.nbytes
    if dataclasses.is_dataclass(value):
        return sum(size_of(getattr(value, field.name)) for field in dataclasses.fields(value))
    if isinstance(value, dict):
        return sum(map(size_of, value.values()))
    if isinstance(value, tuple | list):
        return sum(map(size_of, value))
    if hasattr(value, "memory_usage"):
        return int(np.sum(value.memory_usage()))
    return 64


class StageCache:
    """Least recently used first out. Thread-safe; values are shared, so callers must not change them."""

    def __init__(self, max_bytes: int = DEFAULT_BYTES) -> None:
        self._lock = threading.Lock()
        self._entries: LRUCache[Hashable, Any] = LRUCache(max_bytes, size_of)
        self._pending: dict[Hashable, threading.Event] = {}

    def clear(self, max_bytes: int | None = None) -> None:
        """Forget all values. `max_bytes` sets another bound from now on."""
        with self._lock:
            self._entries = LRUCache(max_bytes or self._entries.maxsize, size_of)

    def get(self, key: Hashable, compute: Callable[[], T], tick: Tick = no_tick) -> T:
        """The cached value, computed on a miss. A second asker waits for the first rather than repeat it."""
        done = threading.Event()
        with self._lock:
            if key in self._entries:
                return self._entries[key]
            first = self._pending.setdefault(key, done)
        # The first asker may be paused for good, so the wait has an end.
        for _ in range(0 if first is done else int(_PATIENCE_SECONDS / 0.1)):
            if first.wait(0.1):
                return self.get(key, compute, tick)
            tick(0.0)
        try:
            value = compute()
            # A value that took nearly all the room would push out the later stages of its own run.
            if size_of(value) < self._entries.maxsize * 2 / 3:
                with self._lock:
                    self._entries[key] = value
            return value
        finally:
            with self._lock:
                if first is done:
                    del self._pending[key]
            done.set()


SHARED_CACHE = StageCache()
