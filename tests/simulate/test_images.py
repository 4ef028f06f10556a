import numpy as np
import pytest

from orient_core.geometry.rotations import flip_hand, random_rotations
from orient_core.imaging.projection import project
from orient_core.simulate.molecules import build_map, builtin_maps
from orient_core.simulate.noise import add_noise, noise_deviation
from orient_core.simulate.views import draw_rotations

PLACE, WIDTH = np.array([5.0, -3.0, 2.0]), 2.0


def blob(size):
    z, y, x = np.indices((size,) * 3) - size // 2
    return np.exp(-((x - PLACE[0]) ** 2 + (y - PLACE[1]) ** 2 + (z - PLACE[2]) ** 2) / (2 * WIDTH**2))


@pytest.mark.parametrize(("size", "box"), [(33, 33), (32, 32), (33, 64), (32, 65), (40, 31)])
def test_a_gaussian_projects_to_the_exact_gaussian(size, box):
    rotations = random_rotations(4, np.random.default_rng(0))
    y, x = (np.indices((box, box)) - box // 2) * size / box
    for rotation, image in zip(rotations, project(blob(size), rotations, box), strict=True):
        at = rotation.T @ PLACE
        exact = np.sqrt(2 * np.pi) * WIDTH * np.exp(-((x - at[0]) ** 2 + (y - at[1]) ** 2) / (2 * WIDTH**2))
        assert np.abs(image - exact).max() < 0.01


def test_the_mirrored_map_gives_the_same_images_at_flipped_poses():
    rotations = random_rotations(3, np.random.default_rng(0))
    assert np.allclose(project(blob(33)[::-1], flip_hand(rotations)), project(blob(33), rotations), atol=0.01)


def test_noise_has_the_asked_snr():
    clean = project(blob(33), random_rotations(150, np.random.default_rng(0)))
    noisy = clean.copy()
    add_noise(noisy, noise_deviation(clean, 1 / 8), seed=1)
    assert clean.var() / (noisy - clean).var() == pytest.approx(1 / 8, rel=0.02)
    assert abs(np.corrcoef((noisy - clean)[[0, 64]].reshape(2, -1))[0, 1]) < 0.15


@pytest.mark.parametrize(
    ("views", "strength", "moments"),
    [
        ("uniform", 0.7, [1 / 3] * 3),
        ("preferred", 0.0, [1 / 3] * 3),
        ("preferred", 0.7, [0.15, 0.15, 0.70]),
        ("preferred", 1.0, [0, 0, 1]),
        ("side", 0.7, [0.01, 0.495, 0.495]),
    ],
)
def test_view_moments(views, strength, moments):
    directions = draw_rotations(20_000, views, strength, np.random.default_rng(0))[:, :, 2]
    assert np.linalg.eigvalsh(directions.T @ directions / 20_000) == pytest.approx(moments, abs=0.012)


@pytest.mark.parametrize("name", builtin_maps())
def test_builtin_maps_are_called_synthetic_and_fit_their_box(name):
    data = build_map(name).data
    outside = np.linalg.norm(np.indices(data.shape) - 32, axis=0) > 32
    assert builtin_maps()[name].startswith("Synthetic")
    assert np.sum(data[outside] ** 2) < 1e-4 * np.sum(data**2)
