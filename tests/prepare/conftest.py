from functools import cache

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from orient_core.geometry.rotations import random_rotations
from orient_core.imaging.projection import project
from orient_core.simulate.ctf import draw_imaging
from orient_core.simulate.noise import add_noise, noise_deviation


@cache
def projections(count, box):
    rng = np.random.default_rng(5)
    volume = np.zeros((48, 48, 48), np.float32)
    points = rng.uniform(-1, 1, (150, 3))
    np.add.at(volume, tuple((24 + [15, 12, 10] * points[np.sum(points**2, axis=1) < 1]).astype(int).T), 1)
    rotations = random_rotations(count, rng)
    return rotations, project(gaussian_filter(volume, 1.3), rotations, box)


@pytest.fixture
def simulate():
    """Poses, images and imaging of a lumpy particle."""

    def simulate(count=60, box=65, snr=None, shift=0, ctf=False):
        rotations, clean = projections(count, box)
        images = clean.copy()
        imaging = draw_imaging(len(images), images.shape[-1], shift, ctf, 4.0, seed=1)
        imaging.apply(images)
        if snr:
            add_noise(images, noise_deviation(images, snr), seed=2)
        return rotations, images, imaging

    return simulate
