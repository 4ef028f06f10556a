import dataclasses
from itertools import islice

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.spatial.transform import Rotation

from orient_core import run
from orient_core.geometry.registration import mse, register
from orient_core.geometry.rotations import nearest_rotations, random_rotations
from orient_core.lines.exact import ray_directions
from orient_core.simulate.lines import synthetic_lines
from orient_core.simulate.views import draw_rotations
from orient_core.solvers.eig import eigenvector_start
from orient_core.solvers.interface import Options, Problem
from orient_core.solvers.pairs import Pairs
from orient_core.solvers.registry import SOLVERS
from orient_core.solvers.reseat import find_stranded, reseat
from orient_core.solvers.resync import reshuffle, steps
from orient_core.solvers.resync_norm import bound_norm
from orient_core.solvers.stationarity import LAMBDA, proximal_point
from tests.plain_lud import lud_cost

# At α = 2/3 the bound forces moments of exactly 1/3, which 200 random views do not quite have.
LIMITS = {"eig": 0.06, "ls-pgd": 0.05, "sdr-admm": 0.03, "resync-norm": 0.04}
LIMITS |= {"ls-sdp": 0.05, "voting": 0.035, "sync3n": 0.015}


def synthetic(**changes):
    return run(**{"k": 200, "detection_rate": 0.5, "box": 16, "watch": False} | changes)


@pytest.mark.parametrize("solver", SOLVERS)
def test_every_solver_recovers_the_poses(solver):
    result = synthetic(solver=solver)
    assert result.mse < LIMITS.get(solver, 2e-5)
    assert result.stop_reason == "converged"
    assert np.allclose(result.rotations @ result.rotations.swapaxes(1, 2), np.eye(3))
    assert np.allclose(np.linalg.det(result.rotations), 1)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("count", [3, 4, 7])
def test_the_fewest_images_still_give_rotations(solver, count):
    result = synthetic(solver=solver, k=count, detection_rate=1, alpha=1)
    assert np.allclose(np.linalg.det(result.rotations), 1)
    assert result.trace[-1].cost <= result.trace[0].cost + 0.1


@pytest.mark.parametrize("solver", SOLVERS)
def test_an_image_without_lines_harms_no_other(solver, tmp_path):
    made = synthetic(solver="eig", k=80, detection_rate=0.9)
    lines = made.lines.copy()
    lines[0] = lines[:, 0] = -1
    np.save(tmp_path / "lines.npy", lines)
    rotations = run(lines=tmp_path / "lines.npy", solver=solver, alpha=1, watch=False).rotations
    assert np.isfinite(rotations).all()
    assert mse(rotations[1:], made.truth[1:]) < 0.06


def test_solvers_are_given_nothing_of_the_truth():
    given = {field.name for kind in (Problem, Options) for field in dataclasses.fields(kind)}
    assert not given & {"truth", "snr", "detection_rate", "settings"}


def test_the_start_equals_a_dense_eigendecomposition():
    lines = synthetic(solver="eig", detection_rate=0.25).lines
    rays = ray_directions(lines, 360) * (lines >= 0)[..., None]
    top = np.linalg.eigh(np.einsum("ija,jib->iajb", rays, rays).reshape(400, 400))[1][:, -3:]
    expected = nearest_rotations(top.reshape(200, 2, 3).swapaxes(1, 2))
    assert mse(eigenvector_start(Pairs(lines, 360), np.random.default_rng(5)), expected) < 1e-5


def test_step_schedules():
    options = Options(0.1, 1, "geometric", 0.4, 0.5, 99, 0)
    first = {
        name: list(islice(steps(dataclasses.replace(options, schedule=name)), 4))
        for name in ("geometric", "sqrt", "constant")
    }
    assert first["geometric"] == pytest.approx([0.4, 0.2, 0.1, 0.05])
    assert first["sqrt"] == pytest.approx(0.4 / np.sqrt([1, 2, 3, 4]))
    assert first["constant"] == pytest.approx([0.04] * 4)


@pytest.mark.parametrize(
    ("count", "rho", "blocks"), [(305, 0.1, 10), (45, 0.1, 4), (3, 1e-320, 1), (100, 1, 1)]
)
def test_a_pass_partitions_the_images(count, rho, blocks):
    found = reshuffle(count, rho, np.random.default_rng(0))
    assert len(found) == blocks
    assert sorted(np.concatenate(found)) == list(range(count))


def test_too_small_a_block_is_enlarged_with_a_note():
    result = synthetic(k=40, rho=0.01, detection_rate=0.9)
    assert result.mse < 1e-3
    assert "raised to 0.25" in result.notes[-1]


@pytest.mark.parametrize("alpha", [2 / 3, 0.75])
@pytest.mark.parametrize("views", ["preferred", "side"])
def test_the_norm_is_brought_to_its_bound(alpha, views):
    frames = bound_norm(draw_rotations(500, views, 0.8, np.random.default_rng(0)), alpha)[:, :, :2]
    stacked = frames.swapaxes(1, 2).reshape(-1, 3)
    assert np.linalg.norm(stacked @ stacked.T, 2) == pytest.approx(alpha * 500, rel=0.02)
    assert np.allclose(frames.swapaxes(1, 2) @ frames, np.eye(2))


def test_poses_within_the_bound_are_left_alone():
    rotations = random_rotations(500, np.random.default_rng(0))
    assert bound_norm(rotations, 0.8) is rotations


@pytest.mark.parametrize(("solver", "limit"), [("resync", 0.06), ("resync-norm", 0.02), ("robust", 0.02)])
def test_the_authors_lines(shared_data, solver, limit):
    name = shared_data / "lines/ribosome_snr32_k500"
    assert run(lines=f"{name}.npy", truth=f"{name}_truth.star", solver=solver, watch=False).mse < limit


@pytest.mark.parametrize("seed", [0, 1])
def test_robust_solves_a_rate_that_lud_does_not(seed):
    given = {"k": 700, "detection_rate": 0.1, "seed": seed}
    assert synthetic(solver="resync", **given).mse > 1e-2
    assert synthetic(solver="robust", **given).mse < 2e-5


def test_stranded_images_are_found_and_reseated():
    rng = np.random.default_rng(0)
    truth = random_rotations(600, rng)
    pairs = Pairs(synthetic_lines(truth, 0.1, 0), 360)
    start = np.concatenate([random_rotations(10, rng), truth[10:]])
    stranded = find_stranded(pairs, start, 0.02)
    assert set(stranded[:10]) == set(range(10))
    seated, moved = reseat(pairs, start, stranded, 0.02, rng)
    assert moved == 10
    assert register(seated, truth).errors_deg.max() < 2


def test_the_proximal_point_is_near_a_general_minimisers():
    made = synthetic(solver="eig", k=12, detection_rate=0.7)
    start = random_rotations(12, np.random.default_rng(0))

    def moved(turns):
        return start @ Rotation.from_rotvec(turns.reshape(-1, 3)).as_matrix()

    def envelope(turns):
        return lud_cost(made.lines, moved(turns), 360) / 11 + np.sum((moved(turns) - start) ** 2) / (
            2 * LAMBDA
        )

    exact = moved(minimize(envelope, np.zeros(36)).x)
    found = proximal_point(Pairs(made.lines, 360), start)
    assert np.linalg.norm(found - exact) < 0.05 * np.linalg.norm(exact - start)


def test_theta_falls_as_the_solver_converges_and_changes_nothing():
    traced = synthetic(solver="resync", k=80, stationarity=True)
    assert traced.trace[-1].theta < 0.01 * traced.trace[0].theta
    assert traced.mse == synthetic(solver="resync", k=80).mse


@pytest.mark.parametrize("solver", ["resync", "resync-sgd", "resync-bcd", "resync-bsgd"])
def test_the_adaptive_schedule_ends_sooner_on_good_lines_and_as_well(solver):
    fixed, adaptive = (
        run(k=300, box=16, detection_rate=0.7, solver=solver, schedule=name, rho=0.3)
        for name in ("geometric", "adaptive")
    )
    assert adaptive.iterations < 0.6 * fixed.iterations and adaptive.mse < 2 * fixed.mse
    assert adaptive.trace[1].mse < adaptive.trace[0].mse
