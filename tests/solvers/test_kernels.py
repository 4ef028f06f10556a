import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from orient_core.geometry import rotations as so3
from orient_core.lines.exact import ray_directions
from orient_core.simulate.lines import synthetic_lines
from orient_core.solvers import pairs as losses
from orient_core.solvers.manifold import torques, turn
from orient_core.solvers.pairs import UNSQUARED, Pairs
from tests.plain_lud import lud_cost, lud_subgradient


def problem(count, seed=0, n_theta=360):
    rng = np.random.default_rng(seed)
    lines = synthetic_lines(so3.random_rotations(count, rng), 0.5, seed, n_theta)
    lines[rng.random(lines.shape) < 0.05] = -1
    return lines, so3.random_rotations(count, rng), rng


@given(st.integers(3, 90), st.integers(0, 99), st.sampled_from([8, 360, 1440]))
def test_the_kernel_equals_the_numpy_reference(count, seed, n_theta):
    lines, rotations, _ = problem(count, seed, n_theta)
    sums = Pairs(lines, n_theta).sums(rotations, UNSQUARED)
    assert np.allclose(sums.gradient, lud_subgradient(lines, rotations, n_theta)[:, :, :2], atol=1e-3)
    assert sums.cost == pytest.approx(2 * lud_cost(lines, rotations, n_theta), rel=1e-5)


def test_the_reference_equals_finite_differences():
    lines, rotations, rng = problem(20)
    change = 1e-6 * rng.standard_normal(rotations.shape)
    slope = (lud_cost(lines, rotations + change, 360) - lud_cost(lines, rotations - change, 360)) / 2
    assert np.vdot(lud_subgradient(lines, rotations, 360), change) == pytest.approx(slope, rel=1e-5)


@pytest.mark.parametrize(
    "loss", [losses.SQUARED, UNSQUARED, losses.reweighted(0.1), losses.redescending(0.4)]
)
def test_each_torque_equals_finite_differences_along_the_retraction(loss):
    lines, rotations, rng = problem(40)
    pairs, anchor = Pairs(lines, 360), so3.random_rotations(40, rng)
    slope = torques(rotations, pairs.sums(rotations, loss, anchor).gradient)
    turns = 1e-3 * slope / np.abs(slope).max()
    up, down = (pairs.sums(turn(rotations, sign * turns), loss, anchor).cost for sign in (1, -1))
    assert np.vdot(slope, turns) == pytest.approx((up - down) / 4, rel=5e-3)


def test_the_compiled_step_is_tangent_projection_then_qr():
    lines, rotations, _ = problem(30)
    gradient = lud_subgradient(lines, rotations, 360)
    expected = so3.retract(rotations, -0.05 * so3.project_to_tangent(rotations, gradient))
    assert np.allclose(turn(rotations, -0.025 * torques(rotations, gradient[:, :, :2].copy())), expected)


def test_partial_sums_cover_exactly_their_pairs():
    lines, rotations, rng = problem(700)
    pairs, chosen = Pairs(lines, 360), rng.random(700) < 0.6
    inside, outside = np.flatnonzero(chosen), np.flatnonzero(~chosen)
    whole = pairs.sums(rotations, UNSQUARED).values
    assert np.array_equal(pairs.row_sums(rotations, UNSQUARED, inside).values, whole[inside])
    halves = [pairs.column_sums(rotations, UNSQUARED, columns).values for columns in (inside, outside)]
    assert np.allclose(sum(halves), whole, rtol=1e-4, atol=1e-2)
    blocks = pairs.block_sums(rotations, UNSQUARED, [inside, outside]).values
    assert np.allclose(blocks, np.where(chosen[:, None], *halves), rtol=1e-4, atol=1e-2)


def test_multiply_is_the_matrix_of_outer_products():
    lines, _, rng = problem(25)
    rays, vectors = ray_directions(lines, 360), rng.standard_normal((25, 3, 2))
    present = (lines >= 0) & (lines.T >= 0)
    expected = np.einsum("ij,ija,jib,jvb->iva", present, rays, rays, vectors)
    assert np.allclose(Pairs(lines, 360).multiply(vectors), expected, atol=1e-4)
