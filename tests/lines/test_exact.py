import numpy as np
import pytest

from orient_core.geometry.rotations import random_rotations
from orient_core.io import read_lines, read_poses
from orient_core.lines.exact import detection_rate, exact_lines
from orient_core.lines.residuals import fit_inliers
from orient_core.simulate.lines import synthetic_lines
from orient_core.solvers.pairs import Pairs, sample_residuals
from tests.plain_lud import gaps

TRUTH = random_rotations(700, np.random.default_rng(0))


@pytest.mark.parametrize("n_theta", [72, 360])
def test_exact_lines_meet_in_space(n_theta):
    lines = exact_lines(TRUTH, n_theta)
    assert np.array_equal(lines < 0, np.eye(700, dtype=bool))
    assert np.linalg.norm(gaps(lines, TRUTH, n_theta)[0], axis=-1).max() < 2.01 * np.pi / n_theta


def test_a_line_counts_when_both_rays_are_opposite_but_not_one():
    lines = exact_lines(TRUTH)
    assert detection_rate((lines + 180) % 360, TRUTH) == 1
    assert detection_rate((lines + 180 * np.tri(700, dtype=int)) % 360, TRUTH) == 0
    assert detection_rate((lines + 10) % 360, TRUTH) == 1
    assert detection_rate((lines + 11) % 360, TRUTH) == 0
    assert detection_rate(np.full_like(lines, -1), TRUTH) == 0


@pytest.mark.parametrize("rate", [0.05, 0.5, 1.0])
def test_synthetic_lines_have_their_rate_and_it_shows_in_the_residuals(rate):
    lines = synthetic_lines(TRUTH, rate, seed=3)
    chance = 2 * (21 / 360) ** 2
    assert detection_rate(lines, TRUTH) == pytest.approx(rate + (1 - rate) * chance, abs=0.004)
    inliers = fit_inliers(sample_residuals(Pairs(lines, 360), TRUTH, np.random.default_rng(0), 50_000))
    assert inliers.share == pytest.approx(rate, rel=0.12)
    assert inliers.spread < 0.01


def test_the_authors_lines_follow_our_convention(shared_data):
    lines = read_lines(shared_data / "lines/ribosome_snr32_k500.npy", 360)
    truth = read_poses(shared_data / "lines/ribosome_snr32_k500_truth.star").rotations
    assert detection_rate(lines, truth) == pytest.approx(0.371, abs=0.002)
