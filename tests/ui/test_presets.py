"""Each preset shows what its line says. The seed is not the preset's own, so no lucky draw can pass."""

from functools import cache

import numpy as np
import pytest

from orient_core import run
from orient_core.lines.exact import agree, exact_lines
from orient_core.pipeline.estimate import estimate_seconds
from orient_core.solvers.pairs import Pairs
from orient_core.storage.saved_run import load_run, run_bytes
from orient_ui.lab.sketching import image_and_reprojection, molecule_so_far
from orient_ui.learn import averaging, collapse, neighbours, symmetry
from orient_ui.learn.specimen import likeness
from orient_ui.presets import find_preset, load_presets
from tests.results import with_columns

SEED = 11


@cache
def result_of(name):
    return run(load_presets()[name].settings, seed=SEED)


def largest_moment(directions):
    """1/3 for even views, and 1 when all lie on one axis."""
    return np.linalg.eigvalsh(directions.T @ directions / len(directions))[-1]


@pytest.mark.parametrize("name", load_presets())
def test_a_preset_is_small_and_is_recognised_at_any_seed(name):
    preset = load_presets()[name]
    assert find_preset(preset.settings.replace(seed=5)) is preset
    assert find_preset(preset.settings.replace(k=77)) is None
    assert sum(estimate_seconds(preset.settings).values()) < 30


def test_easy():
    result = result_of("easy")
    assert result.detection_rate > 0.9
    assert np.median(result.registration().errors_deg) < 1
    assert result.diagnosis.trust == "reliable"


def test_outliers():
    result = result_of("outliers")
    assert result.detection_rate == pytest.approx(0.2, abs=0.02)
    assert result.mse < result.trace[0].mse / 1000


def test_collapse():
    result = result_of("collapse")
    assert largest_moment(result.truth[:, :, 2]) < 0.4
    assert largest_moment(result.rotations[:, :, 2]) > 0.9
    assert result.trace[-1].cost < result.trace[0].cost
    assert (result.diagnosis.coverage.verdict, result.diagnosis.trust) == ("clustered", "failed")


def test_collapse_has_the_cause_that_the_lesson_gives():
    result = result_of("collapse")
    pairs = Pairs(result.lines, 360)
    assert pairs.mean_cost(result.rotations) < pairs.mean_cost(result.truth)
    exact = exact_lines(result.truth)
    wrong = ~agree(np.stack([result.lines, result.lines.T]), np.stack([exact, exact.T]), 360)
    sectors = np.array(
        [
            np.bincount(row[bad] % 180 // 10, minlength=18)
            for row, bad in zip(result.lines, wrong, strict=True)
        ]
    )
    # The favourite three of 18 sectors would hold a fifth of random lines.
    assert np.sort(sectors)[:, -3:].sum() / sectors.sum() > 0.33


def test_norm():
    free, bounded = result_of("collapse"), result_of("norm")
    assert np.array_equal(free.lines, bounded.lines)
    assert largest_moment(bounded.rotations[:, :, 2]) < 0.35
    assert np.median(free.registration().errors_deg) == pytest.approx(55, abs=15)
    errors = bounded.registration().errors_deg
    assert np.median(errors) == pytest.approx(10, abs=4) and errors.max() > 90


def test_rescue():
    result = result_of("rescue")
    handover = result.iterations
    collapsed = [frame for frame in result.frames if frame.iteration <= handover][-1]
    assert largest_moment(collapsed.directions) > 0.9
    assert largest_moment(result.rotations[:, :, 2]) < 0.45
    assert result.mse < result.trace[handover].mse / 100
    assert result.reconstruction.half_fsc.values[1:6].min() > 0.9


def test_preferred():
    result = result_of("preferred")
    assert largest_moment(result.rotations[:, :, 2]) == pytest.approx(
        largest_moment(result.truth[:, :, 2]), abs=0.02
    )
    assert result.mse < 0.01
    assert (result.diagnosis.coverage.verdict, result.diagnosis.trust) == ("clustered", "reliable")


def test_symmetric():
    result = result_of("symmetric")
    assert result.trace[result.iterations].mse > 0.5
    assert result.symmetry == "C7"
    assert result.registration().errors_deg.max() < 15
    assert result.diagnosis.trust == "reliable"


def test_junk():
    result = result_of("junk")
    assert np.mean((result.sorting.classes == 0) == (result.truth_classes == 0)) > 0.95
    assert result.diagnosis.trust == "reliable" and not result.diagnosis.warnings
    dropped = ~result.averages.kept[result.averages.classes - 1]
    assert (
        dropped[result.truth_classes == 0].mean() > 0.9 and dropped[result.truth_classes == 1].mean() < 0.15
    )


def test_crowded():
    result = result_of("crowded")
    assert (result.symmetry, result.diagnosis.trust) == ("C7", "reliable")
    assert np.mean(result.registration().errors_deg < 15) > 0.95
    assert result.diagnosis.trust_scores["apart"] < 0.2


def test_the_molecule_appears_in_the_rescue_and_an_image_meets_its_reprojection():
    result = result_of("rescue")
    truth = molecule_so_far(with_columns(result, rotations=result.truth, shifts=None), 0)
    handover = max(index for index, frame in enumerate(result.frames) if frame.iteration <= result.iterations)
    before, after = (
        likeness(molecule_so_far(each, 0), truth) for each in (result.at_frame(handover), result)
    )
    assert before < 0.7 and after > 0.95
    for run_ in (result, result.at_frame(-1)):
        fits = [likeness(image_and_reprojection(run_, 2)[1], clean) for clean in result.previews["clean"]]
        assert np.argmax(fits) == 2 and max(fits) > 0.9


def test_a_saved_run_replays_its_views():
    result = result_of("easy")
    first = load_run(run_bytes(result)).at_frame(1)
    assert first.rotations[:, :, 2] == pytest.approx(result.frames[1].directions, abs=1e-5)
    assert (
        first.mse == result.at_frame(1).mse == pytest.approx(result.at_frame(1).registration().mse, rel=1e-3)
    )


def test_synthetic_lines_give_a_molecule_too():
    result = result_of("outliers")
    assert (
        likeness(
            *(
                molecule_so_far(with_columns(result, rotations=each), 0)
                for each in (result.rotations, result.truth)
            )
        )
        > 0.99
    )


def test_the_lessons_that_link_to_a_preset_use_the_tested_ones():
    assert [find_preset(lesson.LAB).title for lesson in (collapse, symmetry, neighbours, averaging)] == [
        "The rescue",
        "A symmetric molecule",
        "A crowded field",
        "Junk among the particles",
    ]
