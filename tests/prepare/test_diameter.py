"""The particle's size, and what preparation does with it."""

import json

import mrcfile
import numpy as np
import pytest
import starfile

from orient_core import InputError, Settings, run
from orient_core.data import Stack
from orient_core.geometry.rotations import random_rotations
from orient_core.imaging.diameter import density_apart, estimate_diameter, measure_diameter
from orient_core.imaging.projection import project
from orient_core.io import star_text
from orient_core.pipeline.inputs import load_map, simulate_images
from orient_core.prepare import load_stack, prepare_images
from orient_core.runtime.cache import StageCache
from orient_core.volume.copies import add_copies
from orient_core.volume.projector import empty_sums, finish_sums, solve_map, solvent_mask
from orient_core.volume.reconstruction import reconstruct
from orient_core.volume.spectra import Bounds, disc, recentre, reduce_images

Z, Y, X = np.indices((48,) * 3) - 24


def ellipsoid(a, b, c, x=0):
    return (((X - x) / a) ** 2 + (Y / b) ** 2 + (Z / c) ** 2 <= 1).astype(np.float32)


def crowd(volume, distance, count=300, noise=2.0, shift=0.0):
    """Each image has two neighbours at that distance."""
    rng = np.random.default_rng(0)
    own = np.pad(project(volume, random_rotations(count, rng)), ((0, 0), (40, 40), (40, 40)))
    images = own.copy()
    for image in images:
        for angle in rng.uniform(0, 2 * np.pi, 2):
            place = np.rint(distance * np.array([np.cos(angle), np.sin(angle)])).astype(int)
            image += np.roll(own[rng.integers(count)], place, (0, 1))
        image[:] = np.roll(image, np.rint(rng.normal(0, shift, 2)).astype(int), (0, 1))
    return (images + noise * own.max() / 4 * rng.standard_normal(images.shape))[:, 32:96, 32:96].astype(
        np.float32
    )


@pytest.mark.parametrize("axes", [(11, 11, 11), (12, 12, 4), (13, 6, 6)], ids=["round", "flat", "long"])
def test_the_mean_image_shows_the_diameter_in_a_crowd(axes):
    found = estimate_diameter(Stack(crowd(ellipsoid(*axes), 2.1 * axes[0])))
    assert found == pytest.approx(2 * axes[0], rel=0.2)


@pytest.mark.parametrize("shift", [1, 2, 4])
def test_shifts_that_fill_the_moat_leave_a_shoulder_that_shows_it(shift):
    assert 17 < estimate_diameter(Stack(crowd(ellipsoid(10, 8, 7), 21, noise=1, shift=shift))) < 27


def test_a_map_corrects_it_by_a_thin_arm_but_not_by_a_neighbour():
    body, arm = ellipsoid(8, 8, 8), 0.5 * ellipsoid(14, 2, 2)
    assert measure_diameter(np.maximum(body, arm), 18) == pytest.approx(29, abs=2)
    assert measure_diameter(body + 0.4 * ellipsoid(5, 5, 5, x=17), 18) == pytest.approx(18, abs=2)


def test_a_map_that_has_grown_a_neighbour_is_told_from_one_in_an_even_crowd():
    body, radii = ellipsoid(8, 8, 8), np.sqrt(X**2 + Y**2 + Z**2)
    assert density_apart(body + 0.8 * ellipsoid(6, 6, 6, x=17), 16) > 0.6
    assert density_apart(body + 0.4 * (radii > 11), 16) < 0.1


def test_a_bounded_map_keeps_the_particle_and_shuts_out_its_neighbour():

    poses, plane = random_rotations(300, np.random.default_rng(0)).astype(np.float32), disc(24)
    spectra = reduce_images(project(ellipsoid(9, 9, 9) + ellipsoid(5, 5, 5, x=18), poses), 48, 24)
    sums = empty_sums(24)
    add_copies(sums, np.eye(3)[None], poses, plane.points, spectra.values, np.tile(plane.shares, (300, 1)))
    finish_sums(sums, None)
    solved = solve_map(sums, np.ones(13)).volume
    free, bounded = (solved * solvent_mask(solved, each) for each in (None, Bounds(0.4, 0.5)))
    assert free[12, 12, 21] > 0.5 * free[12, 12, 12] and bounded[12, 12, 21] == 0
    assert bounded[12, 12, 8:17] == pytest.approx(free[12, 12, 8:17], rel=1e-3)


def test_a_window_that_follows_the_particle_keeps_its_shift():
    centred = project(ellipsoid(9, 5, 5), random_rotations(2, np.random.default_rng(0)))
    shifts = np.array([[9.0, -7.0], [-3.0, 11.0]])
    moved = np.array(
        [np.roll(image, (int(y), int(x)), (0, 1)) for image, (x, y) in zip(centred, shifts, strict=True)]
    )
    plain, followed = (
        reduce_images(centred, 25, 16, unit=1),
        reduce_images(moved, 25, 16, unit=1, centres=shifts),
    )
    assert recentre(followed.values, disc(16).points, shifts / 25) == pytest.approx(plain.values, abs=0.1)


def test_no_image_of_a_crowd_is_moved_but_the_same_particles_alone_are_centred():
    volume = ellipsoid(10, 8, 7)
    assert prepare_images(crowd(volume, 21, noise=1, shift=4), pixel_size=None).offsets is None
    assert (
        prepare_images(crowd(volume * (volume > 0), 60, noise=1, shift=4), pixel_size=None).offsets
        is not None
    )


@pytest.mark.parametrize(
    ("diameter", "message"),
    [
        (0, "above 0"),
        (-3, "above 0"),
        ("nan", "above 0"),
        ("12,5", "decimal point"),
        (5000, "only 3.. Å wide"),
        (10, "too small"),
    ],
)
def test_a_bad_diameter_is_named(diameter, message):
    with pytest.raises(InputError, match=message):
        run(k=20, box=24, refine=True, diameter=diameter)


def test_a_given_diameter_is_used_as_it_is_and_counts_in_pixels_without_a_pixel_size(tmp_path):
    settings = Settings(box=24, snr=4)
    mrcfile.write(tmp_path / "a.mrcs", simulate_images(load_map("ribosome"), settings, 40).stack.images)
    asked = {"images": tmp_path / "a.mrcs", "averages": 2, "solver": "eig"}
    found = run(**asked).diameter
    assert 10 < found < 18 and run(**asked, pixel_size=3).diameter == pytest.approx(3 * found)
    assert run(**asked, diameter=17.5).summary()["diameter"] == 17.5


def test_a_small_particle_in_a_wide_box_keeps_its_detail_its_origins_and_its_size(tmp_path):
    rng, volume = np.random.default_rng(0), load_map("ribosome").data
    poses, shifts = random_rotations(60, rng), rng.integers(-3, 4, (60, 2))
    small = project(volume, poses)
    wide = np.pad(small, ((0, 0), (96, 95), (96, 95)))
    wide = np.array([np.roll(image, shift[::-1], (0, 1)) for image, shift in zip(wide, shifts, strict=True)])
    mrcfile.write(
        tmp_path / "wide.mrcs",
        wide + 0.05 * small.std() * rng.standard_normal(wide.shape, np.float32),
        voxel_size=2,
    )

    stack = load_stack(tmp_path / "wide.mrcs")

    assert (
        stack.box == 128
        and stack.pixel_size < 2.3
        and any("cropped from 256" in note for note in stack.notes)
    )
    left = shifts / stack.zoom - (0 if stack.offsets is None else stack.offsets)
    (tmp_path / "poses.star").write_text(star_text(poses, stack, left))
    tables = starfile.read(tmp_path / "poses.star")
    assert tables["optics"][["rlnImageSize", "rlnImagePixelSize"]].to_numpy().tolist() == [[256, 2]]
    assert tables["particles"][["rlnOriginXAngst", "rlnOriginYAngst"]].to_numpy() == pytest.approx(
        -2 * shifts, abs=1e-3
    )
    made = reconstruct(stack, poses, left).density
    assert measure_diameter(made.data, 45) * made.voxel_size == pytest.approx(
        2 * measure_diameter(volume, 45), rel=0.08
    )
    assert load_stack(tmp_path / "wide.mrcs", diameter=300).pixel_size == 4


@pytest.mark.parametrize(("name", "views"), [("spiral", "preferred"), ("motor", "uniform")])
def test_arms_about_a_dense_knob_are_not_taken_for_neighbours(name, views):
    density = load_map(name)
    for seed in range(3):
        stack = simulate_images(density, Settings(views=views, box=64, snr=0.125, seed=seed), 400).stack
        true = measure_diameter(density.data, 45) * density.voxel_size
        assert estimate_diameter(stack) * stack.pixel_size == pytest.approx(true, rel=0.2)


def test_a_particle_of_which_only_a_knob_was_seen_gets_a_window_that_holds_it(monkeypatch):
    monkeypatch.setattr("orient_core.pipeline.averaging.estimate_diameter", lambda stack: 10.0)
    knob = {"map": "spiral", "views": "preferred", "k": 400, "box": 40, "snr": "1/3", "junk": 0.15}
    result = run(**knob, refine=True, watch=False, cache=StageCache())
    true = measure_diameter(result.density.data, 45) * result.density.voxel_size
    assert "Kept that window." in result.summary()["steps"]
    assert result.diameter == pytest.approx(true, rel=0.15)
    assert (result.diagnosis.trust, result.mse < 0.01) == ("reliable", True)


def test_the_streaks_of_a_map_from_few_views_do_not_widen_its_window(shared_data, tmp_path):
    rows = json.loads((shared_data / "stacks/mixture_2D_labels.json").read_text())["80S"]
    mrcfile.write(tmp_path / "80S.mrcs", mrcfile.read(shared_data / "stacks/mixture_2D.mrcs")[rows])
    result = run(images=str(tmp_path / "80S.mrcs"), refine=True, seed=10, watch=False)
    assert "Kept that window." not in result.steps
    assert result.diameter < result.stack.box
