import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from orient_core.errors import Stopped
from orient_core.runtime.cache import StageCache
from orient_core.runtime.parallel import map_batches


def test_the_least_recently_used_value_leaves_first():
    cache, made = StageCache(max_bytes=2500), []

    def get(key, size=1000):
        return cache.get(key, lambda: made.append(key) or np.zeros(size, np.uint8))

    for key in "abacab":
        get(key)
    get("huge", 2400)
    for key in "abc":
        get(key)
    assert made == ["a", "b", "c", "b", "huge", "c"]


def test_a_second_asker_waits_for_the_first():
    cache, started, waiting = StageCache(), threading.Event(), threading.Event()

    def slow():
        started.set()
        waiting.wait(30)
        return "first"

    with ThreadPoolExecutor() as pool:
        pool.submit(cache.get, "key", slow)
        started.wait(30)
        assert cache.get("key", lambda: "second", lambda _: waiting.set()) == "first"


def stop(*_):
    raise Stopped


def test_a_stopped_computation_leaves_nothing():
    cache = StageCache()
    with pytest.raises(Stopped):
        cache.get("key", stop)
    assert cache.get("key", lambda: 1, stop) == 1


def test_batches_keep_their_order_and_end_at_a_stop():
    assert map_batches(lambda batch: (batch.start, batch.stop), 7, 3) == [(0, 3), (3, 6), (6, 7)]
    begun = []
    with pytest.raises(Stopped):
        map_batches(begun.append, 10_000, 1, stop)
    assert len(begun) < 1000
