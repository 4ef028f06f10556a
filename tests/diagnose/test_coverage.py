import json

import numpy as np
import pytest
from scipy.special import eval_legendre

from orient_core.diagnose import Diagnosis, diagnose_poses, measure_coverage, sampling
from orient_core.errors import InputError
from orient_core.geometry.rotations import random_rotations
from orient_core.geometry.symmetry import expand_directions, point_group
from orient_core.io import read_poses
from orient_core.simulate.views import draw_rotations


def draw(count, views="uniform", strength=0.7, seed=0):
    return draw_rotations(count, views, strength, np.random.default_rng(seed))


def looking_along(directions):
    """Stand-ins for poses: coverage reads only the third column."""
    return np.repeat((directions / np.linalg.norm(directions, axis=1, keepdims=True))[..., None], 3, axis=2)


@pytest.mark.parametrize(
    ("count", "symmetry"), [(3, "C1"), (20, "C1"), (100, "C1"), (500, "C1"), (100, "D3")]
)
def test_even_views_are_rarely_flagged(count, symmetry):
    verdicts = [measure_coverage(draw(count, seed=seed), symmetry).verdict for seed in range(100)]
    assert verdicts.count("clustered") <= 5


def test_a_huge_k_does_not_flag_a_trifle():
    coverage = measure_coverage(draw(100_000, "preferred", 0.15))
    assert coverage.p_value < 1e-9 and coverage.verdict == "even"


def test_preferred_views_have_the_moments_and_gram_spectrum_of_their_poses():
    rotations = draw(2000, "preferred")
    coverage = measure_coverage(rotations)
    gram = np.einsum("kai,kbi->ab", rotations[:, :, :2], rotations[:, :, :2]) / 2000
    assert coverage.moments == pytest.approx([0.15, 0.15, 0.70], abs=0.02)
    assert coverage.gram == pytest.approx(np.linalg.eigvalsh(gram))
    assert coverage.verdict == measure_coverage(rotations[:100]).verdict == "clustered"


@pytest.mark.parametrize("count", [99, 3000])
def test_views_on_three_axes_pass_the_moments_but_not_the_pattern(count):
    views = np.tile(np.eye(3), (count // 3, 1)) + np.random.default_rng(0).normal(0, 0.25, (count, 3))
    coverage = measure_coverage(looking_along(views))
    assert coverage.score("pattern").flagged and not coverage.score("moments").flagged


def test_scf_matches_the_published_values():
    assert measure_coverage(draw(60_000)).scf == pytest.approx(1, abs=0.01)
    equator = np.random.default_rng(0).normal(size=(20_000, 3)) * [1, 1, 0]
    assert measure_coverage(looking_along(equator)).scf == pytest.approx(8 / np.pi**2, abs=0.02)
    one_view = measure_coverage(np.tile(np.eye(3), (3000, 1, 1)))
    assert one_view.unsampled > 0.98 and one_view.verdict == "clustered"


def test_a_plane_that_misses_every_probe_has_an_scf_of_zero():
    coverage = measure_coverage(looking_along(np.tile([-0.73056365, 0.50197331, 0.46292499], (3000, 1))))
    assert (coverage.scf, coverage.unsampled, coverage.verdict) == (0, 1, "clustered")


def test_the_reference_scf_is_that_of_simulated_even_views():
    scores = [measure_coverage(draw(300, seed=seed)).score("scf") for seed in range(20)]
    assert np.mean([score.value for score in scores]) == pytest.approx(scores[0].even, abs=0.005)


def test_harmonic_power_obeys_the_addition_theorem_and_survives_merging():
    views = draw(200, "preferred")[:, :, 2]
    expected = [
        (2 * degree + 1) * eval_legendre(degree, views @ views.T).mean() for degree in sampling.DEGREES
    ]
    assert sampling.harmonic_power(views, np.ones(200)) == pytest.approx(expected)
    merged = sampling.merge_close(np.vstack([views, -views]), np.ones(400))
    assert len(merged[0]) <= 200 and sampling.harmonic_power(*merged) == pytest.approx(expected, rel=0.01)


def test_the_frame_does_not_matter():
    rotations = draw(1000, "preferred")
    first, second = (
        measure_coverage(turn @ rotations) for turn in random_rotations(2, np.random.default_rng(1))
    )
    assert first.moments == pytest.approx(second.moments)
    assert first.scf == pytest.approx(second.scf, abs=0.02)


@pytest.mark.parametrize(
    ("symmetry", "order"), {"c1": 1, "C7": 7, " D2": 4, "D7": 14, "T": 12, "O": 24, "I": 60, "I1": 60}.items()
)
def test_one_asymmetric_unit_is_even_once_expanded(symmetry, order):
    assert len(point_group(symmetry)) == order
    copies = expand_directions(draw(400)[:, :, 2], symmetry).reshape(order, 400, 3)
    unit = looking_along(copies[(copies @ [0.3, 0.1, 1]).argmax(axis=0), np.arange(400)])
    assert measure_coverage(unit, symmetry).verdict == "even"
    assert measure_coverage(unit).verdict == ("clustered" if order > 1 else "even")


@pytest.mark.parametrize("symmetry", ["", "C0", "D", "X2", "C101", "C2v"])
def test_an_unknown_symmetry_is_refused(symmetry):
    with pytest.raises(InputError, match="Cn or Dn"):
        measure_coverage(draw(5), symmetry)


def test_real_pose_files(shared_data):
    quarter = read_poses(shared_data / "poses/run_it016_data.star").rotations
    assert [measure_coverage(quarter, group).verdict for group in ("C1", "D2")] == ["clustered", "even"]
    preferred = diagnose_poses(read_poses(shared_data / "poses/cryosparc_P12_J24_001_particles.cs").rotations)
    assert preferred.coverage.moments == pytest.approx([0.15, 0.20, 0.65], abs=0.005)
    assert preferred.trust is None and "cannot be judged" in preferred.sentence


@pytest.mark.parametrize("count", [1, 3, 200])
def test_a_diagnosis_survives_json(count):
    diagnosis = diagnose_poses(draw(count, "side"), "D2")
    assert Diagnosis.from_summary(json.loads(json.dumps(diagnosis.summary(), allow_nan=False))) == diagnosis
