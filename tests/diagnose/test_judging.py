"""Views are counted as the particles lay, whatever the file's grid, wedge or weights."""

import numpy as np
import pytest
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from orient_core.data import DensityMap
from orient_core.diagnose import answer, diagnose_poses, inspect_poses
from orient_core.diagnose.grids import choose_grid, views_vary
from orient_core.diagnose.survey import Survey
from orient_core.diagnose.wedge import suggest_symmetry
from orient_core.geometry.rotations import random_rotations, turn_views
from orient_core.geometry.sphere import fibonacci_sphere
from orient_core.geometry.symmetry import QUARTER_TURN, point_group
from orient_core.io import read_poses, write_poses
from orient_core.io.poses import from_euler
from orient_core.simulate.views import draw_rotations, tilt_poses


def poses_at(rot, tilt):
    psi = np.random.default_rng(0).uniform(0, 360, len(tilt))
    return from_euler(np.column_stack([rot, tilt, psi]))


def about(axes, spread_deg, count, seed=0):
    rng = np.random.default_rng(seed)
    views = np.resize(axes, (count, 3)) + np.radians(spread_deg) * rng.standard_normal((count, 3))
    return turn_views(random_rotations(count, rng), views / np.linalg.norm(views, axis=1, keepdims=True))


def on_grid(poses, points):
    grid = fibonacci_sphere(points)
    return turn_views(poses, grid[KDTree(grid).query(poses[:, :, 2])[1]])


def test_the_limit_is_applied_to_scf_star_and_a_missing_cone_is_never_harmless():
    rng = np.random.default_rng(0)
    rot = rng.uniform(0, 360, 10_000)
    cap = diagnose_poses(poses_at(rot, np.degrees(np.arccos(rng.uniform(0.866, 1, 10_000)))))
    ring = diagnose_poses(poses_at(rot, rng.normal(70, 1, 10_000)))
    assert cap.coverage.scf > 0.81 and cap.summary()["scf_star"] == pytest.approx(0.01, abs=0.003)
    assert (ring.coverage.scf, ring.summary()["scf_star"]) == pytest.approx((0.67, 0.17), abs=0.04)
    assert cap.impact.level == ring.impact.level == "severe"
    assert "usual limit" not in answer(cap).matters and "no image reaches" in answer(ring).matters
    assert diagnose_poses(poses_at(rot, rng.normal(80, 1, 10_000))).impact.level == "mild"


def test_a_coarse_grid_is_no_gap():
    found = diagnose_poses(on_grid(random_rotations(20_000, np.random.default_rng(0)), 192))
    assert (found.coverage.verdict, found.impact.level) == ("even", "none")
    assert found.coverage.scf_star > 0.95


@pytest.mark.parametrize(
    ("symmetry", "rots", "most_tilt", "points"),
    [
        ("D2", (0, 180), 90, 192),
        ("C4", (-45, 45), 180, 768),
        ("D3", (30, 150), 90, 768),
        ("C7", (0, 51.4), 180, 0),
    ],
)
def test_a_wedge_is_expanded_by_default_even_on_a_coarse_grid(symmetry, rots, most_tilt, points):
    rng = np.random.default_rng(1)
    heights = rng.uniform(np.cos(np.radians(most_tilt)), 1, 1500)
    poses = poses_at(rng.uniform(*rots, 1500), np.degrees(np.arccos(heights)))
    poses = on_grid(poses, points) if points else poses
    found = diagnose_poses(poses)
    assert (found.coverage.symmetry, found.action) == (symmetry, "none")
    insisted = diagnose_poses(poses, "C1")
    assert insisted.coverage.symmetry == "C1" and symmetry in insisted.warnings[0]


def test_a_wedge_of_top_views_is_still_a_wedge():
    rng = np.random.default_rng(2)
    tilts = np.abs(rng.choice([0, 180], 1500) - rng.rayleigh(12, 1500))
    assert suggest_symmetry(poses_at(rng.uniform(-36, 36, 1500), tilts)[:, :, 2]) == "C5"


@pytest.mark.parametrize("spread", [3, 6, 12, 20, 30])
@pytest.mark.parametrize("axis", [(1, 0, 0), (0, 0, 1), (0.5, -0.6, 0.62)])
def test_a_true_clump_is_no_wedge(axis, spread):
    assert suggest_symmetry(about(axis, spread, 1500)[:, :, 2]) is None


def test_class_averages_count_by_their_sizes_and_without_those_not_at_all(tmp_path):
    poses = turn_views(random_rotations(40, np.random.default_rng(0)), fibonacci_sphere(80)[:40])
    shares = np.where(poses[:, 2, 2] > 0.9, 0.23, 0.002)
    names = [f"{row + 1}@run_it025_classes.mrcs" for row in range(40)]

    def judged(**columns):
        write_poses(tmp_path / "poses.star", poses, columns={"rlnImageName": names} | columns)
        return inspect_poses(read_poses(tmp_path / "poses.star")).diagnosis

    weighted = judged(rlnClassDistribution=shares)
    assert (weighted.coverage.k, weighted.impact.level, weighted.stage.source) == (40, "severe", "unknown")
    assert judged(rlnClassDistribution=np.full(40, 0.025)).impact.level == "none"
    bare = judged()
    assert (bare.coverage.verdict, bare.impact, bare.action) == ("unknown", None, "give-sizes")


def test_rows_count_by_their_occupancy(tmp_path):
    rng = np.random.default_rng(0)
    tilts = np.degrees(np.arccos(rng.uniform(-1, 1, 3000)))
    rows = [
        f"{row + 1} {rng.uniform(0, 360):.2f} {tilt:.2f} {rng.uniform(0, 360):.2f} 0 0 0 1 15000 15000 0 0 "
        f"{100 if abs(tilt - 90) > 55 else 2} -900 1 20 0"
        for row, tilt in enumerate(tilts)
    ]
    (tmp_path / "class.par").write_text("\n".join(rows))
    found = inspect_poses(read_poses(tmp_path / "class.par")).diagnosis
    assert (found.coverage.k, found.impact.level) == (3000, "severe")


def blobs(group, size=32):
    atoms = (np.array([[7.0, 3, 9], [2, 10, 1]]) @ group.swapaxes(1, 2)).reshape(-1, 3)
    x, y, z = np.exp(-0.5 * ((np.arange(size) - size // 2 - atoms.T[..., None]) / 1.1) ** 2)
    return DensityMap(np.einsum("az,ay,ax->zyx", z, y, x).astype(np.float32))


def test_cryosparcs_i_is_i1_and_a_map_settles_the_axes(tmp_path):
    poses = about([-0.851, 0, 0.526], 2, 1000)
    records = np.zeros(1000, [("uid", "u8"), ("alignments3D/pose", "f4", 3)])
    records["alignments3D/pose"] = Rotation.from_matrix(poses).as_rotvec()
    np.save(tmp_path / "five.npy", records)
    theirs = read_poses(tmp_path / "five.npy")
    plain, first, second = (inspect_poses(theirs, name).diagnosis.impact for name in ("I", "I1", "I2"))
    assert (plain.level, first.level) == ("severe", "severe")
    assert plain.worst_sampling < 0.05 and second.worst_sampling > 0.6

    write_poses(tmp_path / "converted.star", poses)
    converted = read_poses(tmp_path / "converted.star")
    found = inspect_poses(converted, "I", density=blobs(point_group("I1")))
    assert found.diagnosis.impact.level == "severe" and "another program's axes" in found.notes[0]
    assert inspect_poses(converted, "I", density=blobs(point_group("I"))).notes == ()
    turned = inspect_poses(converted, "D3", density=blobs(QUARTER_TURN @ point_group("D3") @ QUARTER_TURN.T))
    assert turned.notes and not turned.diagnosis.warnings
    assert (
        "does not have the symmetry C4"
        in inspect_poses(converted, "C4", density=blobs(point_group("C3"))).diagnosis.warnings[0]
    )


def test_the_better_grid_is_the_one_whose_specimen_needs_less_tilt():
    rng = np.random.default_rng(0)
    grids = {
        "flat": diagnose_poses(tilt_poses(draw_rotations(1000, "preferred", 0.85, rng), 50)),
        "fair": diagnose_poses(draw_rotations(1000, "preferred", 0.6, rng)),
    }
    assert grids["flat"].coverage.scf_star > grids["fair"].coverage.scf_star
    assert choose_grid(grids).startswith("Collect fair, at a tilt of") and "flat needs" in choose_grid(grids)
    even = {name: diagnose_poses(random_rotations(1000, rng)) for name in "ab"}
    assert choose_grid(even) == "These serve equally well: collect any of them, without a tilt."


def survey(poses):
    return Survey(poses, np.arange(len(poses)), "C1", point_group("C1"))


def test_a_preference_that_varies_between_micrographs_is_told_from_chance():
    rng = np.random.default_rng(0)
    same = draw_rotations(1200, "preferred", 0.7, rng)
    labels = np.split(np.arange(1200), 30)
    assert not views_vary(survey(same), labels)
    assert views_vary(survey(np.concatenate([same[:800], random_rotations(400, rng)])), labels)
