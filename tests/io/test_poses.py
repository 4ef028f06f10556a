import csv
import gzip
import io

import numpy as np
import pytest
import starfile
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from orient_core.errors import InputError
from orient_core.geometry.rotations import random_rotations
from orient_core.io import bild_text, csv_text, read_poses, subset_star_text, write_poses
from orient_core.io.star import split_row, to_token, unquote

STAR = """\
data_optics

loop_
_rlnOpticsGroup #1
_rlnImagePixelSize #2
1 2.0
7 4.0

data_particles

loop_
_rlnImageName #1
_rlnAngleRot #2
_rlnAngleTilt #3
_rlnAnglePsi #4
_rlnOriginXAngst #5
_rlnOriginYAngst #6
_rlnOpticsGroup #7
001@é.mrcs 10 20 30 2 -4 1
"2@my stack.mrcs" -170.5 95 1e1 8 4.00 7
3@a#b.mrcs 0 180 45 0 0 1
"""
ROTATIONS = Rotation.from_euler(
    "ZYZ", [[10, 20, 30], [-170.5, 95, 10], [0, 180, 45]], degrees=True
).as_matrix()


@pytest.fixture
def read(tmp_path):
    def read(content, name="poses.star"):
        if isinstance(content, np.ndarray):
            with (tmp_path / name).open("wb") as file:
                np.save(file, content)
        else:
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_poses(tmp_path / name)

    return read


FORMS = {
    "plain": STAR,
    "crlf": STAR.replace("\n", "\r\n"),
    "cr": STAR.replace("\n", "\r"),
    "bom": STAR.encode("utf-8-sig"),
    "utf-16": STAR.encode("utf-16"),
    "code page": STAR.encode("cp1252"),
    "gzip": gzip.compress(STAR.encode()),
    "no blank lines": STAR.replace("\n\n", "\n").strip(),
    "tabs": STAR.replace(" 20 30 ", "\t20\t 30\t"),
    "comments": "# it's new\n" + STAR.replace("-4 1\n", "-4 1 # first\n\n  # 1 2 3\n"),
    "relion 5": "data_general\n_rlnTomoSubTomosAre2DStacks 0\n_rlnNote 'a b'\n" + STAR,
    "optics last": "data_particles" + "".join(reversed(STAR.split("data_particles"))),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_the_same_and_exports_again(read, form):
    poses = read(FORMS[form])
    for each in (poses, read(subset_star_text(poses))):
        np.testing.assert_allclose(each.rotations, ROTATIONS, atol=1e-12)
        np.testing.assert_array_equal(each.origins, [[1, -2], [2, 1], [0, 0]])
        assert each.source.image_names() == ["001@é.mrcs", "2@my stack.mrcs", "3@a#b.mrcs"]


def test_a_single_optics_group_may_be_a_list_of_pairs(read):
    poses = read(
        "data_optics\n_rlnOpticsGroup 1\n_rlnImagePixelSize 2\n" + STAR[STAR.index("data_particles") :]
    )
    np.testing.assert_array_equal(poses.origins[1], [4, 2])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (STAR + "oops\n", "line 22: stray token 'oops'"),
        (STAR.replace("-4 1", "-4 1 x"), "line 19: 8 values for 7 columns"),
        (STAR[:-8], "line 21: 4 values for 7 columns, so the row is cut short"),
        (STAR.replace(" 95 ", " 9,5 "), "line 20: rlnAngleTilt is '9,5'"),
        (STAR.replace(" 95 ", " nan "), "line 20: rlnAngleTilt is 'nan'"),
        (STAR.replace("Psi", "Rot"), "line 15: the column '_rlnAngleRot' appears twice"),
        (STAR.replace("rlnAngleTilt", "rlnOther"), "no 3D poses: it lacks rlnAngleTilt"),
        (STAR + "_rlnLate\n", "line 22"),
        (STAR[: STAR.index("001@")], "empty table"),
        ("data_\nloop_\n_rlnAngleRot\n_rlnAngleTilt\n_rlnAnglePsi\n_rlnClassNumber\n0 0 5 1\n", "2D class"),
        ("rot,tilt,psi\n1,2,3\n", "line 1: .* before any data_ block"),
        ("# nothing\n", "no particle table"),
        (bytes(2000), "not a STAR file"),
        ("data_\n" + "x" * 10**5, "line 2 has over"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_a_bad_table_is_refused_with_cause_and_line(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


def test_an_archive_that_unpacks_past_the_limit_is_refused(read):
    with pytest.raises(InputError, match="limit"):
        read(gzip.compress(b"data_\n") + gzip.compress(b"\n" * 2**24) * 5)


@given(st.text(st.sampled_from("ab_#'\" @.é")))
def test_any_name_survives_as_one_token(text):
    if not ('" ' in text and "' " in text):  # STAR has no way to quote both.
        assert [unquote(token) for token in split_row(f"{to_token(text)} 1")] == [text, "1"]


def records(**fields):
    array = np.zeros(3, [(name, np.asarray(v).dtype, np.shape(v)[1:]) for name, v in fields.items()])
    for name, values in fields.items():
        array[name] = values
    return array


VECTORS = Rotation.from_matrix(ROTATIONS).as_rotvec()


@pytest.mark.parametrize("group", ["alignments3D", "alignments_class_0"])
def test_cryosparc_poses_export_as_star(read, group):
    fields = {
        "blob/path": [b">J1/a.mrc"] * 3,
        "blob/idx": [0, 1, 5],
        "blob/psize_A": [1.5] * 3,
        f"{group}/pose": VECTORS.astype(">f4"),
        f"{group}/shift": [[1.0, 2.0]] * 3,
        f"{group}/psize_A": [3.0] * 3,
    }
    poses = read(records(**fields), "job.cs")
    np.testing.assert_allclose(poses.rotations, ROTATIONS, atol=1e-6)
    again = read(subset_star_text(poses, np.array([2])))
    np.testing.assert_allclose(again.rotations, ROTATIONS[2:], atol=1e-6)
    np.testing.assert_array_equal(again.origins, [[2, 4]])
    assert again.source.image_names() == ["000006@J1/a.mrc:mrcs"]


def test_several_classes_give_each_particle_its_likeliest(read):
    fields = {
        "alignments_class_0/pose": VECTORS * [[1], [0], [1]],
        "alignments_class_0/class_posterior": [0.9, 0.2, 0.6],
        "alignments_class_1/pose": VECTORS * [[0], [1], [0]],
        "alignments_class_1/class_posterior": [0.1, 0.8, 0.4],
    }
    poses = read(records(**fields), "job.cs")
    np.testing.assert_allclose(poses.rotations, ROTATIONS, atol=1e-12)
    assert "2 classes" in poses.notes[0]


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (records(**{"alignments3D/pose": VECTORS * [[1], [np.nan], [1]]}), "image 1 holds NaN"),
        (records(**{"alignments3D/pose": VECTORS})[:0], "empty table"),
        (np.array([{"a": 1}]), "pickled"),
        (ROTATIONS * [[[1]], [[1]], [[-1]]], "image 2 is not a rotation"),
        (VECTORS, "K×3×3"),
    ],
)
def test_bad_arrays_are_refused(read, array, cause):
    with pytest.raises(InputError, match=cause):
        read(array, "job.cs")


def test_matrices_are_read(read):
    np.testing.assert_allclose(read(ROTATIONS.astype("f4"), "poses.npy").rotations, ROTATIONS, atol=1e-6)


def test_poses_survive_a_write_and_a_read_even_at_the_poles(tmp_path):
    poles = Rotation.from_euler("ZYZ", [[1, tilt, 2] for tilt in (0, 1e-9, 1e-7, np.pi, np.pi - 1e-8)])
    rotations = np.concatenate([random_rotations(200, np.random.default_rng(0)), poles.as_matrix()])
    write_poses(tmp_path / "poses.star", rotations)
    np.testing.assert_allclose(read_poses(tmp_path / "poses.star").rotations, rotations, atol=1e-7)
    other = starfile.read(tmp_path / "poses.star")
    angles = other["particles"][["rlnAngleRot", "rlnAngleTilt", "rlnAnglePsi"]].to_numpy(copy=True)
    np.testing.assert_allclose(
        Rotation.from_euler("ZYZ", angles, degrees=True).as_matrix(), rotations, atol=1e-7
    )
    assert other["optics"]["rlnOpticsGroup"].tolist() == [1]


def test_a_subset_repeats_its_rows_digit_for_digit(read):
    text = subset_star_text(read(STAR), np.array([1]))
    assert '"2@my stack.mrcs" -170.5 95 1e1 8 4.00 7\n' in text and "001@" not in text


def test_csv_holds_the_angles_and_no_formula():
    text = csv_text(ROTATIONS, np.array([4, 5, 9]), ["=1+1", "a,b", "@x"], {"error_deg": np.arange(3)})
    rows = list(csv.DictReader(io.StringIO(text)))
    assert [row["image"] for row in rows] == ["'=1+1", "a,b", "'@x"]
    assert [float(rows[1][key]) for key in ("row", "rot_deg", "tilt_deg", "error_deg")] == [5, -170.5, 95, 1]


def test_the_longest_bild_bar_points_along_the_commonest_view():
    text = bild_text(ROTATIONS[[0, 1, 1, 1], :, 2], width=100)
    bars = np.array([line.split()[1:] for line in text.splitlines() if line.startswith(".cylinder")], float)
    along = bars[:, 3:6] - bars[:, :3]
    longest = along[np.linalg.norm(along, axis=1).argmax()]
    assert len(bars) == 2 and longest @ ROTATIONS[1, :, 2] / np.linalg.norm(longest) > 0.98
    np.testing.assert_allclose(np.linalg.norm(bars[:, :3] - 50, axis=1), 50, atol=0.02)
