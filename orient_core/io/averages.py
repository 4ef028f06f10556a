"""Class averages as RELION writes them: a stack, and a table with a row a class."""

from pathlib import Path

import numpy as np

from orient_core.data import Array
from orient_core.io.export import particles_text, project_name
from orient_core.io.metadata import OPTICS, Metadata
from orient_core.io.star import Table


def averages_text(
    stack: Path, counts: Array, kept: Array, box: int, pixel_size: float | None, source: Metadata
) -> str:
    """The table of the averages in a `stack` that is to lie beside it, with the optics of their `source`."""
    name = project_name(stack)
    names = [f"{number:06}@{name}" for number in range(1, len(counts) + 1)]
    columns: dict[str, list[str] | Array] = {
        "rlnImageName": names,
        "rlnClassNumber": np.arange(1, len(counts) + 1),
        "rlnClassDistribution": counts / counts.sum(),
        "rlnSelected": kept.astype(int),
    }
    for column in OPTICS:
        if (values := source.values(column)) is not None:
            columns[column] = np.full(len(counts), np.median(values))
    table = Table("particles").updated(columns)
    metadata = Metadata(table, None, None, pixel_size, box, stack, stacks={name: stack})
    return particles_text(metadata, stack.parent)
