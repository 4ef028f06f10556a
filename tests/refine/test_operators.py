import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from orient_core.geometry.resampling import resize
from orient_core.geometry.rotations import angles_between, random_rotations
from orient_core.geometry.symmetry import point_group
from orient_core.imaging.projection import project
from orient_core.refine.placing.climbing import climb
from orient_core.refine.placing.grid import PoseGrid
from orient_core.refine.placing.steerable import basis
from orient_core.refine.placing.views import even_views, learn_views
from orient_core.volume.copies import add_copies
from orient_core.volume.grid import from_grid, grid_shape, to_grid
from orient_core.volume.projector import Projector, empty_sums, finish_sums
from orient_core.volume.slices import add_slices, cut_slices, fill_slopes, scratch_for
from orient_core.volume.spectra import disc, recentre, reduce_images


def poses(count, seed=0):
    return random_rotations(count, np.random.default_rng(seed)).astype(np.float32)


def relative_error(values, reference):
    return np.linalg.norm(values - reference) / np.linalg.norm(reference)


@pytest.mark.parametrize("size", [16, 17])
def test_grid_round_trip(size):
    volume = np.random.default_rng(0).standard_normal((size,) * 3, np.float32)
    np.testing.assert_allclose(from_grid(to_grid(volume)), volume, atol=1e-5)


def test_adding_slices_is_the_adjoint_of_cutting_them():
    rng, points, rotations = np.random.default_rng(0), disc(16).points, poses(5)
    grid = rng.standard_normal((*grid_shape(16), 2), np.float32).view(np.complex64)[..., 0]
    values = rng.standard_normal((5, 2 * len(points)), np.float32).view(np.complex64)
    sums = empty_sums(16)
    add_slices(sums, rotations, points, values, np.ones(values.shape, np.float32))
    forward = np.vdot(values, cut_slices(grid, rotations, points)).real
    assert np.sum(sums[..., 0] * grid.real + sums[..., 1] * grid.imag) == pytest.approx(forward, rel=1e-3)
    assert sums[..., 2].sum() == pytest.approx(values.size, rel=1e-4)


@pytest.mark.parametrize("size", [31, 32])
def test_slices_are_the_spectra_of_projections(volume, size):
    volume, rotations = resize(volume, size), poses(6)
    spectra = reduce_images(project(volume, rotations), size, size)
    assert relative_error(Projector(volume).slices(rotations), spectra.values * spectra.unit) < 0.01


@pytest.mark.parametrize("window", [20, 21, 36])
def test_any_window_keeps_the_centre(window):
    images = np.zeros((1, 32, 32), np.float32)
    images[0, 16 + 1, 16 - 2] = 1
    spectra = reduce_images(images, window, 16)
    centred = recentre(spectra.values, disc(16).points, np.array([[-2, 1]]) / window)
    np.testing.assert_allclose(centred * spectra.unit, 1, atol=1e-4)


def test_slopes_match_finite_differences(volume):
    projector, rotation, points = Projector(volume), poses(1)[0], disc(32).points
    scratch = scratch_for(points)
    rows = np.empty((4, *scratch[0].shape), np.float32)
    fill_slopes(projector.grid, np.ascontiguousarray(rotation, np.float32), scratch, rows)
    found = (rows[:, 0] + 1j * rows[:, 1])[:, : len(points)]
    ahead, behind = (
        projector.slices(rotation @ Rotation.from_rotvec(step * np.eye(3)).as_matrix())
        for step in (1e-3, -1e-3)
    )
    assert relative_error(found[0], projector.slices(rotation[None])[0]) < 1e-5
    assert relative_error(found[1:], (ahead - behind) / 2e-3) < 0.01


def test_the_basis_keeps_dot_products(volume):
    slices = Projector(volume).slices(poses(4), 24)
    coefficients = basis(24).expand(slices)
    expected = 2 * ((slices * disc(24).shares) @ slices.conj().T).real
    np.testing.assert_allclose(coefficients @ coefficients.T, expected, rtol=0.02)


def test_search_and_climb_find_the_pose_and_shift(volume):
    projector, truth, points = Projector(volume), poses(30), disc(32).points
    shifts = np.random.default_rng(0).uniform(-0.01, 0.01, (30, 2))
    values = recentre(projector.slices(truth), points, -shifts)
    precision = np.full(len(points), 1 / np.var(values[:, 100:]), np.float32)
    ones = np.ones(30, np.float32)
    search = PoseGrid(projector, precision, 24, np.radians(10), poses(1, 5)[0], even_views)
    quantiles = np.tile([0.2, 0.5, 0.8], (30, 1))
    draws, _ = search.draw(values, np.zeros((30, 1, 2)), np.zeros((30, 1)), ones, ones, quantiles)
    np.testing.assert_allclose(draws.weights.sum(axis=1), 1, atol=1e-6)
    assert np.degrees(angles_between(draws.rotations[:, 0], truth)).max() < 12

    peaks = climb(
        projector, values, precision, (draws.rotations[:, 0], draws.shifts[:, 0]), (ones, ones), 0.1
    )
    assert np.degrees(angles_between(peaks.rotations, truth)).max() < 0.2
    np.testing.assert_allclose(peaks.shifts, shifts, atol=2e-4)


def test_the_learnt_prior_favours_found_views_and_closes_none():
    logs = learn_views(np.tile([0.0, 0.0, 1.0], (1000, 1)))(np.array([[0, 0, 1], [0, 0, -1], [1, 0, 0]]))
    assert logs[0] == logs[1] > 2
    assert -3 < logs[2] < 0


@pytest.mark.parametrize("name", ["C2", "C3", "D2", "D3", "D6", "O", "I"])
def test_half_turns_of_the_sums_equal_adding_every_copy(name):
    rng, group, points = np.random.default_rng(0), point_group(name), disc(12).points
    rotations = random_rotations(5, rng).astype(np.float32)
    values = rng.standard_normal((5, 2 * len(points)), np.float32).view(np.complex64)
    weights = rng.random(values.shape, np.float32)
    quick, plain = empty_sums(12), empty_sums(12)
    add_copies(quick, group, rotations, points, values, weights)
    finish_sums(quick, None, group)
    for turn in group.astype(np.float32):
        add_slices(plain, turn @ rotations, points, values, weights)
    finish_sums(plain, None)
    assert np.allclose(quick, plain, atol=1e-4 * plain.max())


def test_recentring_multiplies_by_the_exact_phases():
    rng, points = np.random.default_rng(0), disc(64).points
    values = rng.standard_normal((3, 1, 2 * len(points)), np.float32).view(np.complex64)
    shifts = rng.uniform(-0.5, 0.5, (3, 4, 2))
    exact = values * np.exp(2j * np.pi * shifts @ points.T)
    assert np.allclose(recentre(values, points, shifts), exact, atol=2e-4)
    assert np.allclose(recentre(values[:, 0], points, shifts[:, 0]), exact[:, 0], atol=2e-4)
