"""The kinds of value a setting can hold: how each is described, read and written as text."""

import dataclasses
import math
import os
import re
from dataclasses import KW_ONLY, dataclass
from itertools import groupby
from typing import Any

from orient_core.errors import InputError
from orient_core.solvers.registry import SOLVERS, AbsentSolver
from orient_core.terms import MAX_FOLD, symmetry_or_auto

AUTO = "auto"

_MAX_TEXT = 4096
_MOST_INDICES = 1_000_000


@dataclass(frozen=True)
class Spec:
    label: str
    help: str
    _: KW_ONLY
    optional: bool = False

    def parse(self, name: str, value: Any) -> Any:
        """The value in its own type, from that type or from text."""
        if isinstance(value, str):
            value = value.strip()
        if self.optional and (value is None or (isinstance(value, str) and value.lower() in ("", "none"))):
            return None
        try:
            return self._read(value)
        except (ValueError, TypeError, ArithmeticError):
            huge = isinstance(value, int) and abs(value) > 10**30
            shown = (
                "a huge number" if huge else repr(value[:40]) if isinstance(value, str) else f"{value!s:.40}"
            )
            comma = (
                isinstance(value, str)
                and isinstance(self, Number | Integer | Auto)
                and re.search(r"\d,\d", value)
            )
            hint = " Write a decimal point, not a comma, and no separator of thousands." if comma else ""
            raise InputError(f"{name} must be {self.expected()}; got {shown}.{hint}") from None

    def format(self, value: Any) -> str:
        return "none" if value is None else str(value)

    def expected(self) -> str:
        raise NotImplementedError

    def _read(self, value: Any) -> Any:
        raise NotImplementedError


def _require(condition: object) -> None:
    if not condition:
        raise ValueError


def _real(value: Any) -> float:
    _require(not isinstance(value, bool))
    if isinstance(value, str) and "/" in value:
        top, bottom = value.split("/")
        return float(top) / float(bottom)
    return float(value)


def format_number(value: float) -> str:
    """A number as people write it (1/32, 2/3, 0.3), exact when read back."""
    if 0 < value < 0.1 and value > 1e-6 and 1 / round(1 / value) == value and len(repr(value)) > 5:
        return f"1/{round(1 / value)}"
    return "2/3" if value == 2 / 3 else repr(float(value)).removesuffix(".0")


@dataclass(frozen=True)
class Number(Spec):
    low: float
    high: float
    above_low: bool = False
    slack: float = 0.0
    """A value this close under `low` is a rounded `low`, as 0.666 is of 2/3."""

    def expected(self) -> str:
        low, high = format_number(self.low), f"{self.high:g}"
        return (
            f"a number above {low} and at most {high}" if self.above_low else f"a number from {low} to {high}"
        )

    def format(self, value: Any) -> str:
        return "none" if value is None else format_number(value)

    def _read(self, value: Any) -> float:
        number = _real(value)
        _require(math.isfinite(number) and self.low - self.slack <= number <= self.high)
        _require(number > self.low or not self.above_low)
        return float(max(self.low, number))


@dataclass(frozen=True)
class Integer(Spec):
    low: int
    high: int
    upper: str = ""
    """The upper limit in words, where it depends on another setting."""

    def expected(self) -> str:
        return f"a whole number from {self.low:,} to {self.upper or f'{self.high:,}'}"

    def _read(self, value: Any) -> int:
        number = _real(value)
        _require(number.is_integer() and self.low <= number <= self.high)
        return int(number)


@dataclass(frozen=True)
class Auto(Spec):
    """A number that the run finds for itself, unless it is given."""

    number: Number | Integer

    def expected(self) -> str:
        return f"auto, or {self.number.expected()}"

    def format(self, value: Any) -> str:
        return AUTO if value == AUTO else self.number.format(value)

    def _read(self, value: Any) -> str | float:
        is_auto = value is None or (isinstance(value, str) and value.lower() in (AUTO, ""))
        return AUTO if is_auto else self.number._read(value)


@dataclass(frozen=True)
class Choice(Spec):
    choices: tuple[str, ...]

    def expected(self) -> str:
        return f"one of {', '.join(self.choices)}"

    def _read(self, value: Any) -> str:
        _require(isinstance(value, str))
        name = value.lower().replace("_", "-").replace("colored", "coloured")
        _require(name in self.choices)
        return str(name)


class SolverChoice(Choice):
    """Its choices grow when a user registers a solver."""

    def __init__(self, label: str, help: str) -> None:
        Spec.__init__(self, label, help)

    @property
    def choices(self) -> tuple[str, ...]:
        return tuple(SOLVERS)

    def parse(self, name: str, value: Any) -> Any:
        return value if isinstance(value, AbsentSolver) else super().parse(name, value)


@dataclass(frozen=True)
class Flag(Spec):
    def expected(self) -> str:
        return "true or false"

    def format(self, value: Any) -> str:
        return "true" if value else "false"

    def _read(self, value: Any) -> bool:
        text = str(value).lower()
        _require(text in ("true", "1", "yes", "on", "false", "0", "no", "off"))
        return text in ("true", "1", "yes", "on")


@dataclass(frozen=True)
class Text(Spec):
    def expected(self) -> str:
        return "a name or a path"

    def _read(self, value: Any) -> str:
        text = os.fspath(value)
        _require(isinstance(text, str) and 0 < len(text) <= _MAX_TEXT and "\0" not in text)
        return str(text)


@dataclass(frozen=True)
class Files(Text):
    """One path, or a tuple of several. As text they take a line each."""

    def expected(self) -> str:
        return "a path, or a list of paths"

    def format(self, value: Any) -> str:
        return "\n".join(value) if isinstance(value, tuple) else super().format(value)

    def _read(self, value: Any) -> Any:
        listed = value if isinstance(value, list | tuple) else os.fspath(value).split("\n")
        paths = tuple(map(super()._read, listed))
        _require(paths)
        return paths if len(paths) > 1 else paths[0]


@dataclass(frozen=True)
class PointGroup(Spec):
    common = ("auto", "C1", *(f"{kind}{fold}" for kind in "CD" for fold in range(2, 9)), "T", "O", "I")
    """What a menu offers."""

    def expected(self) -> str:
        return f"auto, Cn or Dn with n from 1 to {MAX_FOLD}, T, O, I, or I1 to I4"

    def _read(self, value: Any) -> str:
        _require(isinstance(value, str))
        return symmetry_or_auto(value)


@dataclass(frozen=True)
class Indices(Spec):
    def expected(self) -> str:
        return "whole numbers from 0 up or ranges like 5-7, separated by commas"

    def format(self, value: Any) -> str:
        parts: list[str] = []
        for _, run in groupby(enumerate(value), lambda each: each[1] - each[0]):
            numbers = [str(number) for _, number in run]
            parts += [f"{numbers[0]}-{numbers[-1]}"] if len(numbers) > 2 else numbers
        return ",".join(parts)

    def _read(self, value: Any) -> tuple[int, ...]:
        items = (
            re.findall(r"[^\s,]+", re.sub(r"(?<=\d)(\s+[-–]\s+|–)(?=\d)", "-", value))
            if isinstance(value, str)
            else list(value)
        )
        found: list[float] = []
        for item in items:
            if isinstance(item, str) and (span := re.fullmatch(r"(\d+)-(\d+)", item.strip())):
                _require(0 <= int(span[2]) - int(span[1]) < _MOST_INDICES - len(found))
                found += map(float, range(int(span[1]), int(span[2]) + 1))
            else:
                found.append(_real(item))
        _require(all(number.is_integer() and 0 <= number < 2**31 for number in found))
        return tuple(sorted({int(number) for number in found}))


@dataclass(frozen=True)
class Selection(Indices):
    """Some of the things that the user sees numbered from 1. Unset, the run chooses."""

    def expected(self) -> str:
        return "auto, or at least one number from 1 up, like 1,3,5-7"

    def parse(self, name: str, value: Any) -> Any:
        is_auto = value is None or (isinstance(value, str) and value.strip().lower() == AUTO)
        return AUTO if is_auto else super().parse(name, value)

    def format(self, value: Any) -> str:
        return AUTO if value == AUTO else super().format(value)

    def _read(self, value: Any) -> tuple[int, ...]:
        numbers = super()._read([value] if isinstance(value, int) else value)
        _require(numbers and numbers[0] >= 1)
        return numbers


def setting(default: Any, spec: Spec) -> Any:
    """A dataclass field that carries its spec."""
    return dataclasses.field(default=default, metadata={"spec": spec})
