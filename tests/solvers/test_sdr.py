from itertools import islice

import numpy as np
import pytest

from orient_core.geometry.rotations import random_rotations
from orient_core.lines.exact import ray_directions
from orient_core.simulate.lines import synthetic_lines
from orient_core.simulate.views import draw_rotations
from orient_core.solvers.pairs import Pairs
from orient_core.solvers.sdr import relax
from orient_core.solvers.spectrum import positive_part

COUNT = 12


@pytest.mark.parametrize("alpha", [1.0, 2 / 3])
def test_admm_agrees_with_a_general_sdp_solver(alpha):
    cp = pytest.importorskip("cvxpy", reason="CVXPY is not installed")
    rng = np.random.default_rng(0)
    lines = synthetic_lines(draw_rotations(COUNT, "preferred", 0.7, rng), 0.75, 0)
    rays = ray_directions(lines, 360)
    gram = cp.Variable((2 * COUNT, 2 * COUNT), PSD=True)

    def block(i, j):
        return gram[2 * i : 2 * i + 2, 2 * j : 2 * j + 2]

    above = zip(*np.triu_indices(COUNT, 1), strict=True)
    cost = sum(cp.norm(rays[i, j] - block(i, j) @ rays[j, i]) for i, j in above)
    limits = [block(i, i) == np.eye(2) for i in range(COUNT)] + [gram << alpha * COUNT * np.eye(2 * COUNT)]
    best, expected = cp.Problem(cp.Minimize(cost), limits).solve(), gram.value

    factor = next(
        islice(relax(Pairs(lines, 360), random_rotations(COUNT, rng), alpha, rng), 1500, None)
    ).factor
    found = (factor @ factor.T).astype(float)
    gram.save_value(found)
    assert cost.value == pytest.approx(best, rel=2e-3)
    assert np.abs(found - expected).max() < 0.03
    assert np.linalg.norm(found, 2) <= alpha * COUNT * 1.0001


def test_the_partial_decomposition_grows_to_all_positive_eigenpairs():
    rng = np.random.default_rng(0)
    axes = np.linalg.qr(rng.standard_normal((400, 400)))[0]
    spectrum = np.concatenate([np.linspace(50, 1, 25), -rng.uniform(0.1, 20, 375)])
    matrix, basis = ((axes * spectrum) @ axes.T).astype(np.float32), np.ones((400, 1), np.float32)
    for _ in range(25):
        values, basis = positive_part(matrix, basis, rng)
    assert values == pytest.approx(spectrum[:25], abs=1e-3)
    assert basis.shape[1] < 50
