"""Read the atoms of a PDB or mmCIF file, with the operators of their assembly."""

import re
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from orient_core.data import Array
from orient_core.errors import InputError
from orient_core.io.assemblies import Part, cif_assemblies, ncs_parts, pdb_assemblies
from orient_core.io.opening import byte_limit, label, open_input, plain_suffix, quoted
from orient_core.io.pdb_text import split_at_ends
from orient_core.io.text import decode, read_bounded

MODEL_SUFFIXES = (".pdb", ".ent", ".pdb1", ".cif", ".mmcif")
_RECORD = re.compile(
    r"^(ATOM\s\s|HETATM|HEADER|CRYST1|REMARK|MODEL |(?i:_atom_site)\.|_entry\.id)", re.MULTILINE
)
MAX_MODEL_BYTES = 2**29

_WATER = {"HOH", "DOD", "WAT", "H2O", "SOL", "TIP", "TIP3", "TIP4", "TIP5", "TP3", "T3P", "T4P", "SPC"}
# The membranes of OPM and Rosetta, PyMOL's pseudoatoms and fpocket's spheres.
_DUMMIES = {"DUM", "DUMM", "MEM", "EMB", "PSD", "PSDO", "STP"}
_ORGANIC = {"H", "D", "C", "N", "O", "P", "S"}
# Any other two letters, such as CA, HG or NE, mean an organic atom and its place in the residue.
_UNMISTAKABLE = {"BR", "CL", "CU", "FE", "MG", "MN", "MO", "NI", "SE", "ZN"}
_SITE = "_atom_site."
# Columns that gemmi insists on, each with the one that can stand in for it.
_STAND_INS = {
    "id": None,
    "label_alt_id": None,
    "label_atom_id": "auth_atom_id",
    "label_comp_id": "auth_comp_id",
    "label_asym_id": "auth_asym_id",
    "label_seq_id": "auth_seq_id",
    "type_symbol": None,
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


class _Entry(NamedTuple):
    """One data block of an mmCIF file, or one stretch of a PDB file up to an END."""

    structure: Any
    assemblies: list[list[Part]]
    by_subchain: bool


def read_assembly(path: Path) -> tuple[list[Copies], list[str]]:
    """The parts of the first assembly, without water, and notes on what was left out."""
    text = decode(read_bounded(path, byte_limit(MAX_MODEL_BYTES)))
    text = text.replace("\xa0", " ").encode("ascii", "replace").decode()
    try:
        return _joined(_entries(text))
    except (ValueError, RuntimeError, IndexError) as error:
        raise InputError(
            f"{label(path)} is not a valid PDB or mmCIF file ({quoted(error, 120)}): mend that place."
        ) from None


def _entries(text: str) -> Iterator[_Entry]:
    import gemmi

    if re.search(r"^[ \t]*(loop_\s+)?_atom_site\.", text, re.MULTILINE | re.IGNORECASE):
        # CIF's tags ignore case, but not all of gemmi's look-ups do.
        text = re.sub(r"(?<!\S)_atom_site\.\S+", lambda tag: tag[0].lower(), text, flags=re.IGNORECASE)
        for block in gemmi.cif.read_string(text):
            if _SITE in block.get_mmcif_category_names():
                _complete_columns(block)
                yield _Entry(gemmi.make_structure_from_block(block), cif_assemblies(block), True)
    else:
        for structure in map(gemmi.read_pdb_string, split_at_ends(text)):
            yield _Entry(structure, pdb_assemblies(structure), False)


def _joined(entries: Iterator[_Entry]) -> tuple[list[Copies], list[str]]:
    """Entries that lie side by side are one molecule. Those that overlap are frames or poses of one."""
    copies: list[Copies] = []
    notes: list[str] = []
    neighbours: list[KDTree] = []
    dropped: list[int] = []
    dummies = 0
    for entry in entries:
        if not len(entry.structure):
            continue
        dummies += sum(len(each) for chain in entry.structure[0] for each in chain if each.name in _DUMMIES)
        atoms = _atoms(entry.structure[0])
        if not len(atoms):
            continue
        # A frame that has drifted clear of the first still has as many atoms as the other frames.
        if len(atoms) in dropped or any(_overlaps(tree, atoms) for tree in neighbours):
            dropped.append(len(atoms))
            continue
        copies += _assembled(entry, atoms, notes)
        neighbours[1:] = [KDTree(atoms[:, :3])]
    if dropped:
        notes.append(f"{sum(dropped):,} atoms further on in the file overlap the others, and were left out.")
    if dummies:
        notes.append(f"{dummies:,} dummy atoms, such as mark a membrane, were left out.")
    return copies, list(dict.fromkeys(notes))


def _assembled(entry: _Entry, atoms: Array, notes: list[str]) -> list[Copies]:
    """`atoms` are those of the entry's first model."""
    first, *others = entry.structure
    if others:
        models = list(map(_atoms, others))
        tree = KDTree(atoms[:, :3])
        if not any(_overlaps(tree, model) for model in models):
            notes.append(
                f"The file's {len(models) + 1} models lie side by side, so they were taken as one assembly."
            )
            return [Copies(np.concatenate([atoms, *models]), _NO_MOVE)]
        notes.append(f"Only the first of {len(models) + 1} models was used, as they overlap.")
    parts = next(iter(entry.assemblies), []) or ncs_parts(entry.structure)
    chains = np.array([_chain(entry, chain, each) for chain, each in _residues(first) for _ in each])
    inside = np.zeros(len(atoms), bool)
    copies = []
    for names, moves in parts:
        chosen = np.ones(len(atoms), bool) if names is None else np.isin(chains, names)
        if chosen.any() and len(moves):
            inside |= chosen
            copies.append(Copies(atoms[chosen], moves))
    later = [name for assembly in entry.assemblies[1:] for part in assembly for name in part.names or ()]
    elsewhere = np.isin(chains, later) & ~inside & inside.any()
    if elsewhere.any():
        notes.append(
            f"{elsewhere.sum():,} atoms belong only to the file's other assemblies, and were left out."
        )
    if (loose := ~inside & ~elsewhere).any():
        copies.append(Copies(atoms[loose], _NO_MOVE))
        if inside.any():
            notes.append(f"{loose.sum():,} atoms belong to no assembly, and were kept once, where they are.")
    stated = max(len(part.moves) for part in (*parts, *ncs_parts(entry.structure)))
    if stated > 1 and all(len(each.moves) == 1 for each in copies):
        notes.append(
            "The file states more copies, which were dropped, as its first assembly leaves them out."
        )
    return copies


def _complete_columns(block: Any) -> None:
    """Fill in the columns that gemmi needs and a map does not."""
    have = {tag.removeprefix(_SITE) for tag in block.find_mmcif_category(_SITE).tags}
    if missing := [axis for axis in "xyz" if f"cartn_{axis}" not in have]:
        raise ValueError(f"it has no column {_SITE}Cartn_{missing[0]}")
    if not have >= _STAND_INS.keys():
        columns = block.get_mmcif_category(_SITE, raw=True)
        for name, other in _STAND_INS.items():
            columns.setdefault(name, columns.get(other, ["."] * len(columns["cartn_x"])))
        block.set_mmcif_category(_SITE, columns, raw=True)


def _chain(entry: _Entry, chain: Any, residue: Any) -> str:
    return str(residue.subchain if entry.by_subchain else chain.name)


def _residues(model: Any) -> Iterator[tuple[Any, Any]]:
    """Those that are matter of the molecule, each after its chain."""
    for chain in model:
        for residue in chain:
            if residue.name.upper() not in _WATER and residue.name not in _DUMMIES:
                yield chain, residue


def _atoms(model: Any) -> Array:
    rows = [
        (
            *atom.pos.tolist(),
            _electrons(atom.element.name, atom.name, residue.name) * (atom.occ if 0 < atom.occ < 1 else 1),
        )
        for _, residue in _residues(model)
        for atom in residue
    ]
    atoms = np.array(rows, float).reshape(-1, 4)
    if not np.isfinite(atoms).all():
        raise ValueError("an atom has coordinates that are not finite numbers")
    return atoms


@lru_cache(maxsize=4096)
def _electrons(stated: str, atom: str, residue: str) -> int:
    """The atom's name decides where the file states no element, or puts a metal in a standard residue."""
    import gemmi

    known = gemmi.find_tabulated_residue(residue)
    if stated == "X" or (stated not in _ORGANIC and known and known.is_standard()):
        letters = re.sub("[^A-Z]", "", atom.upper())
        is_ion = len(letters) <= 2 and letters == re.sub("[^A-Z]", "", residue.upper())
        if is_ion or letters[:2] in _UNMISTAKABLE:
            stated = letters[:2]
        elif letters[:1] in {*_ORGANIC, "F", "I"}:
            stated = letters[0]
    return max(int(gemmi.Element(stated).atomic_number), 1)


def _overlaps(tree: KDTree, atoms: Array) -> bool:
    distances = tree.query(atoms[:, :3], distance_upper_bound=_CLASH_ANGSTROM)[0]
    return bool(np.isfinite(distances).sum() > _MOST_CLASHES * min(len(atoms), tree.n))


def is_model(path: Path) -> bool:
    with open_input(path) as stream:
        head = decode(stream.read(2**16))
    return plain_suffix(path) in MODEL_SUFFIXES or ("\0" not in head and _RECORD.search(head) is not None)
