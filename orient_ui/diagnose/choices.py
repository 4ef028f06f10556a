"""What the user has chosen on the Diagnose page. Each data set has its own, and the address holds them."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from orient_ui.diagnose.opening import NUMBERS, Given
from orient_ui.shell.widgets import choices_for

Choices = dict[str, Any]

MAPS = ("half1", "half2", "mask", "map")
OF_THE_DATA = ("symmetry", *NUMBERS, *MAPS, "check")
"""Those that decide a data set's diagnosis."""
_DEFAULTS: Choices = {
    **dict.fromkeys(("symmetry", *NUMBERS, *MAPS, "compare", "split", "part"), ""),
    "check": False,
    "view": "Mollweide",
    "smoothing": "auto",
    "points": "plain",
    "fold": False,
    # Empty until the tab that has their controls is opened.
    "tilt": "",
    "added": "",
    "rebalance": "",
}


def choices_of(identity: Hashable) -> Choices:
    return choices_for("diagnose", identity, **_DEFAULTS)


def from_query(query: Mapping[str, str]) -> Choices:
    return {
        name: name in query if isinstance(default, bool) else query.get(name, default)
        for name, default in _DEFAULTS.items()
    }


def as_query(choices: Choices) -> dict[str, str]:
    changed = {name: choices[name] for name, default in _DEFAULTS.items() if choices[name] != default}
    return {name: "1" if value is True else str(value) for name, value in changed.items()}


def settle(choices: Choices, name: str, options: Sequence[Any], default: Any = None) -> Any:
    """Make a choice one of the options, as an address may hold any text. The first is the default."""
    matching = (option for option in options if str(option) == str(choices[name]))
    choices[name] = next(matching, options[0] if default is None else default)
    return choices[name]


def given_by(choices: Choices) -> Given:
    """Half maps count once both are there, and a mask waits for them."""
    halves = [choices[name] for name in MAPS[:2] if choices[name]]
    if len(halves) == 1:
        return Given.of(choices | {"mask": ""})
    return Given.of(choices | {"halves": halves})
