"""Released functions that nothing calls any more still do what they did."""

from dataclasses import replace

import numpy as np
import pytest
from orient_core.refine.alignment import Alignment
from orient_core.refine.estimate import certain
from orient_core.refine.peaks import draw_near
from orient_core.refine.polish import Peaks
from orient_core.refine.spectra import reduce_images
from orient_core.refine.starts import search_starts
from orient_core.refine.views import even_views

from orient_core import run
from orient_core.geometry.registration import mse
from orient_core.prepare.background import centre_mask, fill_mask, find_background, normalise, whiten
from orient_core.prepare.centring import find_centres
from orient_core.refine.placing import Priors, polish_round, search_round
from orient_core.runtime.control import no_tick

RADII = np.hypot(*(np.indices((32, 32)) - 16))


@pytest.fixture(scope="module")
def made():
    return run(k=100, box=32, snr=4, solver="eig")


def noise():
    return np.random.default_rng(0).standard_normal((60, 32, 32), np.float32)


def test_rounds_on_and_off_the_grid_keep_true_poses(made):
    alignment = Alignment(reduce_images(made.stack.images, 28, 20), certain(made.truth), 4)
    priors, rng = Priors(even_views, 0.0), np.random.default_rng(0)
    assert np.isfinite(search_round(alignment, priors, rng))
    on_grid = mse(alignment.estimate.rotations, made.truth)
    polish_round(alignment, priors, rng)
    assert mse(alignment.estimate.rotations, made.truth) < on_grid / 2 < 0.03


def test_a_search_yields_each_round_and_knows_the_poses_that_it_agrees_with(made):
    spectra = reduce_images(made.stack.images, 28, 16)
    first, *_, last = search_starts(spectra, made.truth, False, np.random.default_rng(0), no_tick)
    assert last.agrees_with(made.truth) and not last.agrees_with(made.truth[::-1])
    assert not replace(first, jitter=10).agrees_with(made.truth[::-1])


def test_draws_lie_in_opposite_pairs_about_the_highest_peak(made):
    curvatures = np.tile(1e4 * np.eye(3), (2, 1, 1))
    peaks = Peaks(made.truth[:2].astype(np.float32), np.zeros((2, 2)), np.array([0.0, 30.0]), curvatures)
    draws = draw_near(peaks, np.zeros(2, int), even_views, np.array([[0.2, 0.7]]), np.ones((1, 2, 5)))
    assert draws.rotations[0].mean(axis=0) == pytest.approx(made.truth[1], abs=1e-3)


def test_normalising_and_whitening_work_in_place():
    images = noise()
    images = (
        5 + (images + np.roll(images, 1, axis=1)) * np.linspace(1, 4, 60, dtype=np.float32)[:, None, None]
    )
    background = find_background(images)
    assert normalise(images, background) and abs(images.mean()) < 0.1
    assert images[0].std() == pytest.approx(images[-1].std(), rel=0.3)
    coloured = np.fft.irfft2(np.fft.rfft2(noise()) / np.fft.ifftshift(2 + RADII)[:, :17]).astype(np.float32)
    before = np.corrcoef(coloured[:, 1:].ravel(), coloured[:, :-1].ravel())[0, 1]
    assert whiten(coloured, find_background(coloured))
    assert np.corrcoef(coloured[:, 1:].ravel(), coloured[:, :-1].ravel())[0, 1] < before / 2


def test_a_mask_is_filled_with_noise_or_drawn_anew():
    images = noise() * (RADII < 15)
    fill_mask(images, find_background(images))
    assert images[:, RADII > 16].std() == pytest.approx(1, abs=0.1)
    averages = ((0.05 + np.exp(-(RADII**2) / 20)) * (RADII < 15) * (1 + noise() / 100)).astype(np.float32)
    assert centre_mask(averages, find_background(averages), np.full((60, 2), 3.0))
    assert averages[:, RADII > 14].max() < 0.02


def test_the_centres_of_moved_particles_are_found(made):
    shifts = np.random.default_rng(0).integers(-4, 5, (100, 2))
    wide = np.pad(made.stack.images, ((0, 0), (8, 8), (8, 8)), mode="linear_ramp")
    moved = np.array([np.roll(image, shift[::-1], (0, 1)) for image, shift in zip(wide, shifts, strict=True)])
    assert np.median(np.abs(find_centres(moved, False).positions - shifts)) < 0.7
