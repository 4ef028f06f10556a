"""A tetramer, however its file states it."""

import gemmi
import numpy as np
import pytest

from orient_core import InputError
from orient_core.io import read_map

SUBUNIT = np.random.default_rng(0).normal(0, 3, (40, 3)) + np.array([15, 0, 0])
TURNS = [np.linalg.matrix_power([[0, -1, 0], [1, 0, 0], [0, 0, 1]], n) for n in range(4)]


def atoms(places, residue="ALA"):
    return "".join(
        f"ATOM  {n:5}  CA  {residue} A{n:4}    {x:8.3f}{y:8.3f}{z:8.3f}  1.00  0.00           C\n"
        for n, (x, y, z) in enumerate(places, 1)
    )


def models(all_places):
    return "".join(f"MODEL     {n:4}\n{atoms(places)}ENDMDL\n" for n, places in enumerate(all_places, 1))


def operators(head):
    return "".join(
        f"{head}{row + 1} {n:3}" + "".join(f"{x:10.6f}" for x in turn[row]) + f"{0:15.5f}\n"
        for n, turn in enumerate(TURNS, 1)
        for row in range(3)
    )


def as_cif(text, without=None):
    structure = gemmi.read_pdb_string(text)
    structure.setup_entities()
    block = structure.make_mmcif_block()
    if without:
        block.find_values(f"_atom_site.{without}").erase()
    return block.as_string()


@pytest.fixture
def read(tmp_path):
    def from_text(text):
        (tmp_path / "model").write_text(text)
        return read_map(tmp_path / "model")

    return from_text


WHOLE = atoms(np.concatenate([SUBUNIT @ turn.T for turn in TURNS]))
BIOMT = operators("REMARK 350   BIOMT") + atoms(SUBUNIT)
FORMS = {
    "models": lambda: models(SUBUNIT @ turn.T for turn in TURNS),
    "bare BIOMT": lambda: BIOMT,
    "no BIOMOLECULE": lambda: "REMARK 350 APPLY THE FOLLOWING TO CHAINS: A\n" + BIOMT,
    "ncs": lambda: as_cif(operators("MTRIX") + atoms(SUBUNIT)),
    "second block": lambda: "data_first\n_chem_comp.id LIG\n" + as_cif(WHOLE),
    "no alt id": lambda: as_cif(WHOLE, "label_alt_id"),
    "no element": lambda: as_cif(WHOLE, "type_symbol"),
    "solvated": lambda: WHOLE + atoms(SUBUNIT + 30, "SOL") + atoms(SUBUNIT - 30, "TIP"),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_whole_tetramer(read, form):
    found = read(FORMS[form]())
    assert "160 atoms" in found.notes[0]
    np.testing.assert_allclose(found.data, read(WHOLE).data, atol=1e-3)


def test_what_is_left_out_gets_a_note(read):
    ensemble = read(models([SUBUNIT, SUBUNIT + 0.4]))
    assert "40 atoms" in ensemble.notes[0] and "first of 2 models" in ensemble.notes[1]
    assert "dropped" in read("REMARK 350 APPLY THE FOLLOWING TO CHAINS: Z\n" + BIOMT).notes[1]


def test_missing_coordinates_are_named(read):
    with pytest.raises(InputError, match="Cartn_y"):
        read(as_cif(WHOLE, "Cartn_y"))
