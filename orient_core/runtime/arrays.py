"""Checks on the arrays that documented functions are given. Each returns one, or raises `InputError`."""

from typing import Any

import numpy as np

from orient_core.data import Array
from orient_core.errors import InputError


def as_array(value: Any, name: str, shape: tuple[int | str, ...]) -> Array:
    """An array of real numbers. Axes with the same letter in `shape` must be equally long, and none empty."""
    wanted = f"{name} must be an array of shape ({', '.join(map(str, shape))})"
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{wanted}; got rows of unequal lengths.") from None
    if array.dtype.kind not in "iuf":
        raise InputError(f"{wanted} that holds real numbers; got {type(value).__name__} of {array.dtype}.")
    lengths = dict(zip(shape, array.shape, strict=False))
    if array.shape != tuple(lengths.get(n) if isinstance(n, str) else n for n in shape) or not array.size:
        raise InputError(f"{wanted}; got {array.shape}.")
    # The extremes show any NaN without a temporary as large as the array.
    if array.dtype.kind == "f" and not np.isfinite([array.min(), array.max()]).all():
        raise InputError(f"{name} holds NaN or infinite values: replace them.")
    return array


def as_rotations(value: Any, name: str = "rotations", count: int | None = None) -> Array:
    return as_array(value, name, (count or "K", 3, 3))
