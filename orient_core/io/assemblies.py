"""The operators that build a biological assembly from the chains of an atomic model."""

import math
import re
from typing import Any, NamedTuple

import numpy as np

from orient_core.data import Array
from orient_core.io.pdb_text import ALL_CHAINS

MAX_OPERATORS = 100_000

_CELLS = [f"matrix[{row}][{n}]" if n < 4 else f"vector[{row}]" for row in (1, 2, 3) for n in (1, 2, 3, 4)]


class Part(NamedTuple):
    names: list[str] | None
    """Of the chains of a PDB file, or of the subchains of an mmCIF file. None stands for all."""
    moves: Array
    """(m, 3, 4)."""


def pdb_assemblies(structure: Any) -> list[list[Part]]:
    """The parts of each assembly of a gemmi structure."""
    return [
        [
            Part(
                None if each.chains == [ALL_CHAINS] else each.chains,
                _matrices([op.transform for op in each.operators]),
            )
            for each in assembly.generators
        ]
        for assembly in structure.assemblies
    ]


def ncs_parts(structure: Any) -> list[Part]:
    """The atoms as they are, and the copies of them that the file gives only as operators."""
    wanted = _matrices([op.tr for op in structure.ncs if not op.given and not op.tr.is_identity()])
    return [Part(None, np.concatenate([np.eye(3, 4)[None], wanted]))]


def cif_assemblies(block: Any) -> list[list[Part]]:
    """The parts of each assembly of an mmCIF block, with moves only for the first. Raises ValueError.

    gemmi's own reader keeps only the first factor of a product like (1-60)(61-88).
    """
    from gemmi.cif import as_string

    operators = {
        row.str(0): np.array([*map(float, list(row)[1:]), 0, 0, 0, 1]).reshape(4, 4)
        for row in block.find("_pdbx_struct_oper_list.", ["id", *_CELLS])
    }
    table = block.find("_pdbx_struct_assembly_gen.", ["assembly_id", "oper_expression", "asym_id_list"])
    rows = [["".join(as_string(cell).split()) for cell in row] for row in table]
    assemblies: dict[str, list[Part]] = {}
    for assembly, expression, names in rows:
        moves = _product(expression, operators) if assembly == rows[0][0] else _matrices([])
        assemblies.setdefault(assembly, []).append(Part(names.split(","), moves))
    return list(assemblies.values())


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
