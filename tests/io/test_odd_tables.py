"""Tables that are right, but not as their programs usually write them."""

import io
from pathlib import Path

import mrcfile
import numpy as np
import pytest

import orientlab
from orient_core import InputError
from orient_core.geometry.rotations import random_rotations
from orient_core.io import read_lines, read_poses, subset_cs_bytes
from orient_core.lines.exact import exact_lines
from orient_core.prepare.load import load_stack

PAR_HEADINGS = "C PSI THETA PHI SHX SHY MAG INCLUDE DF1 DF2 ANGAST {} LogP SIGMA SCORE\n"


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(name, text):
    Path(name).write_text(text)
    return name


@pytest.mark.parametrize("headed", [True, False])
@pytest.mark.parametrize("phase", ["", "0.0", "1.2"])
@pytest.mark.parametrize("change", ["", "0.1"])
def test_the_columns_of_a_par_file_are_told_apart(headed, phase, change):
    head = PAR_HEADINGS.format("PSHIFT OCC" if phase else "OCC") if headed else ""
    rows = (
        f"{n} {n} {9 * n} {7 * n} 0 0 0 1 9000 9000 0 {phase} {100 * (n % 2)} -900 1 20 {change}\n"
        for n in range(1, 13)
    )
    poses = read_poses(written("a.par", head + "".join(rows)))
    shifts = poses.source.values("rlnPhaseShift")
    assert len(poses) == 6
    assert shifts[0] == pytest.approx(np.degrees(float(phase))) if phase else shifts is None


@pytest.mark.parametrize("written_shift", [90, np.pi / 2])
def test_xmipps_phase_shift_is_read_in_either_unit(written_shift):
    head = "data_noname\nloop_\n_angleRot\n_angleTilt\n_anglePsi\n_ctfVPPphaseshift\n"
    poses = read_poses(written("a.xmd", f"{head}1 2 3 {written_shift}\n4 5 6 {written_shift}\n"))
    assert poses.source.values("rlnPhaseShift") == pytest.approx([90, 90])


@pytest.mark.parametrize("count", [12, 60])
@pytest.mark.parametrize("rays", [72, 180])
def test_lines_on_fewer_rays_are_refused_with_a_hint(count, rays):
    np.save("a.npy", exact_lines(random_rotations(count, np.random.default_rng(0)), rays))
    assert len(read_lines("a.npy", rays)) == count
    with pytest.raises(InputError, match="--n-theta"):
        read_lines("a.npy", 360)


def test_all_blocks_are_read_each_with_its_own_optics(project_files):
    made = project_files
    first = Path(made.star("a.star", rows=slice(5))).read_text()
    second = Path(made.star("b.star", rows=slice(5, 15), optics={"rlnVoltage": 200.0})).read_text()
    third = Path(
        made.star("c.star", rows=slice(15, None), optics={"rlnVoltage": 200.0}, rlnMore=3)
    ).read_text()
    poses = read_poses(written("all.star", first + second.replace("data_particles", "data_b") + third))
    np.testing.assert_allclose(poses.rotations, made.rotations, atol=1e-5)
    assert poses.source.values("rlnVoltage").tolist() == [300] * 5 + [200] * 19
    assert "3 blocks" in poses.notes[0] and len(load_stack("all.star")) == 24


def test_xmipps_classes_give_their_particles_and_not_their_averages():
    head = "loop_\n_image\n_angleRot\n_angleTilt\n_anglePsi\n"
    text = f"data_classes\n{head}_classCount\n1@c.mrcs 1 2 3 1\n2@c.mrcs 4 5 6 2\n"
    text += f"data_class000001_images\n{head}1@p.mrcs 7 8 9\n"
    text += f"data_class000002_images\n{head}2@p.mrcs 9 20 9\n3@p.mrcs 9 30 9\n"
    assert read_poses(written("a.xmd", text)).image_names() == ["1@p.mrcs", "2@p.mrcs", "3@p.mrcs"]


def test_blocks_without_names_get_none_and_those_without_angles_no_pose():
    head = "data_\nloop_\n_rlnAngleRot\n_rlnAngleTilt\n_rlnAnglePsi\n"
    poses = read_poses(written("a.star", f"{head}1 2 3\n{head}_rlnMore\n4 5 6 7\n"))
    assert (len(poses), poses.image_names()) == (2, None)
    text = f"data_new\nloop_\n_rlnImageName\n1@a\n2@a\n{head}_rlnImageName\n4 5 6 3@a\n"
    assert read_poses(written("a.star", text)).ids.tolist() == [2]


@pytest.mark.parametrize(
    ("count", "placeholder", "mark"),
    [(9, (0, 0, 0), 1), (1, (-999, -999, -999), 1), (2, (0, 0, 37), 0)],
)
def test_particles_that_are_not_aligned_yet_are_left_out(project_files, count, placeholder, mark):
    made = project_files
    angles = made.angles
    angles[:count] = placeholder
    columns = dict(zip(("rlnAngleRot", "rlnAngleTilt", "rlnAnglePsi"), angles.T, strict=True))
    path = made.star(**columns, rlnClassNumber=np.where(np.arange(24) < count, mark, 1))
    poses = read_poses(path)
    np.testing.assert_allclose(poses.rotations, made.rotations[count:], atol=1e-5)
    assert poses.ids[0] == count and f"{count} particles have not been aligned" in poses.notes[0]
    assert len(load_stack(path)) == 24


def test_unaligned_records_shift_neither_a_subset_nor_a_truth_in_order(project_files):
    made = project_files
    vectors = np.load(made.cs())["alignments3D/pose"]
    vectors[:6] = 0
    path = made.cs(groups=("alignments3D",), **{"alignments3D/pose": vectors})
    subset = np.load(io.BytesIO(subset_cs_bytes(read_poses(path), np.array([0, 1]))))
    assert (subset["uid"] - 2**63).tolist() == [6, 7]
    table = orientlab.run(images="p.mrcs", truth=path, solver="eig").table
    assert table.species.tolist() == [0] * 6 + [1] * 18
    np.testing.assert_allclose(table.truth[6:], made.rotations[6:], atol=1e-5)


def test_gaps_in_a_column_that_nobody_asked_for_stop_nothing(project_files):
    path = project_files.star(rlnRandomSubset=["<NA>", *"12" * 11, "1"], rlnClassNumber=[1, 2] * 12)
    assert list(read_poses(path).labels) == ["rlnClassNumber", "rlnOpticsGroup"]
    assert len(load_stack(path)) == 24


def test_cryosparcs_origins_are_in_pixels_of_the_images(project_files):
    fields = {"alignments3D/shift": np.tile([1.0, -2.0], (24, 1)), "alignments3D/psize_A": np.full(24, 10.0)}
    np.testing.assert_allclose(read_poses(project_files.cs(**fields)).origins[0], [2, -4])


def test_a_stack_of_volumes_is_not_taken_for_images():
    mrcfile.write("a.mrc", np.random.default_rng(0).random((9, 8, 8, 8), "f4"))
    with pytest.raises(InputError, match="stack of 9 volumes"):
        load_stack("a.mrc")


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_number_that_would_overflow_is_refused_with_its_line():
    with pytest.raises(InputError, match=r"line 2: cisTEMPhaseShift is '1e308'"):
        read_poses(
            written("a.par", PAR_HEADINGS.format("PSHIFT OCC") + "1 2 3 4 0 0 0 1 9 9 0 1e308 100 0 1 2")
        )


def test_countless_columns_or_unlike_blocks_are_refused():
    with pytest.raises(InputError, match="2,000 columns"):
        read_poses(written("a.star", "data_\nloop_\n" + "".join(f"_c{n}\n" for n in range(3000))))
    blocks = (f"data_\nloop_\n_rlnImageName\n_c{n}\n1@a 2\n" for n in range(600))
    with pytest.raises(InputError, match="over 500"):
        read_poses(written("a.star", "".join(blocks)))
