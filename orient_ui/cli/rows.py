"""Labelled lines in the terminal."""

import shutil
import textwrap
from collections.abc import Iterable

import typer

_NARROWEST_VALUE = 20


def print_rows(rows: Iterable[tuple[str, object]]) -> None:
    """Print names and values in two columns, leaving out empty values. A path or a flag is never broken."""
    shown = [(name, str(value)) for name, value in rows if value]
    indent = max((len(name) for name, _ in shown), default=0) + 2
    width = max(shutil.get_terminal_size().columns - indent, _NARROWEST_VALUE)
    for name, value in shown:
        lines = textwrap.wrap(value, width, break_long_words=False, break_on_hyphens=False)
        typer.echo(typer.style(name.ljust(indent), bold=True) + ("\n" + " " * indent).join(lines))
