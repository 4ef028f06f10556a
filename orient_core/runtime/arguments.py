"""Checks on the arguments of documented functions. Each returns the argument, or raises `InputError`."""

import os
from collections.abc import Collection
from numbers import Integral
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from orient_core.data import Array
from orient_core.errors import InputError

T = TypeVar("T")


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


def as_integer(value: Any, name: str, least: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        raise InputError(f"{name} must be a whole number from {least:,} to {most:,}; got {value!r:.40}.")
    return int(value)


def as_ray_count(value: Any) -> int:
    if as_integer(value, "n_theta", 2, np.iinfo(np.int16).max) % 2:
        raise InputError(f"n_theta must be even, so that each ray has an opposite; got {value}.")
    return int(value)


def as_choice(value: Any, name: str, choices: Collection[str]) -> str:
    """One of `choices`, typed in any case."""
    if not isinstance(value, str) or value.strip().lower() not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}; got {value!r:.40}.")
    return value.strip().lower()


def as_instance(value: Any, name: str, kind: type[T]) -> T:
    if not isinstance(value, kind):
        raise InputError(f"{name} must be a {kind.__name__}; got {type(value).__name__}.")
    return value


def as_path(value: Any, name: str = "path") -> Path:
    """A path, with `~` standing for the home folder."""
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{name} must be the path of a file; got {type(value).__name__}.")
    return Path(os.path.expanduser(value))  # noqa: PTH111  Path's own raises on an unknown user.
