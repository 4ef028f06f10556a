"""Read the atoms of a PDB or mmCIF file, with the operators of their assembly."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from orient_core.data import Array
from orient_core.errors import InputError
from orient_core.io.assemblies import Part, cif_parts, complete_biomt, ncs_parts, pdb_parts
from orient_core.io.opening import byte_limit, label, quoted
from orient_core.io.text import decode, read_bounded

MAX_MODEL_BYTES = 2**29

_WATER = {"HOH", "DOD", "WAT", "H2O", "SOL", "TIP", "TIP3", "TIP4", "TIP5", "TP3", "T3P", "T4P", "SPC"}
_SITE = "_atom_site."
# Columns that gemmi insists on, each with those that can stand in for it.
_STAND_INS = {
    "id": (),
    "label_alt_id": (),
    "label_atom_id": ("auth_atom_id",),
    "label_comp_id": ("auth_comp_id",),
    "label_asym_id": ("auth_asym_id",),
    "label_seq_id": ("auth_seq_id",),
    "type_symbol": ("label_atom_id",),
}
# Atoms of two copies of a subunit hardly ever come this near. Those of two models of one molecule mostly do.
_CLASH_ANGSTROM = 2.0
_MOST_CLASHES = 0.2
_NO_MOVE = np.eye(3, 4)[None]


class Copies(NamedTuple):
    atoms: Array
    """(n, 4) as x, y, z and electrons."""
    moves: Array
    """(m, 3, 4)."""


def read_assembly(path: Path) -> tuple[list[Copies], list[str]]:
    """The parts of the first assembly, without water, and notes on what was left out."""
    structure, parts, is_cif = _read_structure(path)
    if not len(structure):
        return [], []
    models = [_atoms(model) for model in structure]
    if len(models) > 1 and _lie_apart(models):
        note = f"The file's {len(models)} models lie side by side, so they were taken as one assembly."
        return [Copies(np.concatenate(models), _NO_MOVE)], [note]
    notes = [f"Only the first of {len(models)} models was used, as they overlap."] * (len(models) > 1)
    named = [Copies(_atoms(structure[0], names, is_cif), moves) for names, moves in parts]
    copies = [each for each in named if len(each.atoms) and len(each.moves)] or [Copies(models[0], _NO_MOVE)]
    stated = max(len(part.moves) for part in (*parts, *ncs_parts(structure)))
    if stated > 1 and all(len(each.moves) == 1 for each in copies):
        notes.append(
            "The file states more copies, which were dropped, as its first assembly leaves them out."
        )
    return copies, notes


def _read_structure(path: Path) -> tuple[Any, list[Part], bool]:
    """The structure, the parts of its assembly, and whether the file is mmCIF."""
    import gemmi

    content = read_bounded(path, byte_limit(MAX_MODEL_BYTES))
    text = decode(content).encode("ascii", "replace").decode()
    try:
        if re.search(r"^[ \t]*_atom_site\.", text, re.MULTILINE):
            block = _atom_block(gemmi.cif.read_string(text))
            structure = gemmi.make_structure_from_block(block)
            return structure, cif_parts(block) or ncs_parts(structure), True
        structure = gemmi.read_pdb_string(complete_biomt(text))
        return structure, pdb_parts(structure), False
    except (ValueError, RuntimeError, IndexError) as error:
        raise InputError(
            f"{label(path)} is not a valid PDB or mmCIF file ({quoted(error)}): download it again."
        ) from None


def _atom_block(document: Any) -> Any:
    """The first block with atoms, with the columns filled in that a map does not need."""
    block = next((each for each in document if _SITE in each.get_mmcif_category_names()), document[0])
    have = {tag.removeprefix(_SITE) for tag in block.find_mmcif_category(_SITE).tags}
    if missing := [name for name in ("Cartn_x", "Cartn_y", "Cartn_z") if name not in have]:
        raise ValueError(f"it has no column {_SITE}{missing[0]}")
    if have >= _STAND_INS.keys():
        return block
    columns = block.get_mmcif_category(_SITE, raw=True)
    for name, others in _STAND_INS.items():
        if name not in columns:
            values = next(
                (columns[each] for each in others if each in columns), ["."] * len(columns["Cartn_x"])
            )
            # An atom's name begins with its element.
            columns[name] = (
                [each.lstrip("\"'0123456789")[:1] or "." for each in values]
                if name == "type_symbol"
                else values
            )
    block.set_mmcif_category(_SITE, columns, raw=True)
    return block


def _atoms(model: Any, names: list[str] | None = None, by_subchain: bool = False) -> Array:
    rows = [
        (*atom.pos.tolist(), max(atom.element.atomic_number, 1) * (atom.occ if 0 < atom.occ < 1 else 1))
        for chain in model
        for residue in chain
        if residue.name.upper() not in _WATER
        if names is None or (residue.subchain if by_subchain else chain.name) in names
        for atom in residue
    ]
    return np.array(rows, float).reshape(-1, 4)


def _lie_apart(models: list[Array]) -> bool:
    first, *others = (model[:, :3] for model in models)
    if not all(len(each) and np.isfinite(each).all() for each in (first, *others)):
        return False
    tree = KDTree(first)
    distances = (tree.query(each, distance_upper_bound=_CLASH_ANGSTROM)[0] for each in others)
    return all(np.isfinite(each).mean() < _MOST_CLASHES for each in distances)
