"""Images that are read, or made, only when they are asked for."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, cast

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from orient_core.data import Array, Images, Stack
from orient_core.limits import held_count
from orient_core.runtime.control import Tick
from orient_core.runtime.parallel import map_batches

Read = Callable[[Array], Images]
"""From row numbers to a new array of those images. It is called from several threads at once."""

_PIXELS_PER_BATCH = 2**21


class ImageSource(NDArrayOperatorsMixin):
    """Stands for a (K, n, n) float32 array. Indexing reads those rows; any other use of it reads all."""

    ndim, dtype = 3, np.dtype(np.float32)

    def __init__(self, read: Read, rows: Array, box: int) -> None:
        self._read, self._rows, self.shape = read, rows, (len(rows), box, box)

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, key: Any) -> Images:
        first, *rest = key if isinstance(key, tuple) else (key,)
        if first is Ellipsis:
            return np.asarray(self)[key]
        wanted = self._rows[first]
        rows, images = np.ravel(wanted), np.empty((np.size(wanted), *self.shape[1:]), np.float32)

        def work(batch: slice) -> None:
            images[batch] = self._read(rows[batch])

        map_batches(work, len(rows), max(1, _PIXELS_PER_BATCH // self.shape[1] ** 2))
        return images.reshape(*np.shape(wanted), *self.shape[1:])[(*[slice(None)] * np.ndim(wanted), *rest)]

    def take(self, indices: Array, axis: int | None = None) -> Images:
        """Along the first axis, another source."""
        if axis == 0:
            return on_demand(self._read, self._rows[indices], self.shape[1])
        return np.asarray(self).take(indices, axis)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Images:
        return np.asarray(self[:], dtype)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return getattr(ufunc, method)(*(self[:] if each is self else each for each in inputs), **options)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(name)
        return getattr(self[:], name)


def on_demand(read: Read, rows: Array, box: int) -> Images:
    return cast(Images, ImageSource(read, rows, box))


def read_rows(images: Images, rows: Array, tick: Tick) -> Images:
    """`images[rows]`, with progress."""
    out = np.empty((len(rows), *images.shape[1:]), np.float32)

    def work(batch: slice) -> None:
        out[batch] = images[rows[batch]]

    map_batches(work, len(rows), max(1, _PIXELS_PER_BATCH // images.shape[1] ** 2), tick)
    return out


def in_memory(stack: Stack, tick: Tick) -> Stack:
    return replace(stack, images=read_rows(stack.images, np.arange(len(stack)), tick))


def sample_rows(count: int, rng: np.random.Generator) -> Array:
    """The ascending rows that a refined run of `count` images holds in memory."""
    held = held_count(count)
    return np.arange(count) if held == count else np.sort(rng.permutation(count)[:held])
