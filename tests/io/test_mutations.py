"""A damaged file of any format is read or refused with an InputError, and never crashes."""

import warnings
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from orient_core import InputError
from orient_core.data import DensityMap
from orient_core.io import Optics, map_bytes, read_map, read_poses
from orient_core.prepare.load import load_stack

WORDS = [b"nan", b"-1", b"1e99", b"0", b"", b"\n", b"'", b"loop_", b"\xff\xff\xff\x7f", b"@", b"(", b"9" * 30]
PDB = "".join(
    [f"REMARK 350 {line}\n" for line in ("BIOMOLECULE: 1", "APPLY THE FOLLOWING TO CHAINS: A")]
    + [
        f"REMARK 350   BIOMT{n + 1}   1" + "".join(f"{x:10.6f}" for x in row) + f"{0:15.5f}\n"
        for n, row in enumerate(np.eye(3))
    ]
    + [
        f"ATOM  {n:5}  CA  GLY A{n:4}    {3 * n:8.3f}{n % 3:8.3f}{n % 5:8.3f}  1.00 20.00           C\n"
        for n in range(9)
    ]
)
CIF = "data_X\nloop_\n" + "".join(
    [
        f"_atom_site.{name}\n"
        for name in [
            "id",
            "type_symbol",
            "label_atom_id",
            "label_alt_id",
            "label_comp_id",
            "label_asym_id",
            "Cartn_x",
            "Cartn_y",
            "Cartn_z",
            "auth_seq_id",
        ]
    ]
    + [f"{n} C CA . GLY A {3 * n} {n % 3} {n % 5} {n}\n" for n in range(9)]
)


def mutations(content, count=80):
    rng = np.random.default_rng(len(content))
    for _ in range(count):
        # Headers matter most, so early places are likelier.
        place, word = int(min(len(content), 3000) * rng.random() ** 1.5), WORDS[rng.integers(len(WORDS))]
        kinds = (word, rng.bytes(4), content[place : place + 40] * 2)
        new = kinds[rng.integers(3)]
        yield content[:place] + (
            b"" if rng.random() < 0.08 else new + content[place + rng.choice([len(new), 3]) :]
        )


def written(name, content):
    Path(name).write_bytes(content)
    return name


@pytest.mark.parametrize("kind", ["star", "cistem", "par", "cs", "csg", "stack", "map", "pdb", "cif"])
def test_only_success_or_an_input_error(project_files, kind):
    made, slot = project_files, "results:\n  blob:\n    metafile: '>{}'\n"
    others = {
        "csg": lambda: written("a.csg", slot.format(made.cs()).encode()),
        "map": lambda: written("a.map", map_bytes(DensityMap(np.pad(made.images[:8, :8, :8], 4), 2.0))),
        "pdb": lambda: written("a.pdb", PDB.encode()),
        "cif": lambda: written("a.cif", CIF.encode()),
    }
    path = Path((others.get(kind) or getattr(made, kind))())
    # A .par file has no place for the voltage.
    load = partial(load_stack, k=4, optics=Optics(300, 2.7) if kind == "par" else None)
    readers = [read_map] if kind in ("map", "pdb", "cif") else [load, read_poses]
    readers[0](path)
    for content in mutations(path.read_bytes()):
        path.write_bytes(content)
        for read in readers:
            with suppress(InputError), warnings.catch_warnings(action="error", category=RuntimeWarning):
                read(path)
