"""How a result shows itself: one short line in a terminal, and a table in Jupyter."""

from dataclasses import fields, is_dataclass
from html import escape
from typing import Any, cast

_LONGEST_VALUE = 60


class Displayed:
    """For a dataclass with `repr=False`, whose arrays would fill many screens."""

    def _facts(self) -> dict[str, object]:
        """What the line shows: by default each public field in outline. A value of None is left out."""
        names = (field.name for field in fields(cast(Any, self)) if not field.name.startswith("_"))
        return {name: _outline(getattr(self, name)) for name in names}

    def _sentences(self) -> dict[str, object]:
        """What only the table has room for."""
        return {}

    def __repr__(self) -> str:
        facts = ", ".join(f"{name}={text[:_LONGEST_VALUE]}" for name, text in _texts(self._facts()).items())
        return f"<{type(self).__name__}: {facts}>"

    def _repr_html_(self) -> str:
        left = 'style="text-align:left;vertical-align:top"'
        rows = "".join(
            f"<tr><th {left}>{escape(name)}</th><td {left}>{escape(text)}</td></tr>"
            for name, text in _texts(self._facts() | self._sentences()).items()
        )
        # Without these classes, a pair of dollar signs in a file's name would be set as a formula.
        return f'<table class="tex2jax_ignore mathjax_ignore">{rows}</table>'


def _outline(value: object) -> object:
    if shape := getattr(value, "shape", None):
        return f"array of {'×'.join(map(str, shape))}"
    if isinstance(value, tuple | list | dict):
        return f"{type(value).__name__} of {len(value)}" if value else None
    return type(value).__name__ if is_dataclass(value) else value


def _texts(values: dict[str, object]) -> dict[str, str]:
    return {
        name: f"{value:.3g}" if isinstance(value, float) else str(value)
        for name, value in values.items()
        if value is not None and value != ""
    }
