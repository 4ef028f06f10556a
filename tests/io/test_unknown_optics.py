"""A number that no file gives is asked for where it matters, and is never exported."""

import mrcfile
import numpy as np
import pytest
import starfile

from orient_core import InputError, Settings, run
from orient_core.io import read_map, read_poses, subset_star_text
from orient_core.io.star import Table
from orient_core.pipeline.inputs import load_map, simulate_images
from orient_core.pipeline.outputs import write_run
from orient_core.prepare import load_stack

COUNT = 12
CTF = {"rlnDefocusU": 9000.0, "rlnVoltage": 200.0, "rlnSphericalAberration": 2.0}
ORIGINS = {"rlnOriginXAngst": 6.0, "rlnOriginYAngst": 0.0}


@pytest.fixture
def project(tmp_path):
    def write(header=0.0, **columns):
        images = run(k=COUNT, box=16, snr=4).stack.images
        mrcfile.write(tmp_path / "a.mrcs", images, voxel_size=header, overwrite=True)
        rows = {"rlnImageName": [f"{row + 1}@a.mrcs" for row in range(COUNT)]}
        rows |= {f"rlnAngle{name}": np.arange(COUNT) * 9.0 for name in ("Rot", "Tilt", "Psi")}
        rows |= {name: np.full(COUNT, value) for name, value in columns.items()}
        (tmp_path / "a.star").write_text(Table("particles").updated(rows).text())
        return tmp_path / "a.star"

    return write


@pytest.mark.parametrize(
    ("header", "columns", "size", "origin"),
    [
        (0, {"rlnMicrographPixelSize": 3.0}, 3, 2),
        (1, {"rlnMicrographPixelSize": 3.0}, 3, 2),
        (2, {"rlnMicrographPixelSize": 0.5}, 2, 3),
        (0, {"rlnPixelSize": 2.0}, 2, 3),
        (4, {"rlnImagePixelSize": 1.0}, 4, 6),
        (1, {"rlnImagePixelSize": 1.0}, 1, 6),
    ],
)
def test_every_size_that_the_files_give_is_used(project, header, columns, size, origin):
    stack = load_stack(project(header, **columns, **CTF, **ORIGINS))
    assert (stack.pixel_size, stack.ctf is not None) == (size, True)
    assert stack.metadata.origins()[0].tolist() == [origin, 0]


@pytest.mark.parametrize("header", [0, 1])
@pytest.mark.parametrize(
    ("columns", "asked", "given"),
    [
        (ORIGINS, "origins in Å.*pixel_size", {"pixel_size": 3}),
        (CTF, "defocus values.*pixel_size", {"pixel_size": 3}),
        ({"rlnDefocusU": 9000.0, "rlnImagePixelSize": 3.0}, "voltage and cs", {"voltage": 200, "cs": 2}),
    ],
)
def test_what_a_result_depends_on_is_asked_for(project, header, columns, asked, given):
    with pytest.raises(InputError, match=asked):
        run(images=project(header, **columns))
    assert run(images=project(header, **columns), **given).stack.pixel_size == 3


def test_no_export_holds_a_guess(project, tmp_path):
    table = project(1)
    write_run(tmp_path / "out", run(images=table, refine=True, averages=2, symmetry="C1"))
    for name in ("poses.star", "averages.star", "averages_data.star"):
        blocks = starfile.read(tmp_path / "out" / name)
        assert "rlnImagePixelSize" not in blocks["optics"] and not blocks["optics"]["rlnVoltage"].any()
        assert "rlnOriginXAngst" not in blocks["particles"]
    assert read_map(tmp_path / "out/map.mrc").voxel_size is None
    with mrcfile.open(tmp_path / "out/map.mrc") as written:
        assert written.voxel_size.x == 0
    (tmp_path / "a.xmd").write_text(
        "data_\nloop_\n_image\n_angleRot\n_angleTilt\n_anglePsi\n_ctfDefocusU\n1@a.mrcs 1 2 3 9000\n"
    )
    text = subset_star_text(read_poses(tmp_path / "a.xmd"))
    assert "rlnDefocusU" in text and "rlnVoltage" not in text and "PixelSize" not in text


def test_relion_takes_a_missing_pixel_size_from_its_flag_unless_origins_would_be_lost(
    project, tmp_path, relion, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    table = project(rlnOriginX=1.0, rlnOriginY=-2.0)
    write_run("shifted", run(images=table))
    with pytest.raises(AssertionError, match="ERROR"):
        relion("reconstruct", "--i", "shifted/poses.star", "--o", "shifted.mrc", "--angpix", 3)
    images = simulate_images(load_map("ribosome"), Settings(box=32, snr=2), 30).stack.images
    mrcfile.write("centred.mrcs", images)
    maps = []
    for folder, size in (("known", 3), ("unknown", None)):
        write_run(folder, run(images="centred.mrcs", pixel_size=size))
        relion("reconstruct", "--i", f"{folder}/poses.star", "--o", f"{folder}.mrc", "--angpix", 3)
        maps.append(mrcfile.read(f"{folder}.mrc").ravel())
    assert np.corrcoef(*maps)[0, 1] > 0.99
