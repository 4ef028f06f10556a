from functools import partial

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from orient_core import Settings, run
from orient_core.data import Stack
from orient_core.errors import Stopped
from orient_core.geometry.registration import mse
from orient_core.geometry.resampling import resize
from orient_core.geometry.rotations import random_rotations
from orient_core.refine import FEWEST_IMAGES, measure_fit, refine
from orient_core.refine.search import groups, numbers
from orient_core.simulate.ctf import draw_imaging
from orient_core.simulate.molecules import build_map
from orient_core.volume.self_rotation import propose_groups


def rounds(stack, start=None, **options):
    rng = np.random.default_rng(0)
    return list(refine(stack, random_rotations(len(stack), rng) if start is None else start, rng, **options))


def moments(rotations):
    return np.linalg.eigvalsh(rotations[:, :, 2].T @ rotations[:, :, 2] / len(rotations))


def test_a_collapsed_start_spreads_out_and_ends_off_the_grid(simulate):
    images, truth = simulate(200)
    collapsed = Rotation.from_euler("z", np.linspace(0, 6, 200)[:, None]).as_matrix()
    fractions = []
    iterates = rounds(Stack(images), collapsed, tick=fractions.append)
    last = iterates[-1].rotations
    assert mse(last, truth) < 0.005
    assert iterates[-1].shifts is None
    np.testing.assert_allclose(last @ last.swapaxes(1, 2), np.tile(np.eye(3), (200, 1, 1)), atol=1e-9)
    assert fractions == sorted(fractions) and 0 <= fractions[0] < fractions[-1] <= 1


def test_preferred_views_are_not_made_even(simulate):
    images, truth = simulate(200, views="preferred", box=33)
    last = rounds(Stack(images))[-1].rotations
    assert mse(last, truth) < 0.01
    np.testing.assert_allclose(moments(last), moments(truth), atol=0.02)


def test_a_long_particle_seen_mostly_end_on_is_not_cut_short(simulate):
    source = np.pad(resize(build_map("motor").data, 32), 4)
    images, truth = simulate(200, snr=2, box=40, views="preferred", source=source)
    assert mse(rounds(Stack(images), truth)[-1].rotations, truth) < 0.003


def test_an_exact_start_on_clean_images_is_never_spoilt(simulate):
    images, truth = simulate(130, snr=None)
    *halves, last = (mse(iterate.rotations, truth) for iterate in rounds(Stack(images), truth))
    assert max(halves) < 5e-4 and last < 2e-4


def test_shifts_and_uneven_contrast_on_an_off_centre_map(simulate, volume):
    images, truth = simulate(130, snr=2, source=np.roll(volume, 1, axis=0))
    imaging = draw_imaging(len(images), images.shape[-1], shift=1.5, ctf=False, pixel_size=None, seed=0)
    imaging.apply(images)
    shifts = imaging.shifts
    images *= np.random.default_rng(0).uniform(0.6, 1.6, (130, 1, 1)).astype(np.float32)
    last = rounds(Stack(images, centred=False))[-1]
    assert mse(last.rotations, truth) < 0.005
    # Shifts are known only up to where the map sits.
    planes, gaps = truth[:, :, :2].swapaxes(1, 2).reshape(-1, 3), (last.shifts - shifts).ravel()
    assert np.std(gaps - planes @ np.linalg.lstsq(planes, gaps)[0]) < 0.15


def test_images_left_out_of_the_search_are_placed_too(simulate, monkeypatch):
    monkeypatch.setattr(numbers, "USUAL_IMAGES", 130)
    images, truth = simulate(400, snr=2)
    iterates = rounds(Stack(images))
    assert {len(iterate.rotations) for iterate in iterates} == {400}
    assert mse(iterates[-1].rotations, truth) < 0.005


def test_neither_grey_scale_nor_threads_matter(simulate, monkeypatch):
    images, _ = simulate(130, box=16, snr=4)
    results = []
    for threads, scale in (("1", 1), ("2", 2.0**30)):
        monkeypatch.setenv("ORIENTLAB_THREADS", threads)
        results.append(rounds(Stack(images * np.float32(scale)))[-1].rotations)
    np.testing.assert_allclose(*results, atol=1e-4)


@pytest.mark.parametrize("kind", ["noise", "one blank", "all alike"])
def test_hopeless_images_still_give_rotations(simulate, kind, monkeypatch):
    monkeypatch.setattr(numbers, "MOST_ROUNDS", 2)
    monkeypatch.setattr(groups, "propose_groups", partial(propose_groups, names=("C2", "D3")))
    images, _ = simulate(FEWEST_IMAGES + 2, box=16)
    if kind == "noise":
        images = np.random.default_rng(0).standard_normal(images.shape, np.float32)
    elif kind == "one blank":
        images[3] = 0
    else:
        images[:] = images[0]
    last = rounds(Stack(images))[-1].rotations
    np.testing.assert_allclose(np.linalg.det(last), 1)
    assert 0 <= measure_fit(Stack(images), last).support <= 1


def test_too_few_images_keep_their_poses(simulate):
    images, truth = simulate(FEWEST_IMAGES - 1)
    (only,) = rounds(Stack(images), truth)
    np.testing.assert_array_equal(only.rotations, truth)


def test_a_tick_can_stop_it(simulate):
    def stop(fraction):
        if fraction > 0.1:
            raise Stopped

    with pytest.raises(Stopped):
        rounds(Stack(simulate(100)[0]), tick=stop)


def test_a_refinement_that_runs_out_of_rounds_has_not_converged(monkeypatch):
    settings = Settings(k=130, box=20, snr=4, refine=True)
    monkeypatch.setattr("orient_core.refine.polishing._MOST_POLISH_ROUNDS", 1)
    assert run(settings, watch=False).stop_reason == "max_iterations"
