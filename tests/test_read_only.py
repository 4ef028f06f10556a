"""Kernels run where numba cannot keep what it compiles."""

import errno
import os
import runpy

import pytest
from numba.core import caching

KERNEL = "from orient_core.runtime.jit import kernel\n@kernel\ndef double(x):\n    return 2 * x\n"


@pytest.fixture
def load_kernel(tmp_path):
    (tmp_path / "code.py").write_text(KERNEL)
    return lambda: runpy.run_path(str(tmp_path / "code.py"))["double"]


def refuse(*_):
    raise OSError(errno.EROFS, os.strerror(errno.EROFS))


def test_a_kernel_is_cached_where_it_can_be(tmp_path, load_kernel, monkeypatch):
    monkeypatch.setattr(caching.config, "CACHE_DIR", str(tmp_path))
    assert load_kernel()(2) == 4 and list(tmp_path.rglob("*.nbc"))


@pytest.mark.parametrize("step", ["_CacheLocator.ensure_cache_path", "IndexDataCacheFile.save"])
def test_a_kernel_runs_without_a_folder_or_room_for_its_cache(load_kernel, monkeypatch, step):
    monkeypatch.setattr(f"numba.core.caching.{step}", refuse)
    assert load_kernel()(2) == 4
