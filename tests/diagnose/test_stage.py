import json

import numpy as np
import pytest

from orient_core import InputError
from orient_core.diagnose import Diagnosis, answer, diagnose_poses, inspect_poses
from orient_core.geometry.rotations import random_rotations
from orient_core.geometry.symmetry import point_group
from orient_core.io import read_poses, write_poses
from orient_core.io.poses import from_euler, to_euler
from orient_core.simulate.views import draw_rotations, tilt_poses

LEVEL = draw_rotations(2000, "preferred", 0.75, np.random.default_rng(3))
NEEDED = diagnose_poses(LEVEL).impact.tilt_deg


def judged(folder, poses, columns, **options):
    write_poses(folder / "poses.star", poses, columns=columns)
    return inspect_poses(read_poses(folder / "poses.star"), **options).diagnosis


@pytest.mark.parametrize(
    ("tilt", "axis", "level"), [(0, 0, "severe"), (15, 200, "severe"), (37, 75, "mild"), (50, 310, "none")]
)
def test_the_poses_give_the_present_tilt_and_the_advice_does_not_depend_on_it(tilt, axis, level):
    found = diagnose_poses(tilt_poses(LEVEL, tilt, axis))
    assert (found.stage.degrees, found.stage.source) == (pytest.approx(tilt, abs=2), "poses")
    assert found.impact.tilt_deg == NEEDED >= 30
    assert found.impact.level == level
    assert found.action == ("keep-tilt" if found.impact.level == "none" else "tilt")
    assert f"{NEEDED}° for new images" in answer(found).remedy and "particles at hand" in answer(found).remedy
    assert Diagnosis.from_summary(json.loads(json.dumps(found.summary()))) == found


def test_any_copy_of_a_symmetric_pose_gives_the_same_tilt():
    copies = point_group("D3")[np.random.default_rng(0).integers(6, size=len(LEVEL))]
    assert diagnose_poses(copies @ tilt_poses(LEVEL, 25, 40), "D3").stage.degrees == pytest.approx(25, abs=2)


@pytest.mark.parametrize("count", [3, 100, 5000])
def test_even_views_cannot_tell(count):
    found = diagnose_poses(random_rotations(count, np.random.default_rng(count)))
    assert (found.summary()["stage_tilt"]["source"], found.stage.degrees) == ("unknown", None)


def test_poses_without_angles_in_the_plane_say_so_and_take_a_given_tilt():
    flat = from_euler(to_euler(tilt_poses(LEVEL, 20)) * [1, 1, 0])
    assert "cannot tell whether the stage was tilted" in answer(diagnose_poses(flat)).remedy
    assert diagnose_poses(flat).impact.tilt_deg < NEEDED - 5
    assert diagnose_poses(flat, stage_tilt=20).impact.tilt_deg == pytest.approx(NEEDED, abs=5)


@pytest.mark.parametrize("column", ["rlnMicrographName", "rlnOpticsGroup", "rlnMicrographTiltAngle"])
def test_a_file_that_mixes_tilts_is_taken_apart(tmp_path, column):
    batch = np.arange(len(LEVEL)) // 50
    is_tilted = batch % 4 == 0
    poses = np.where(is_tilted[:, None, None], tilt_poses(LEVEL, 40, 120), LEVEL)
    values = {
        "rlnMicrographName": [f"{number}.mrc" for number in batch],
        "rlnOpticsGroup": 1 + is_tilted,
        "rlnMicrographTiltAngle": -40.0 * is_tilted,
    }
    found = judged(tmp_path, poses, {column: values[column]})
    assert np.array(found.stage.mixed) / [50, 1] == pytest.approx(
        np.array([[0, 0.75], [0.8, 0.25]]), abs=0.06
    )
    assert found.stage.source == ("table" if "Tilt" in column else "poses")
    assert found.impact.tilt_deg == NEEDED


def test_the_user_overrules_the_table_and_is_warned_where_the_poses_disagree(tmp_path):
    columns = {"rlnMicrographTiltAngle": np.full(len(LEVEL), 30.0)}
    poses = tilt_poses(LEVEL, 30, 10)
    assert judged(tmp_path, poses, columns).warnings == ()
    given = judged(tmp_path, poses, columns, stage_tilt=10)
    assert (given.stage.degrees, given.stage.source) == (10, "given")
    assert "not 10°" in given.warnings[0]
    with pytest.raises(InputError, match="stage_tilt"):
        judged(tmp_path, poses, columns, stage_tilt=90)


def test_real_poses_that_were_tilted_by_calculation(shared_data):
    poses = read_poses(shared_data / "poses/cryosparc_P12_J24_001_particles.cs").rotations
    found = diagnose_poses(tilt_poses(poses, 30, 50))
    assert (found.stage.degrees, found.impact.tilt_deg) == (pytest.approx(30, abs=3), 35)
