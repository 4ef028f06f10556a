import numpy as np
import pytest

from orient_core import run
from orient_core.imaging.particle import distances, measure_particle
from orient_core.imaging.polar import PolarTransform
from orient_core.lines.detect import detect_lines
from orient_core.lines.exact import detection_rate
from orient_core.lines.features import paper_features, pca_features


def simulated(**changes):
    return run(**{"k": 60, "box": 65, "snr": 1, "solver": "eig"} | changes)


@pytest.mark.parametrize("box", [32, 33])
def test_polar_transform_equals_the_direct_sum(box):
    image = np.random.default_rng(0).standard_normal((1, box, box)).astype(np.float32)
    mask, radii = (distances(box) < 12).astype(np.float32), np.array([0.3, 1.7])
    y, x = np.indices((box, box)) - box // 2
    along = x * np.cos(np.pi / 4) + y * np.sin(np.pi / 4), -x * np.cos(np.pi / 4) + y * np.sin(np.pi / 4)
    direct = [[np.sum(image * mask * np.exp(-1j * radius * t)) for radius in radii] for t in along]
    assert np.allclose(PolarTransform(mask, radii, 8)(image)[0, [1, 3]], direct, atol=0.1)


@pytest.mark.parametrize("radius", [15, 25])
def test_noise_and_radius_come_from_the_images(radius):
    noise = np.random.default_rng(0).normal(0, 3, (300, 64, 64))
    particle = measure_particle((noise + (distances(64) < radius)).astype(np.float32))
    assert particle.noise_variance == pytest.approx(9, rel=0.03)
    assert particle.radius == pytest.approx(radius, abs=3)


@pytest.mark.parametrize("detector", ["pca", "paper"])
@pytest.mark.parametrize(("box", "n_theta"), [(65, 360), (64, 360), (48, 130), (65, 1440)])
def test_clean_images_give_nearly_all_lines(detector, box, n_theta):
    assert simulated(snr=1e6, box=box, n_theta=n_theta, detector=detector).detection_rate > 0.96


@pytest.mark.parametrize(("detector", "describe"), [("pca", pca_features), ("paper", paper_features)])
def test_the_quick_search_finds_what_an_exhaustive_one_does(detector, describe):
    images = simulated(snr=1 / 8, k=30).stack.images
    features, lines = describe(images), detect_lines(images, detector)
    shortfalls = []
    for i, j in zip(*np.triu_indices(30, 1), strict=True):
        scores = features.scores(i, j)
        shortfalls.append((scores.max() - scores[lines[i, j], lines[j, i]]) / scores.std())
    assert np.mean(np.array(shortfalls) < 1e-3) > 0.9
    assert max(shortfalls) < 0.2


@pytest.mark.parametrize("detector", ["pca", "paper"])
@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_images_unit_does_not_matter(detector, scale):
    images = simulated().stack.images
    assert (
        np.mean(detect_lines(images * np.float32(scale), detector) == detect_lines(images, detector)) > 0.98
    )


def test_pairs_across_tiles_are_found():
    result = simulated(k=300, box=33, snr=10)
    assert np.array_equal(result.lines < 0, np.eye(300, dtype=bool))
    assert detection_rate(result.lines[200:, 200:], result.truth[200:]) > 0.9


def test_detection_rates_on_the_papers_map(shared_data):
    given = {"map": shared_data / "maps/ribosome_50s.mrc", "snr": 1 / 32, "k": 250, "solver": "eig"}
    assert run(**given).detection_rate > 0.48
    assert run(**given, detector="paper").detection_rate == pytest.approx(0.37, abs=0.03)
