"""Join the tables of several files into one, so that no row loses a value or changes its meaning."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from orient_core.errors import InputError
from orient_core.io.metadata import ORIGIN_ANGSTROM, Metadata
from orient_core.io.names import split_image_name
from orient_core.io.star import Table, is_number, split_row

_GROUP = "rlnOpticsGroup"
_GROUP_NAME = "rlnOpticsGroupName"
# A row that lacks one of these gets 1. Any other number that it lacks is 0, which is neutral.
_FACTORS = (
    "rlnMagMat00",
    "rlnMagMat11",
    "rlnCtfScalefactor",
    "rlnNormCorrection",
    "rlnClassDistribution",
    "rlnGroupNumber",
)


def join_metadata(parts: Sequence[Metadata]) -> Metadata:
    """The rows of all parts, in order. Equal optics groups become one."""
    first = parts[0]
    if all(_is_cut_from_one_table(first, part) for part in parts):
        rows = list(chain.from_iterable(part.table.rows for part in parts))
        numbers = list(chain.from_iterable(part.table.line_numbers for part in parts))
        return replace(first, table=replace(first.table, rows=rows, line_numbers=numbers))
    _refuse_unlike(parts)
    stacks: dict[str, Path] = {}
    names: set[str] = set()
    parts = [_comparable(_named_apart(part, stacks, names)) for part in parts]
    optics, groups = _join_optics(parts)
    table = _stacked([part.table for part in parts], parts).updated({_GROUP: np.concatenate(groups)})
    are_stacks = all(part.stack_path for part in parts)
    return Metadata(
        table, optics, first.general, stack_path=first.stack_path if are_stacks else None, stacks=stacks
    )


def _is_cut_from_one_table(one: Metadata, other: Metadata) -> bool:
    return one.table.columns is other.table.columns and one.stacks is other.stacks


def _refuse_unlike(parts: Sequence[Metadata]) -> None:
    """Simulated images have no table to compare."""
    tests = (
        (lambda part: part.has_defocus, "has CTF values", "give tables that all have them"),
        (lambda part: part.pixel_sizes() is not None, "has a pixel size", "give the pixel size"),
    )
    named = [part for part in parts if part.image_names()]
    for test, fact, remedy in tests:
        sides = {test(part): part.table.origin for part in named}
        if len(sides) > 1:
            raise InputError(f"{sides[True]} {fact}, but {sides[False]} has none: {remedy}.")


def _named_apart(part: Metadata, stacks: dict[str, Path], taken: set[str]) -> Metadata:
    """A stack gets its full path for a name if an earlier part has another of that name."""
    names = part.image_names() or [f"{row:06}@simulated.mrcs" for row in range(1, len(part) + 1)]
    images = list(map(split_image_name, names))
    renamed = {}
    for name, path in part.stacks.items():
        if name in taken and (name not in stacks or stacks[name].resolve() != path.resolve()):
            renamed[name] = str(path)
        stacks[renamed.get(name, name)] = path
    taken.update(name for _, name in images)
    names = [
        f"{index + 1:06}@{renamed[stack]}" if stack in renamed else name
        for name, (index, stack) in zip(names, images, strict=True)
    ]
    return replace(part, table=part.table.updated({"rlnImageName": names}))


def _comparable(part: Metadata) -> Metadata:
    """With optics groups that state its sizes, and with any origins in Å."""
    origins = part.origins()
    sizes = part.pixel_sizes()
    part = part.grouped()
    if origins is None or sizes is None or part.table.has(*ORIGIN_ANGSTROM):
        return part
    origins = origins * sizes[:, None]
    return replace(part, table=part.table.updated(dict(zip(ORIGIN_ANGSTROM, origins.T, strict=True))))


def _join_optics(parts: Sequence[Metadata]) -> tuple[Table, list[np.ndarray]]:
    """All optics groups, and for each part the new numbers of its rows' groups."""
    tables = [part.optics for part in parts if part.optics is not None]
    stacked = _stacked(tables, ())
    unnumbered = stacked.updated({_GROUP: ["0"] * len(stacked)}).rows
    distinct = list(dict.fromkeys(unnumbered))
    numbers = np.array([distinct.index(row) + 1 for row in unnumbered])
    starts = np.cumsum([0, *map(len, tables)])
    groups = [numbers[start + part.group_rows()] for start, part in zip(starts, parts, strict=False)]
    optics = stacked.take(map(unnumbered.index, distinct))
    names = optics.texts(_GROUP_NAME) if optics.has(_GROUP_NAME) else ["opticsGroup"] * len(optics)
    names = [name if names.count(name) == 1 else f"{name}_{place}" for place, name in enumerate(names, 1)]
    return optics.updated({_GROUP: np.arange(1, len(optics) + 1), _GROUP_NAME: names}), groups


def _stacked(tables: Sequence[Table], owners: Sequence[Metadata]) -> Table:
    """Under the columns of all. What a table lacks comes from its owner's optics, or else is neutral."""
    examples: dict[str, str] = {}
    for table in tables:
        examples |= zip(table.columns, split_row(table.rows[0]), strict=True)
    rows: list[str] = []
    for index, table in enumerate(tables):
        missing: dict[str, list[str] | np.ndarray] = {}
        for name in examples.keys() - set(table.columns):
            known = owners[index].values(name) if owners and is_number(examples[name]) else None
            neutral = str(int(name in _FACTORS)) if is_number(examples[name]) else "None"
            missing[name] = [neutral] * len(table) if known is None else known
        filled = table.updated(missing) if missing else table
        rows += filled.renamed({name: name for name in examples}).rows
    origin = " and ".join(dict.fromkeys(table.origin for table in tables if table.origin))
    return Table(tables[0].name, list(examples), rows, origin=origin)
