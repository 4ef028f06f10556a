"""The headline, the scores, the plots' marks and the advice never contradict one another."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from benchmarks.answers import clumped, tilted, watson
from orient_core.diagnose import Diagnosis, answer, diagnose_poses, find_clumps, inspect_poses
from orient_core.geometry.symmetry import IDENTITY, point_group
from orient_core.io import Poses
from orient_core.particles import DataSet, Particles
from orient_core.simulate.views import tilt_poses
from orient_ui.diagnose.file_findings import findings_of
from orient_ui.report import captions, document
from orient_ui.report.asked import NOTHING
from orient_ui.report.figures import tilt_figure
from orient_ui.report.labels import Labels
from orient_ui.report.scores import score_rows
from orient_ui.report.subject import Subject
from orient_ui.report.summary import headline, summary_rows


def drawn(seed):
    """Random views, symmetry, stage tilt and trust, most with random scores of half maps."""
    rng = np.random.default_rng(seed)
    symmetry = rng.choice(["C1", "C1", "C1", "C3", "D2"])
    strength = rng.choice([0, -40, 1.5, 2, 2.5, 4, 10, 60])
    poses = clumped(int(rng.choice([25, 200, 700])), strength, rng.integers(1, 4), seed)
    poses = tilt_poses(poses, rng.choice([0, 0, 20, 45]), rng.uniform(0, 360))
    found = inspect_poses(Poses(poses, Path("poses.npy")), symmetry)
    trust = [*4 * ["reliable"], None, "doubtful", "failed"][seed % 7]
    diagnosis = replace(found.diagnosis, trust=trust)
    if seed % 4 and trust != "failed":
        ratio = rng.uniform(0.3, 0.9)
        scores = {
            "cfar": rng.uniform(0.2, 0.7),
            "even_cfar": rng.uniform(0.5, 0.9),
            "resolution_ratio": ratio,
        }
        diagnosis = replace(diagnosis, **scores, resolution_range=(10, 10 / ratio))
    inspection = replace(found, diagnosis=diagnosis.with_survey(found.survey))
    return Subject(
        data=DataSet(),
        particles=Particles(found.rows, rotations=poses),
        inspection=inspection,
        title="poses",
    )


@pytest.mark.parametrize("seed", range(60))
def test_a_diagnosis_tells_one_story(seed):
    subject = drawn(seed)
    found = subject.diagnosis
    impact = found.impact
    matters, _, remedy = answer(found)
    findings = findings_of(subject, NOTHING)
    summary = findings.summary()
    printed = " ".join(str(value) for _, value in findings.rows if value)
    reported = list(document._remedy(subject))
    plotted = [part.caption for part in reported if isinstance(part, document.Plate)]
    assert Diagnosis.from_summary(summary) == found
    assert summary["answers"]["remedy"] == remedy and remedy in printed
    assert [part.text for part in reported if isinstance(part, document.Paragraph)] == [remedy]
    first_screen = " ".join(text for _, text in summary_rows(subject, Labels()))
    assert all(text in first_screen for text in answer(found))
    assert re.findall(r"(\d+)°", headline(found)) == [str(impact and impact.tilt_deg)] * (
        "tilt" in found.action
    )
    if found.coverage.verdict == "even":
        assert not summary["clumps"] and "no clump" in captions.clumps_text(subject)

    # One angle, or none, wherever one is named.
    tilt = summary["tilt"]["degrees"]
    advised = re.findall(r"(?:stage to|stage at|use|stage tilt of) (\d+)°", printed)
    assert advised == ([str(tilt)] if tilt else [])
    assert (captions.TILTS in plotted) == bool(tilt)
    assert (found.action == "mend-poses") == (found.trust in ("doubtful", "failed"))
    if found.trust == "failed":
        assert (summary["impact"], tilt, summary["more_particles"]["untilted"]) == (None, None, None)
        assert "cannot be told" in matters
        return
    harmless = impact.level == "none"
    assert matters.startswith({"none": "No:", "mild": "A little:", "severe": "Yes:"}[impact.level])
    assert (tilt > 0) if not harmless else (not tilt or found.stage.is_tilted)
    assert harmless == (summary["more_particles"] == {"untilted": 0, "tilted": 0})
    assert ("Nothing needs" in remedy) == (found.action == "none")
    if found.action in ("tilt", "keep-tilt"):
        assert "particles at hand" in remedy and ("add about" in remedy or "no likely" in remedy) != harmless

    (star,) = (row.value for row in score_rows(found.coverage) if row.name == "SCF*")
    figure = tilt_figure(subject.sampling, tilt, None)
    alone, joined = (dict(zip(each["x"], each["y"], strict=True)) for each in figure["data"])
    assert (alone[tilt], joined[tilt]) == pytest.approx((impact.tilt_scf_star, impact.joined_scf_star))
    assert f"{alone[0]:.2f}" == star or found.stage.is_tilted
    limit = figure["layout"]["shapes"][0]["y0"]
    assert (f"The SCF* of {star} " in matters) == (harmless != (float(star) >= limit))
    if promised := re.search(r"an SCF\* of (\d\.\d\d); .* as many, (\d\.\d\d)", remedy):
        assert promised.groups() == (f"{alone[tilt]:.2f}", f"{joined[tilt]:.2f}")
        assert ("another grid" in remedy) == (float(promised[1]) < limit)
    if not harmless:
        assert subject.sampling.worst(tilt) > subject.sampling.worst(0)

    if found.cfar is not None:
        assert (f"The cFAR of {found.cfar:.2f} " in matters) == (harmless != (round(found.cfar, 2) >= 0.5))
        assert "even views would give about" not in matters or found.cfar >= found.even_cfar - 0.1
        if found.resolution_ratio < 0.6:
            assert "harmless" not in matters and "Nothing needs" not in remedy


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
