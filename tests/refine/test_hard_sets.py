"""Sets that mislead a search or a verdict."""

import mrcfile
import numpy as np
import pytest
from scipy.special import expit

from benchmarks.hard import solve
from orient_core import run
from orient_core.diagnose.answers import answer
from orient_core.geometry.rotations import random_rotations, turn_views
from orient_core.geometry.symmetry import IDENTITY, point_group
from orient_core.refine.faces import find_faces
from orient_core.volume.estimate import point_estimate


def test_bright_crystals_of_ice_stay_out_of_the_map(shared_data):
    group, placed, trust = solve("ice-blobs", 0)
    assert (group, trust) == ("C1", "reliable") and placed > 85


def test_a_gap_in_the_views_does_not_hide_the_group(shared_data):
    group, placed, trust = solve("hidden-group", 0)
    assert (group, trust) == ("C4", "reliable") and placed > 90


def test_classes_of_bright_ellipses_are_dropped(tmp_path):
    rng = np.random.default_rng(0)
    images = run(k=400, box=40, snr=0.5, solver="eig", n_theta=24).stack.images.copy()
    y, x = np.indices((40, 40)) - 20
    for row in range(100):
        radii = np.hypot(x / rng.uniform(6, 11), y / rng.uniform(6, 11))
        images[row] = images.std() * (rng.standard_normal((40, 40)) + 3 * expit(12 * (1 - radii)))
    mrcfile.write(tmp_path / "icy.mrcs", images)
    averages = run(images=tmp_path / "icy.mrcs", averages=16, solver="eig", n_theta=24).averages
    kept = averages.kept[averages.classes - 1]
    assert kept[:100].mean() < 0.05 and kept[100:].mean() > 0.8


def test_unrelated_shapes_are_no_molecule(tmp_path):
    """A map can be bent to fit so few clean images."""
    rng = np.random.default_rng(4)
    turns = rng.uniform(0, 2 * np.pi, (16, 1)) + np.cumsum(rng.normal(0, 0.7, (16, 9)), axis=1)
    blobs = np.cumsum(2.2 * np.exp(1j * turns), axis=1)
    blobs -= blobs.mean(axis=1, keepdims=True)
    y, x = np.indices((32, 32)) - 16
    images = np.exp(-(np.abs(x + 1j * y - blobs[..., None, None]) ** 2) / 5).sum(axis=1)
    mrcfile.write(tmp_path / "chains.mrcs", images.astype(np.float32))
    assert run(images=tmp_path / "chains.mrcs", refine=True, watch=False).diagnosis.trust != "reliable"


def test_junk_alone_fails_and_is_named():
    diagnosis = run(k=80, box=24, snr=0.5, junk=1, refine=True, watch=False).diagnosis
    assert (diagnosis.trust, diagnosis.cause) == ("failed", "junk")


def test_junk_among_good_lines_is_named_and_is_no_preference():
    result = run(k=200, box=48, junk=0.2, snr=1)
    diagnosis = result.diagnosis
    assert (diagnosis.trust, diagnosis.cause, diagnosis.coverage.verdict) == ("doubtful", "junk", "even")
    assert diagnosis.coverage.k == pytest.approx(np.count_nonzero(result.truth_classes), abs=2)
    assert "collapsed" not in " ".join(answer(diagnosis))
    assert diagnosis.next_step.changes == {"refine": True}


@pytest.mark.parametrize(
    ("share", "group", "others"), [(0.9, IDENTITY, 100), (0.5, IDENTITY, None), (0.9, point_group("I"), None)]
)
def test_only_a_face_that_nearly_all_show_sets_the_other_views_apart(share, group, others):
    poses = random_rotations(1000, np.random.default_rng(0))
    count = round(1000 * share)
    poses[:count] = turn_views(poses[:count], np.tile([0.6, 0, 0.8], (count, 1)))
    faces = find_faces(point_estimate(poses), group)
    found = faces and faces.others
    assert found is None if others is None else 0.75 * others < len(found) <= others and found.min() >= count


def test_two_faces_are_judged_by_the_views_between_them():
    rng = np.random.default_rng(0)
    poses = random_rotations(1000, rng)
    views = np.repeat([[0.0, 0, 1], [1, 0, 0]], 480, axis=0) + 0.05 * rng.standard_normal((960, 3))
    poses[:960] = turn_views(poses[:960], views / np.linalg.norm(views, axis=1, keepdims=True))
    faces = find_faces(point_estimate(poses), IDENTITY)
    assert 20 < len(faces.others) <= 40 and faces.others.min() >= 960
    left = [
        each.kept[:960].reshape(2, -1).mean(axis=1).tolist()
        for each in faces.left_out(point_estimate(poses), IDENTITY)
    ]
    assert sorted(left) == [[0, 1], [1, 0]]
