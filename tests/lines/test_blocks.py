"""Lines within blocks, which large sets get."""

import numpy as np
import pytest

from orient_core import InputError, Settings, run
from orient_core.analysis import Analysis
from orient_core.geometry.rotations import random_rotations
from orient_core.lines import blocks
from orient_core.lines.exact import exact_lines
from orient_core.lines.residuals import pair_residuals
from orient_core.pipeline import versions
from orient_core.runtime.cache import StageCache
from orient_core.solvers.dealt_pairs import DealtPairs
from orient_core.solvers.pairs import UNSQUARED, Pairs
from orient_core.solvers.registry import SOLVERS
from orient_core.storage.saved_run import load_run, run_bytes


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK", 100)
    monkeypatch.setattr(versions, "MOST_PAIRED", 300)


def solve(**settings):
    return run(cache=StageCache(), watch=False, **settings)


def test_the_sums_are_those_of_the_same_lines_in_one_matrix(small_blocks):
    rng = np.random.default_rng(0)
    whole = exact_lines(random_rotations(400, rng))
    dealt = blocks.lines_in_blocks(400, lambda rows, tick: whole[np.ix_(rows, rows)], rng)
    matrices = np.full((blocks.DEALS, 400, 400), -1, np.int16)
    for matrix, deal in zip(matrices, dealt.deals, strict=True):
        assert sorted(np.concatenate([block.rows for block in deal])) == list(range(400))
        for rows, lines in deal:
            matrix[np.ix_(rows, rows)] = lines
    poses = random_rotations(400, rng)
    parts = [np.sort(each) for each in np.array_split(rng.permutation(400), 5)]
    calls = [
        lambda pairs: pairs.sums(poses, UNSQUARED).values,
        lambda pairs: pairs.row_sums(poses, UNSQUARED, parts[0][:2]).values,
        lambda pairs: pairs.column_sums(poses, UNSQUARED, parts[0][:2]).values,
        lambda pairs: pairs.block_sums(poses, UNSQUARED, parts).values,
        lambda pairs: pairs.multiply(poses[:, :, :2]),
    ]
    for call in calls:
        wanted = sum(call(Pairs(matrix, 360)) for matrix in matrices)
        np.testing.assert_allclose(call(DealtPairs(dealt, 360)), wanted, atol=1e-3)


@pytest.mark.parametrize("solver", [name for name, each in SOLVERS.items() if each.takes_blocks])
def test_every_solver_that_takes_blocks_finds_the_poses(small_blocks, solver):
    result = solve(k=600, detection_rate=0.6, solver=solver, stationarity=True)
    assert len(result.lines.deals[0]) == 6
    assert result.mse < (0.05 if solver in ("eig", "ls-pgd", "resync-norm") else 1e-3)
    assert result.detection_rate == pytest.approx(0.6, abs=0.03)


def test_images_are_judged_and_saved_with_lines_in_blocks(small_blocks):
    result = solve(k=500, box=32, snr=1)
    assert result.mse < 0.01 and result.diagnosis.trust == "reliable"
    residuals = Analysis.of_run(result).residuals
    for rows, lines in result.lines.deals[0]:
        poses = result.rotations[rows]
        chords = pair_residuals(lines, lines.T, poses[:, None], poses, result.settings.n_theta)
        angles = np.degrees(2 * np.arcsin(np.minimum(chords / 2, 1)))
        np.testing.assert_allclose(residuals[rows], angles.mean(axis=1, where=lines >= 0), atol=0.05)
    np.testing.assert_allclose(load_run(run_bytes(result)).table.residuals, residuals)


def test_up_to_the_threshold_and_for_the_robust_solver_all_pairs_have_lines(small_blocks):
    assert solve(k=300, detection_rate=0.6).lines.shape == (300, 300)
    assert solve(k=301, detection_rate=0.6, solver="robust").lines.shape == (301, 301)


def test_only_what_needs_all_pairs_keeps_the_lower_limit():
    assert Settings(k=200_000, box=64).k == 200_000
    for more, cause in (({"solver": "robust"}, "Robust"), ({"denoise": "vdm"}, "denoise")):
        with pytest.raises(InputError, match=f"{cause} .* 20,000"):
            Settings(k=20_001, box=64, **more)
