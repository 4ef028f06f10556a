import mrcfile
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from orient_core.data import DensityMap, Stack
from orient_core.geometry.registration import register, register_agreeing
from orient_core.geometry.resampling import resize
from orient_core.geometry.rotations import flip_hand, random_rotations
from orient_core.imaging.fsc import ShellCorrelation, correlate_shells
from orient_core.imaging.projection import project
from orient_core.refine import cramer_rao_bound, measure_fit
from orient_core.simulate.ctf import draw_imaging
from orient_core.simulate.noise import noise_deviation
from orient_core.volume.maps import flip_map, move_map, reproject, slide_onto
from orient_core.volume.reconstruction import reconstruct


def relative_error(values, reference):
    return np.linalg.norm(values - reference) / np.linalg.norm(reference)


@pytest.mark.parametrize("box", [32, 33])
def test_clean_shifted_images_give_back_the_map(simulate, volume, box):
    images, truth = simulate(200, snr=None, box=box)
    imaging = draw_imaging(len(images), images.shape[-1], shift=2, ctf=False, pixel_size=None, seed=0)
    imaging.apply(images)
    shifts = imaging.shifts
    found = reconstruct(Stack(images, pixel_size=2.0), truth, shifts)
    assert found.density.voxel_size == 2.0
    assert correlate_shells(found.density.data, volume).values[:14].min() > 0.98
    assert relative_error(reproject(found.density, truth, box, shifts), images) < 0.03


def test_a_large_box_gives_a_smaller_map_of_the_same_width(simulate):
    images, truth = simulate(60, snr=None, box=130)
    density = reconstruct(Stack(images, pixel_size=1.0), truth).density
    assert len(density.data) == 128
    assert len(density.data) * density.voxel_size == pytest.approx(130)
    assert relative_error(reproject(density, truth[:5], 130), images[:5]) < 0.1


def test_halves_of_pure_noise_do_not_agree():
    rng = np.random.default_rng(0)
    found = reconstruct(Stack(rng.standard_normal((40, 32, 32), np.float32)), random_rotations(40, rng))
    assert found.density.voxel_size is None
    assert abs(found.half_fsc.values[4:].mean()) < 0.06


def test_three_images_are_enough_for_a_map_and_a_fit(simulate):
    images, truth = simulate(3)
    assert np.isfinite(reconstruct(Stack(images), truth).density.data).all()
    assert np.isfinite(measure_fit(Stack(images), truth).expected_mse)


@pytest.mark.parametrize("size", [31, 32])
def test_the_flipped_map_gives_the_same_images_at_flipped_poses(volume, size):
    density, rotations = DensityMap(resize(volume, size)), random_rotations(4, np.random.default_rng(0))
    images = project(flip_map(density).data, flip_hand(rotations))
    assert relative_error(images, project(density.data, rotations)) < 0.005


@pytest.mark.parametrize("mirrored", [False, True])
def test_a_map_moves_into_the_frame_hand_and_place_of_the_truth(simulate, volume, mirrored):
    images, truth = simulate(200, snr=None)
    estimate = random_rotations(1, np.random.default_rng(3)) @ (flip_hand(truth) if mirrored else truth)
    density = reconstruct(Stack(images), estimate, np.array([1.0, -0.5, 0.7]) @ estimate[:, :, :2]).density
    moved = slide_onto(move_map(density, register(estimate, truth)), volume)
    assert correlate_shells(moved.data, volume).values[:10].min() > 0.98


def test_poses_of_a_symmetric_particle_register_to_one_of_its_copies():
    rng = np.random.default_rng(0)
    truth, turn = random_rotations(90, rng), random_rotations(1, rng)
    copies = Rotation.from_euler("x", 120 * rng.integers(3, size=(90, 1)), degrees=True).as_matrix()
    estimate = turn @ flip_hand(copies @ truth)
    left_over = register_agreeing(estimate, truth).apply(estimate) @ truth.swapaxes(1, 2)
    np.testing.assert_allclose(
        np.linalg.matrix_power(left_over, 3), np.tile(np.eye(3), (90, 1, 1)), atol=1e-9
    )


def test_crossing_interpolates_and_ignores_a_single_dip():
    curve = ShellCorrelation(np.array([1, 1, 0.4, 0.9, 0.7, 0.3, 0.1]))
    assert curve.crossing(0.5) == pytest.approx(4.5)
    assert curve.crossing(0.05) is None


def test_fit_tells_true_poses_from_half_wrong_and_shuffled_ones(simulate):
    images, truth = simulate(300)
    half_wrong = np.concatenate([truth[:150], truth[:149:-1]])
    right, half, wrong = (measure_fit(Stack(images), poses) for poses in (truth, half_wrong, truth[::-1]))
    assert right.support > 0.95 and right.expected_mse < 0.1 and right.explained > 0.8
    assert half.support == pytest.approx(0.5, abs=0.1)
    assert wrong.support < 0.05 and wrong.expected_mse > 4 and wrong.gain < 1


def test_the_bound_of_the_papers_map(shared_data):
    volume = mrcfile.read(shared_data / "maps" / "ribosome_50s.mrc")
    rotations = random_rotations(48, np.random.default_rng(0))
    deviation = noise_deviation(project(volume, rotations, 129), 1 / 32)
    assert cramer_rao_bound(volume, 129, deviation, rotations) == pytest.approx(0.0010, rel=0.1)


def test_the_bound_depends_on_the_images_not_on_how_finely_the_map_is_sampled(volume):
    rotations = random_rotations(8, np.random.default_rng(0))
    bounds = [
        cramer_rao_bound(source, 40, noise_deviation(project(source, rotations, 40), 0.5), rotations)
        for source in (resize(volume, 31), resize(resize(volume, 31), 90))
    ]
    assert bounds[1] == pytest.approx(bounds[0], rel=0.05)
