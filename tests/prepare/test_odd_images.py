"""A few bad images do not ruin a run, and copies do not flatter it."""

from dataclasses import replace

import mrcfile
import numpy as np
import pytest

from orient_core import InputError, Settings, run
from orient_core.geometry.registration import mse
from orient_core.imaging.particle import distances
from orient_core.io.source import on_demand
from orient_core.io.star import Table
from orient_core.pipeline.inputs import load_map, simulate_images
from orient_core.prepare import copies, load, load_stack
from orient_core.prepare.background import find_background
from orient_core.runtime.control import no_tick
from orientlab import simulate

pytestmark = pytest.mark.filterwarnings("ignore:Data array contains")
BOX = 48
RAMP = np.linspace(-1, 1, BOX, dtype=np.float32)


@pytest.fixture(scope="module")
def good():
    made = simulate_images(load_map("ribosome"), Settings(box=BOX, snr=0.5), 200)
    return made.stack.images / made.stack.images.std(), made.table.truth


def hot(images):
    images[7, 20, 30] = 300
    images[9, [0, 5, 40], [0, 9, 3]] = 1e6, -900, 40


def masked(count):
    def mask(images):
        images[:count, distances(BOX) > 0.45 * BOX] = 0

    return mask


def missing(images):
    images[[3, 50, 51], 10, 10:13] = np.nan, np.inf, -np.inf
    images[[60, 61]] = np.nan


def ramps(images):
    slopes = np.random.default_rng(0).normal(0, 3, (2, len(images), 1, 1))
    images += slopes[0] * RAMP + slopes[1] * RAMP[:, None]


def few_ramps(images):
    images[:5] += 20 * RAMP


def blaze(images):
    images[11, 20:25, 20:25] = 300


@pytest.mark.parametrize(
    ("spoil", "left", "note"),
    [
        (hot, 200, "2 of the images had hot pixels"),
        (masked(10), 200, "10 of the images had a mask"),
        (masked(180), 200, "180 of the images had a mask"),
        (missing, 198, "3 of the images had a few NaN"),
        (ramps, 200, "had a ramp"),
        (few_ramps, 200, "5 of the images had a ramp"),
        (blaze, 199, "1 of the images had far more contrast"),
    ],
)
def test_bad_images_are_mended_or_set_aside_and_counted(good, tmp_path, spoil, left, note):
    images = good[0].copy()
    mrcfile.write(tmp_path / "good.mrcs", images)
    spoil(images)
    mrcfile.write(tmp_path / "bad.mrcs", images)
    clean = run(images=tmp_path / "good.mrcs")
    result = run(images=tmp_path / "bad.mrcs")
    assert (result.k, result.diagnosis.trust) == (left, "reliable")
    assert note in " ".join(result.notes) and not any("images" in each for each in clean.notes)
    assert mse(result.rotations, good[1][result.table.ids]) < 1.5 * mse(clean.rotations, good[1])


def test_a_set_on_disk_is_screened_as_one_in_memory(good, tmp_path, monkeypatch):
    images = good[0].copy()
    for spoil in (hot, missing, few_ramps, blaze):
        spoil(images)
    mrcfile.write(tmp_path / "bad.mrcs", images)
    held = load_stack(tmp_path / "bad.mrcs")
    monkeypatch.setattr(load, "held_count", lambda count: 100)
    streamed = load_stack(tmp_path / "bad.mrcs", streamed=True)
    assert not isinstance(streamed.images, np.ndarray) and streamed.notes == held.notes
    np.testing.assert_allclose(streamed.images[:], held.images, atol=1e-3)


def test_a_stack_of_nothing_but_nan_is_refused_once(tmp_path):
    mrcfile.write(tmp_path / "nan.mrcs", np.full((9, 16, 16), np.nan, np.float32))
    with pytest.raises(InputError, match="0 usable images"):
        run(images=tmp_path / "nan.mrcs")


def faint(count, seed=0):
    """Wide enough to cut shifted boxes from."""
    images = simulate_images(load_map("ribosome"), Settings(box=32, snr=0.15, seed=seed), count).stack.images
    wide = np.random.default_rng(seed).normal(0, images[:, 0].std(), (count, 48, 48)).astype(np.float32)
    wide[:, 8:40, 8:40] = images
    return wide


@pytest.mark.parametrize("seed", range(3))
def test_the_peaks_of_bright_particles_in_coarse_pixels_are_not_hot(tmp_path, seed):
    simulate(out=tmp_path, k=200, box=32, snr=1, ctf=True, views="preferred", seed=seed)
    assert not any("hot" in note for note in load_stack(tmp_path / "particles.star").notes)


def test_copies_share_a_half_and_do_not_lift_the_resolution(tmp_path):
    wide = faint(240)
    mrcfile.write(
        tmp_path / "twice.mrcs", np.concatenate([wide[:, 4:44, 4:44], wide[:60, 4:44, 6:46]]), voxel_size=10
    )
    result = run(images=tmp_path / "twice.mrcs", refine=True, symmetry="C1", averages=0, watch=False)
    assert np.array_equal(result.sorting.halves[240:], result.sorting.halves[:60])
    assert "60 of the images repeated" in " ".join(result.notes)
    assert abs(result.reconstruction.half_fsc.values[-4:].mean()) < 0.08


@pytest.mark.parametrize("snr", [0.02, 1])
def test_other_images_of_one_view_are_no_copies(tmp_path, snr):
    settings = Settings(box=BOX, snr=snr, views="preferred", view_strength=1, ctf=True, noise="coloured")
    mrcfile.write(tmp_path / "a.mrcs", simulate_images(load_map("ribosome"), settings, 600).stack.images)
    assert copies.find_originals(load_stack(tmp_path / "a.mrcs"), no_tick).tolist() == list(range(600))


@pytest.mark.parametrize("repeated", [0, 40])
def test_a_large_set_is_searched_whole_only_if_a_sample_has_copies(tmp_path, monkeypatch, repeated):
    picks = np.sort(np.arange(400) % (400 - repeated))
    mrcfile.write(tmp_path / "a.mrcs", faint(400)[picks, 4:44, 4:44])
    stack = load_stack(tmp_path / "a.mrcs")
    read = []
    source = on_demand(lambda rows: read.extend(rows) or stack.images[rows], np.arange(400), stack.box)
    monkeypatch.setattr(copies, "_MOST_COMPARED", 100)
    monkeypatch.setattr(copies, "_SAMPLED_PAIRS", 100)
    monkeypatch.setattr(copies, "find_background", lambda images: find_background(stack.images))
    assert copies.find_originals(replace(stack, images=source), no_tick).tolist() == list(
        np.searchsorted(picks, picks)
    )
    assert len(set(read)) == (400 if repeated else 200)


def test_in_a_large_set_the_coordinates_say_which_images_to_compare(tmp_path, monkeypatch):
    wide = faint(90)
    mrcfile.write(tmp_path / "a.mrcs", np.concatenate([wide[:, 4:44, 4:44], wide[:10, 1:41, 7:47]]))
    picks = np.arange(100) % 90
    columns = {
        "rlnImageName": [f"{row}@a.mrcs" for row in range(1, 101)],
        "rlnMicrographName": [f"mic{pick % 3}.mrc" for pick in picks],
        "rlnCoordinateX": 100.0 * (picks // 3 % 6) + 3 * (np.arange(100) >= 90),
        "rlnCoordinateY": 100.0 * (picks // 18),
    }
    (tmp_path / "a.star").write_text(Table("particles").updated(columns).text())
    monkeypatch.setattr(copies, "_MOST_COMPARED", 30)
    assert copies.find_originals(load_stack(tmp_path / "a.star"), no_tick).tolist() == picks.tolist()
