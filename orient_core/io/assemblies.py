"""The operators that build a biological assembly from the chains of an atomic model."""

import math
import re
from typing import Any, NamedTuple

import numpy as np

from orient_core.data import Array

MAX_OPERATORS = 100_000

_ALL_CHAINS = "*"
_CELLS = [f"matrix[{row}][{n}]" if n < 4 else f"vector[{row}]" for row in (1, 2, 3) for n in (1, 2, 3, 4)]


class Part(NamedTuple):
    names: list[str] | None
    """Of the chains of a PDB file, or of the subchains of an mmCIF file. None stands for all."""
    moves: Array
    """(m, 3, 4)."""


def complete_biomt(text: str) -> str:
    """A PDB file with the headings before its BIOMT rows that some programs leave out, and gemmi needs."""
    first = re.search(r"^REMARK 350 +(BIOMOLECULE:|APPLY THE|BIOMT1)", text, re.MULTILINE)
    if first is None or first[1] == "BIOMOLECULE:":
        return text
    headings = "REMARK 350 BIOMOLECULE: 1\n"
    headings += f"REMARK 350 APPLY THE FOLLOWING TO CHAINS: {_ALL_CHAINS}\n" * (first[1] == "BIOMT1")
    return text[: first.start()] + headings + text[first.start() :]


def pdb_parts(structure: Any) -> list[Part]:
    """The first assembly of a gemmi structure, or else the copies that its MTRIX records ask for."""
    generators = structure.assemblies[0].generators if structure.assemblies else []
    return [
        Part(
            None if each.chains == [_ALL_CHAINS] else each.chains,
            _matrices([op.transform for op in each.operators]),
        )
        for each in generators
    ] or ncs_parts(structure)


def ncs_parts(structure: Any) -> list[Part]:
    """The atoms as they are, and the copies of them that the file gives only as operators."""
    wanted = _matrices([op.tr for op in structure.ncs if not op.given and not op.tr.is_identity()])
    return [Part(None, np.concatenate([np.eye(3, 4)[None], wanted]))]


def cif_parts(block: Any) -> list[Part]:
    """The first assembly of an mmCIF block. Raises ValueError.

    gemmi's own reader keeps only the first factor of a product like (1-60)(61-88).
    """
    from gemmi.cif import as_string

    operators = {
        row.str(0): np.array([*map(float, list(row)[1:]), 0, 0, 0, 1]).reshape(4, 4)
        for row in block.find("_pdbx_struct_oper_list.", ["id", *_CELLS])
    }
    table = block.find("_pdbx_struct_assembly_gen.", ["assembly_id", "oper_expression", "asym_id_list"])
    rows = [["".join(as_string(cell).split()) for cell in row] for row in table]
    return [
        Part(names.split(","), _product(expression, operators))
        for assembly, expression, names in rows
        if assembly == rows[0][0]
    ]


def _product(expression: str, operators: dict[str, Array]) -> Array:
    """The last factor acts first."""
    factors = [_listed(factor, operators) for factor in re.findall(r"[^()]+", expression)]
    if math.prod(map(len, factors)) > MAX_OPERATORS:
        raise ValueError(f"over {MAX_OPERATORS:,} operators")
    moves = np.eye(4)[None]
    for factor in factors:
        moves = (moves[:, None] @ np.array(factor)).reshape(-1, 4, 4)
    return moves[:, :3]


def _listed(factor: str, operators: dict[str, Array]) -> list[Array]:
    found = []
    for item in factor.split(","):
        span = re.fullmatch(r"([0-9]+)-([0-9]+)", item)
        for name in map(str, range(int(span[1]), int(span[2]) + 1)) if span else [item]:
            if name not in operators:
                raise ValueError(f"operator {name} is not listed")
            found.append(operators[name])
    return found


def _matrices(transforms: list[Any]) -> Array:
    rows = [np.column_stack([move.mat.tolist(), move.vec.tolist()]) for move in transforms]
    return np.array(rows).reshape(-1, 3, 4)
