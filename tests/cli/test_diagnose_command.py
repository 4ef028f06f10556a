import json
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image

from orient_core.data import DensityMap
from orient_core.io import read_poses, write_map, write_poses
from orient_core.simulate.views import draw_rotations


@pytest.fixture
def diagnose(orientlab):
    write_poses("poses.star", draw_rotations(400, "preferred", 0.7, np.random.default_rng(0)))
    return lambda *arguments: orientlab("diagnose", *arguments)


def test_json_has_the_fixed_keys(diagnose):
    code, out, _ = diagnose("poses.star", "--json")
    answer = json.loads(out)
    assert (code, answer["k"], answer["coverage"], answer["trust"]) == (0, 400, "clustered", None)
    assert answer["moments"] == pytest.approx([0.15, 0.15, 0.7], abs=0.03) and 0 < answer["scf"] < 0.8
    cubic = json.loads(diagnose("poses.star", "--symmetry", "o", "--json")[1])
    assert cubic["k"] == 400 and cubic["moments"] == pytest.approx([1 / 3] * 3)


def test_the_text_says_that_the_cause_cannot_be_judged(diagnose):
    assert "cannot be judged" in " ".join(diagnose("poses.star")[1].split())


def test_every_export_is_written_and_none_overwrites_unasked(diagnose, tmp_path):
    names = ["a.star", "a.csv", "a.bild", "a.PNG", "a.svg"]
    assert diagnose("poses.star", *(f"--export={name}" for name in names))[0] == 0
    np.testing.assert_array_equal(read_poses("a.star").rotations, read_poses("poses.star").rotations)
    assert len((tmp_path / "a.csv").read_text().splitlines()) == 401
    assert ".cylinder" in (tmp_path / "a.bild").read_text()
    assert "400 views" in "".join(ElementTree.parse("a.svg").getroot().itertext())
    with Image.open("a.PNG") as picture:
        pole, equator = (picture.getpixel((960, y))[1] for y in (135, 530))
    assert pole > equator + 100
    assert diagnose("poses.star", "--export=a.csv")[0] == 2
    assert diagnose("poses.star", "--export=a.csv", "--force")[0] == 0


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["absent.star"], "no file"),
        (["poses.star", "--symmetry", "Q"], "Unknown symmetry"),
        (["poses.star", "--export", "a.pdf"], "end its name"),
        (["poses.star", "--export", "poses.star", "--force"], "is the input"),
        (["poses.star", "--export", "absent/a.csv"], "Cannot write"),
    ],
)
def test_bad_input_is_one_line_and_exit_code_2(diagnose, arguments, cause):
    code, out, error = diagnose(*arguments)
    assert (code, out, error.count("\n")) == (2, "", 1) and cause in error


def test_rebalancing_exports_the_rest_and_raises_the_scf(diagnose):
    answer = json.loads(diagnose("poses.star", "--rebalance", "30", "--export", "rest.star", "--json")[1])
    assert answer["impact"] != "none" and answer["tilt"]["degrees"] > 0
    assert len(read_poses("rest.star")) == answer["rebalanced"]["k"] == 280
    assert answer["rebalanced"]["scf"] > answer["scf"] + 0.05
    assert "from 0 to 95" in diagnose("poses.star", "--rebalance", "100")[2]


def test_parts_a_comparison_and_half_maps(diagnose):
    poses, rng = read_poses("poses.star").rotations, np.random.default_rng(0)
    write_poses(
        "ours.star",
        poses,
        columns={"rlnClassNumber": np.arange(400) % 3, "rlnMaxValueProbDistribution": np.ones(400)},
    )
    common, *noises = rng.standard_normal((3, 32, 32, 32))
    for name, noise in zip("ab", noises, strict=True):
        write_map(f"{name}.mrc", DensityMap(common + 0.3 * noise, 2.0))
    options = (
        "--split",
        "class",
        "--compare",
        "poses.star",
        "--halves",
        "a.mrc",
        "b.mrc",
        "--export",
        "a.html",
    )
    answer = json.loads(diagnose("ours.star", *options, "--json")[1])
    assert answer["k"] == 266 and list(answer["parts"]) == ["1", "2"]
    assert answer["comparison"]["moved"] == 0 and answer["cfar"] > 0.9
    assert "cFAR" in diagnose("ours.star", *options, "--force")[1]
