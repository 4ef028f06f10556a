import numpy as np
import pytest

from orient_core import run
from orient_core.denoise.averaging import average, find_classes
from orient_core.denoise.diffusion import diffusion_neighbours
from orient_core.denoise.neighbours import Neighbours
from orient_core.geometry.rotations import random_rotations
from orient_core.imaging.projection import project
from orient_core.simulate.molecules import build_map


def true_relation(rotations, index):
    """Degrees between the views of each image and its neighbours, and their in-plane angle."""
    both = np.vstack([rotations, rotations * [1, -1, -1]])
    turn = np.einsum("kab,knac->knbc", rotations, both[index])
    angle = np.arctan2(turn[..., 1, 0] - turn[..., 0, 1], turn[..., 0, 0] + turn[..., 1, 1])
    return np.degrees(np.arccos(turn[..., 2, 2].clip(-1, 1))), angle


def true_neighbours(rotations, wanted):
    views = rotations[:, :, 2]
    index = np.argsort(-views @ np.vstack([views, -views]).T, axis=1)[:, 1 : wanted + 1]
    return Neighbours(index, true_relation(rotations, index)[1])


def test_classes_hold_near_views_at_the_right_angle_and_mirrored_ones_too():
    result = run(k=700, box=49, snr=1 / 4, solver="eig")
    classes = find_classes(result.stack.images, np.random.default_rng(0))
    distance, angle = true_relation(result.truth, classes.members)
    assert np.mean(distance < 20) > 0.9
    assert np.degrees(np.median(np.abs(np.angle(np.exp(1j * (angle - classes.angle)))))) < 4
    assert np.mean(classes.members >= 700) == pytest.approx(0.5, abs=0.1)


def test_diffusion_drops_false_neighbours():
    rng = np.random.default_rng(0)
    rotations = random_rotations(800, rng)
    graph = true_neighbours(rotations, 20)
    graph.members[:, ::2] = rng.integers(1600, size=(800, 10))
    found = diffusion_neighbours(graph, 8, rng)
    assert np.mean(true_relation(rotations, found.members)[0] < 25) > 0.95


@pytest.mark.parametrize("box", [48, 49])
def test_an_average_stays_in_its_images_pose(box):
    rotations = random_rotations(600, np.random.default_rng(0))
    images = project(build_map("spiral").data, rotations, box)
    averages = average(images, true_neighbours(rotations, 3))
    assert np.corrcoef(images.ravel(), averages.ravel())[0, 1] > 0.97


def test_denoising_rescues_a_run():
    given = {"k": 800, "box": 49, "snr": 1 / 14}
    denoised = run(**given, denoise="vdm")
    assert denoised.mse < 0.4 * run(**given).mse
    assert list(denoised.previews) == ["clean", "noisy", "denoised"]


@pytest.mark.parametrize("count", [3, 9])
def test_a_handful_of_images_can_be_denoised(count):
    assert np.isfinite(run(k=count, box=16, denoise="vdm").previews["denoised"]).all()
