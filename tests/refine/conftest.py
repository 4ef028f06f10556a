import numpy as np
import pytest

from orient_core.geometry.resampling import resize
from orient_core.imaging.projection import project
from orient_core.simulate.molecules import build_map
from orient_core.simulate.noise import add_noise, noise_deviation
from orient_core.simulate.views import draw_rotations


@pytest.fixture(scope="session")
def volume():
    return resize(build_map("ribosome").data, 32)


@pytest.fixture(scope="session")
def simulate(volume):
    """Images of the small map, and their true poses. An SNR of None adds no noise."""

    def make(count, snr=1.0, box=32, views="uniform", source=volume):
        rotations = draw_rotations(count, views, 0.7, np.random.default_rng(1))
        images = project(source, rotations, box)
        if snr:
            add_noise(images, noise_deviation(images, snr), 1)
        return images, rotations

    return make
