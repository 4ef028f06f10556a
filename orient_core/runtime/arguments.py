"""Checks on the arguments of documented functions. Each returns the argument, or raises `InputError`."""

import os
from collections.abc import Collection
from numbers import Integral
from pathlib import Path
from typing import Any, TypeVar

from orient_core.errors import InputError

T = TypeVar("T")


def as_integer(value: Any, name: str, least: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        raise InputError(f"{name} must be a whole number from {least:,} to {most:,}; got {value!r:.40}.")
    return int(value)


def as_ray_count(value: Any) -> int:
    if as_integer(value, "n_theta", 2, 2**15 - 1) % 2:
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
