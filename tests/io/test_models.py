import gzip

import numpy as np
import pytest

from orient_core import InputError
from orient_core.io import read_map
from orient_core.volume.self_rotation import measure_group

CIF = """data_TEST
loop_
_pdbx_struct_assembly_gen.assembly_id
_pdbx_struct_assembly_gen.oper_expression
_pdbx_struct_assembly_gen.asym_id_list
1 '{}' A
2 1 A
loop_
_pdbx_struct_oper_list.id
{}
1 1 0 0 0 0 1 0 0 0 0 1 0
2 -1 0 0 0 0 -1 0 0 0 0 1 0
3 1 0 0 0 0 -1 0 0 0 0 -1 0
loop_
{}
{}
"""
COLUMNS = "group_PDB id type_symbol label_atom_id label_alt_id label_comp_id label_asym_id label_seq_id"
COLUMNS += " Cartn_x Cartn_y Cartn_z occupancy B_iso_or_equiv auth_seq_id auth_asym_id"
ATOMS = np.random.default_rng(0).normal([15, 8, 10], 5, (40, 3))


def model(expression):
    cells = [f"matrix[{row}][{n}]" if n < 4 else f"vector[{row}]" for row in (1, 2, 3) for n in (1, 2, 3, 4)]
    return CIF.format(
        expression,
        "\n".join(f"_pdbx_struct_oper_list.{cell}" for cell in cells),
        "\n".join(f"_atom_site.{name}" for name in COLUMNS.split()),
        "\n".join(
            f"ATOM {n} C CA . GLY A {n} {x} {y} {z} 1 20 {n} A" for n, (x, y, z) in enumerate(ATOMS, 1)
        ),
    )


def test_a_product_of_operators_is_built_from_a_packed_file(tmp_path):
    (tmp_path / "a.cif.gz").write_bytes(gzip.compress(model("(1-2)(1,3)").encode()))
    density = read_map(tmp_path / "a.cif.gz")
    assert "160 atoms" in density.notes[0]
    assert measure_group(density.data).name == "D2"


@pytest.mark.parametrize("expression", ["(1-999999999)", "(1-3)" * 20])
def test_an_impossible_assembly_is_refused(tmp_path, expression):
    (tmp_path / "a.cif").write_text(model(expression))
    with pytest.raises(InputError, match="operator"):
        read_map(tmp_path / "a.cif")


@pytest.mark.parametrize(
    ("name", "operators"), [("4OYN.pdb", "24"), ("1RB8.cif", "60"), ("1M4X.cif", "1,680")]
)
def test_real_assemblies(shared_data, name, operators):
    assert f"by {operators} operators" in read_map(shared_data / "models" / name).notes[0]
