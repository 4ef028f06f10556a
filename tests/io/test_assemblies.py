"""A tetramer, however its file states it."""

import gemmi
import numpy as np
import pytest

from orient_core import InputError
from orient_core.io import read_map
from orient_core.io.structures import read_assembly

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


def chain(places, name):
    return atoms(places).replace("ALA A", f"ALA {name}")


def with_last_columns(text, ending):
    return "".join(f"{line[:66]}{ending}\n" for line in text.splitlines())


COPIES = [SUBUNIT @ turn.T for turn in TURNS]
BOTH_CHAINS = "REMARK 350 APPLY THE FOLLOWING TO CHAINS: A, B\n" + operators("REMARK 350   BIOMT")
ODD_FORMS = {
    "END after each chain": "END\n".join(map(atoms, COPIES)),
    "no ENDMDL": models(COPIES).replace("ENDMDL\n", ""),
    "no model numbers": "".join(f"MODEL\n{atoms(places)}ENDMDL\n" for places in COPIES),
    "line numbers": with_last_columns(WHOLE, "      1ABC 100"),
    "lower-case tags": as_cif(WHOLE).replace("Cartn", "cartn").replace("label_asym", "LABEL_ASYM"),
    "upper-case tags": as_cif(WHOLE).replace("_atom_site", "_ATOM_SITE"),
    "a block for each chain": "".join(
        f"data_{n}\n" + as_cif(atoms(each)).partition("\n")[2] for n, each in enumerate(COPIES)
    ),
    "no-break spaces": WHOLE.replace("  ", " \xa0"),
    "membrane": WHOLE + atoms(SUBUNIT + 30, "DUM"),
}


@pytest.mark.parametrize("form", ODD_FORMS)
def test_odd_files_give_the_whole_tetramer(read, form):
    found = read(ODD_FORMS[form])
    assert "160 atoms" in found.notes[0]
    np.testing.assert_allclose(found.data, read(WHOLE).data, atol=1e-3)


def test_an_assembly_reaches_past_an_end_to_its_own_chains_but_not_to_another_file(read):
    start = BOTH_CHAINS + chain(SUBUNIT, "A") + "END\n"
    assert "188 atoms" in read(start + chain(SUBUNIT[:7] + 30, "B")).notes[0]
    assert "167 atoms" in read(start + chain(SUBUNIT[:7] + 30, "A")).notes[0]


def test_frames_after_an_end_are_not_added_even_once_they_have_drifted_clear(read):
    notes = read("END\n".join(atoms(SUBUNIT + step) for step in (0, 0.3, 40))).notes
    assert "40 atoms" in notes[0] and "80 atoms further on" in notes[1]


def test_a_chain_outside_the_first_assembly_is_kept_unless_another_has_it(read):
    first = "REMARK 350 BIOMOLECULE: 1\nREMARK 350 APPLY THE FOLLOWING TO CHAINS: A\n"
    first += operators("REMARK 350   BIOMT")
    second = first.replace("MOLECULE: 1", "MOLECULE: 2").replace("CHAINS: A", "CHAINS: B")
    both = chain(SUBUNIT, "A") + chain(SUBUNIT[:7] + 30, "B")
    kept = read(first + both).notes
    assert "167 atoms" in kept[0] and "7 atoms belong to no assembly" in kept[1]
    left = read(first + second + both).notes
    assert "160 atoms" in left[0] and "7 atoms belong only to the file's other" in left[1]


@pytest.mark.parametrize(
    ("name", "residue", "element", "electrons"),
    [
        ("CA  ", "ALA", "", 6),
        (" CA ", "ALA", "CA", 6),
        ("HG21", "THR", "", 1),
        ("NE  ", "ARG", "", 7),
        ("1HB ", "ALA", "", 1),
        ("CD  ", "LIG", "", 6),
        ("CA  ", "CA", "", 20),
        (" ZN ", "ZN", "", 30),
        ("FE  ", "HEM", "", 26),
        ("NA  ", "HEM", "", 7),
        ("HG  ", "EMC", "HG", 80),
    ],
)
def test_an_atom_counts_by_the_electrons_of_its_element(tmp_path, name, residue, element, electrons):
    line = atoms(SUBUNIT[:1])
    (tmp_path / "a.pdb").write_text(f"{line[:12]}{name} {residue:>3}{line[20:76]}{element:>2}\n")
    assert read_assembly(tmp_path / "a.pdb")[0][0].atoms[0, 3] == electrons


@pytest.mark.parametrize("rest", ["", "********   1.000"])
def test_a_bad_model_is_not_blamed_on_its_download(read, rest):
    with pytest.raises(InputError, match=r"lacks coordinates.*mend"):
        read(WHOLE + f"ATOM      1  CA  ALA A   1       0.057{rest}\n")
