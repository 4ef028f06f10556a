import re

import numpy as np
import pytest

from orient_core.diagnose import diagnose_poses
from orient_core.geometry.registration import mse
from orient_core.geometry.rotations import flip_hand, random_rotations
from orient_core.geometry.symmetry import (
    QUARTER_TURN,
    cryosparc_group,
    point_group,
    symmetry_axes,
    unit_outline,
)
from orient_core.lines.exact import detection_rate, exact_lines
from orient_core.simulate.views import draw_rotations

RNG = np.random.default_rng(0)
POSES = random_rotations(600, RNG)


def scattered(group, poses=POSES):
    return group[np.random.default_rng(1).integers(len(group), size=len(poses))] @ poses


def in_one_wedge(group):
    copies = group[:, None] @ POSES
    return copies[(copies[..., 2] @ [0.6, 0.15, 0.5]).argmax(axis=0), np.arange(len(POSES))]


@pytest.mark.parametrize("name", ["D3", "T", "O", "I1", "I2", "I3", "I4"])
def test_groups_are_relions(relion, name, tmp_path):
    text = relion("refine", "--sym", name, "--print_symmetry_ops", "--i", "none", "--o", tmp_path / "x")
    theirs = np.array([part.split()[:9] for part in re.split(r"R\(\d+\)=", text)[1:]], float)
    ours = point_group(name).reshape(-1, 9)
    assert len(ours) == len(theirs)
    assert np.abs(ours[:, None] - theirs).max(axis=2).min(axis=1).max() < 1e-4


@pytest.mark.parametrize("name", ["C2", "D7", "I"])
def test_any_copy_of_a_pose_or_line_is_right_in_any_frame_and_hand(name):
    group = point_group(name)
    estimate = scattered(group)
    assert mse(flip_hand(POSES[0] @ estimate), POSES, group) < 1e-9
    assert mse(estimate, POSES) > 1
    lines = exact_lines(estimate[:60])
    assert detection_rate(lines, POSES[:60], group=group) > 0.99
    assert detection_rate(lines, POSES[:60]) < 0.6


def test_axes_and_the_unit():
    assert [order for order, _ in symmetry_axes(point_group("O"))] == [4] * 3 + [3] * 4 + [2] * 6
    x, y, _ = unit_outline(point_group("C6")).T
    away = np.hypot(x, y) > 0.1
    assert np.ptp(np.unwrap(np.arctan2(y, x)[away])) == pytest.approx(np.pi / 3)


@pytest.mark.parametrize("name", ["C3", "C7", "D2", "D7", "T", "O", "I"])
def test_poses_in_one_wedge_suggest_their_group(name):
    poses = in_one_wedge(point_group(name))
    assert diagnose_poses(poses).suggested_symmetry == name
    assert diagnose_poses(poses, "auto").coverage.verdict == "even"


@pytest.mark.parametrize("views", ["preferred", "side"])
def test_preferred_views_suggest_no_group(views):
    assert (
        diagnose_poses(draw_rotations(500, views, 0.8, np.random.default_rng(2))).suggested_symmetry is None
    )


def test_cryosparc_has_the_twofold_of_an_odd_group_on_y():
    poses = in_one_wedge(point_group("D3"))
    ours, theirs = diagnose_poses(poses, "D3"), diagnose_poses(QUARTER_TURN @ poses, "D3", cryosparc_group)
    assert theirs.coverage.scf == pytest.approx(ours.coverage.scf)
