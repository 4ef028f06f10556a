"""The headline, the scores, the plots' marks and the advice never contradict one another."""

import re
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.answers import clumped, tilted, watson
from orient_core.diagnose import Diagnosis, Sampling, answer, diagnose_poses, find_clumps
from orient_core.geometry.symmetry import IDENTITY, point_group
from orient_ui.report.figures import tilt_figure
from orient_ui.report.scores import score_rows


def drawn(seed):
    """Random views and symmetry, most with random scores of half maps."""
    rng = np.random.default_rng(seed)
    symmetry = rng.choice(["C1", "C1", "C1", "C3", "D2"])
    strength = rng.choice([0, -40, 1.5, 2, 2.5, 4, 10, 60])
    poses = clumped(int(rng.choice([25, 200, 700])), strength, rng.integers(1, 4), seed)
    found = replace(diagnose_poses(poses, symmetry), trust="reliable", suggested_symmetry=None)
    if seed % 4:
        ratio = rng.uniform(0.3, 0.9)
        scores = {"cfar": rng.uniform(0.2, 0.7), "even_cfar": 0.65, "resolution_ratio": ratio}
        found = replace(found, **scores, resolution_range=(10, 10 / ratio))
    group = point_group(symmetry)
    return found.with_views(poses[:, :, 2], group), Sampling(poses[:, :, 2], group)


@pytest.mark.parametrize("seed", range(60))
def test_a_diagnosis_tells_one_story(seed):
    found, sampling = drawn(seed)
    impact = found.impact
    matters, _, remedy = answer(found)
    harmless = impact.level == "none"
    assert matters.startswith({"none": "No:", "mild": "A little:", "severe": "Yes:"}[impact.level])
    assert harmless == (impact.tilt_deg == 0) == ("Tilt the stage" not in remedy)

    (scf,) = (row.value for row in score_rows(found.coverage) if row.name == "SCF")
    figure = tilt_figure(sampling, impact.tilt_deg, None)
    curve = dict(zip(figure["data"][0]["x"], figure["data"][0]["y"], strict=True))
    assert f"{curve[0]:.2f}" == scf
    assert curve[impact.tilt_deg] == pytest.approx(impact.tilt_scf, abs=1e-6)
    limit = figure["layout"]["shapes"][0]["y0"]
    assert "harmless" not in str(figure["layout"]["annotations"])
    assert (f"The SCF of {scf} " in matters) == (harmless != (float(scf) >= limit))
    if raised := re.search(r"raises the SCF to (\d\.\d\d)", remedy):
        assert float(raised[1]) > float(scf)
        assert ("another grid" in remedy) == (float(raised[1]) < limit)
    if not harmless:
        assert curve[impact.tilt_deg] > 0 and sampling.worst(impact.tilt_deg) > impact.worst_sampling

    if found.cfar is not None:
        assert (f"The cFAR of {found.cfar:.2f} " in matters) == (harmless != (round(found.cfar, 2) >= 0.5))
        if found.resolution_ratio < 0.6:
            assert "harmless" not in matters and "Nothing needs" not in remedy
    assert Diagnosis.from_summary(found.summary()) == found


def test_half_maps_that_differ_by_direction_raise_the_impact():
    poses = watson(2000, 1.8, 1)
    found = diagnose_poses(poses)
    found = replace(found, coverage=replace(found.coverage, scf=0.75))

    def level(cfar, ratio):
        measured = replace(found, cfar=cfar, resolution_ratio=ratio)
        return measured.with_views(poses[:, :, 2], IDENTITY).impact.level

    assert [level(0.6, 0.75), level(0.43, 0.75), level(0.6, 0.55), level(0.43, 11 / 23)] == [
        *("none", "mild", "mild", "severe")
    ]


def test_the_advised_particles_bring_the_worst_direction_to_the_best():
    poses = watson(3000, 3, 1)
    impact = diagnose_poses(poses).impact
    best = 3000 * np.mean(np.abs(poses[:, 0, 2]) < 0.2)
    assert impact.more_tilted < impact.more_untilted
    for count, tilt in ((impact.more_untilted, 0), (impact.more_tilted, impact.tilt_deg)):
        both = np.concatenate([poses, tilted(watson(count, 3, 2), tilt, 2)])
        assert np.sum(np.abs(both[:, 2, 2]) < 0.2) == pytest.approx(best, rel=0.2)
    assert diagnose_poses(watson(500, 60, 1)).impact.more_untilted is None


def test_clumps_are_found_with_their_shares_and_even_views_have_none():
    quarter = np.array([[1, 0, 0], [0, 0, -1], [0, 1, 0]])
    poses = np.concatenate([watson(500, 60, 1), quarter @ watson(250, 60, 2), watson(250, 0, 3)])
    first, second = find_clumps(poses)
    assert (first.share, second.share) == pytest.approx((0.52, 0.27), abs=0.03)
    assert abs(first.pose[2, 2]) > 0.98 and abs(second.pose[1, 2]) > 0.98
    assert first.even_share == pytest.approx(1 - np.cos(np.radians(25)), abs=0.01)
    assert find_clumps(watson(1000, 0, 4)) == find_clumps(watson(300, 0, 5), point_group("O")) == []
