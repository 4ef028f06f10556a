"""Each preset shows what its line says. The seed is not the preset's own, so no lucky draw can pass."""

from functools import cache

import numpy as np
import pytest

from orient_core import run
from orient_core.lines.exact import agree, exact_lines
from orient_core.pipeline.estimate import estimate_seconds
from orient_core.solvers.pairs import Pairs
from orient_ui.presets import find_preset, load_presets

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
    assert np.median(free.registration().errors_deg) == pytest.approx(60, abs=10)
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
