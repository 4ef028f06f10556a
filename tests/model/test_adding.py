"""New particles are placed on a saved run's map, and join it."""

import json
import shutil
from pathlib import Path

import mrcfile
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import orientlab
from benchmarks import betagal
from orient_core import InputError, run
from orient_core.data import Stack
from orient_core.geometry.registration import register, register_consensus
from orient_core.geometry.symmetry import point_group
from orient_core.imaging.fsc import correlate_shells
from orient_core.io import read_poses, write_poses
from orient_core.io.metadata import Metadata
from orient_core.io.star import Table
from orient_core.particles import DataSet
from orient_core.pipeline.hand import flip_run
from orient_core.pipeline.saved_run import load_run, save_run
from orient_core.prepare import load_stack
from orient_core.prepare.copies import find_earlier
from orient_core.runtime.streams import stream
from tests.projects import write_project

OLD = 200
NEW = 80
FIXTURES = Path(__file__).parents[1] / "release" / "fixtures"


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    """A saved run, and its true poses."""
    folder = tmp_path_factory.mktemp("first")
    table, truth = write_project(folder / "old", OLD, junk=0.1)
    save_run(folder / "run.olrun", run(images=table, refine=True, averages=24, watch=False))
    assert load_run(folder / "run.olrun").diagnosis.trust == "reliable"
    return folder / "run.olrun", truth


def placed_share(result, first, truth, symmetry="C1"):
    """Of the new particles, in the frame and the hand that the old ones define."""
    old = np.flatnonzero(result.sorting.classes[: len(first)] > 0)
    frame = register(result.rotations[old], first[old], point_group(symmetry))
    moved = frame.apply(result.rotations[len(first) :])
    traces = np.einsum("gij,kjl,kil->gk", point_group(symmetry), moved, truth).max(axis=0)
    return np.mean(traces > 1 + 2 * np.cos(np.radians(15)))


@pytest.mark.parametrize(
    "changes",
    [{}, {"grey": -1000.0}, {"box": 48, "snr": 0.45}, {"snr": 0.5}],
    ids=["alike", "dark", "finer", "fainter"],
)
def test_new_particles_get_poses_in_the_runs_frame(first, tmp_path, changes):
    table, truth = write_project(tmp_path / "new", NEW, seed=1, **changes)
    before = load_run(first[0])
    result = run(images=table, onto=first[0])
    assert np.array_equal(result.rotations[:OLD], before.rotations)
    assert placed_share(result, first[1], truth) > 0.95
    assert (result.diagnosis.trust, result.diagnosis.coverage.k) == (
        "reliable",
        np.sum(result.sorting.classes > 0),
    )
    assert result.averages.counts.sum() == OLD + NEW
    assert result.reconstruction.half_fsc.values[1:].mean() > before.reconstruction.half_fsc.values[1:].mean()


def test_a_truth_scores_the_added_images_where_both_stacks_have_one_name(first, tmp_path):
    table, truth = write_project(tmp_path / "new", NEW, seed=1)
    names = [f"{row + 1}@particles.mrcs" for row in range(NEW)]
    write_poses(tmp_path / "truth.star", truth, columns={"rlnImageName": names})
    result = run(images=table, onto=first[0], truth=tmp_path / "truth.star")
    assert result.truth_classes.tolist() == [0] * OLD + [1] * NEW and result.mse < 0.05


def test_the_command_writes_both_sets_and_can_go_on_from_its_own_output(first, orientlab, tmp_path):
    tables = [write_project(tmp_path / name, NEW, seed=seed) for seed, name in enumerate("bc", 1)]
    assert orientlab("run", "--images", tables[0][0], "--onto", first[0], "--out", "two")[0] == 0
    code, printed, _ = orientlab(
        "run", "--images", tables[1][0], "--onto", "two/run.olrun", "--out", "three", "--json"
    )
    assert (code, json.loads(printed)["trust"]) == (0, "reliable")
    result = load_run("three/run.olrun")
    assert placed_share(result, first[1], np.concatenate([truth for _, truth in tables])) > 0.95
    particles = result.particles()
    assert particles["file_row"].tolist() == [*range(OLD), *range(NEW), *range(NEW)]
    assert particles["file"].iloc[-1] == str(tables[1][0])
    # All three stacks have one name, and each row must still lead to its own image.
    again = load_stack("three/poses.star", contrast="bright")
    assert len(again) == OLD + 2 * NEW and len(again.metadata.stacks) == 3
    assert again.ctf[-NEW:] == pytest.approx(load_stack(tables[1][0]).ctf)


def test_a_flipped_run_keeps_its_hand(first, tmp_path):
    table, truth = write_project(tmp_path / "new", NEW, seed=1)
    flipped = flip_run(load_run(first[0]))
    result = orientlab.run(images=table, onto=flipped)
    # `flipped` counts from the hand of the saved run, as `flip_hand` does.
    assert not result.flipped and np.array_equal(result.rotations[:OLD], flipped.rotations)
    assert placed_share(result, first[1], truth) > 0.95
    maps = result.reconstruction.density.data, flipped.reconstruction.density.data
    assert correlate_shells(*maps).values[1:10].min() > 0.95


@pytest.mark.parametrize("other", ["spiral", "tetramer", "motor"])
@pytest.mark.parametrize("snr", [0.1, 4])
def test_another_molecule_is_set_aside_and_never_reliable(first, tmp_path, other, snr):
    before = load_run(first[0])
    table, _ = write_project(
        tmp_path / "new", NEW, pixel_size=before.model.preparation.pixel_size, map=other, snr=snr
    )
    result = run(images=table, onto=first[0])
    assert (result.diagnosis.trust, result.diagnosis.cause) == ("doubtful", "mixture")
    assert not result.sorting.classes[OLD:].any()
    assert np.array_equal(result.reconstruction.density.data, before.reconstruction.density.data)


def test_one_wrong_file_does_not_hide_behind_a_right_one(first, tmp_path):
    right, _ = write_project(tmp_path / "right", NEW, seed=1)
    size = load_run(first[0]).model.preparation.pixel_size
    wrong, _ = write_project(tmp_path / "wrong", 40, pixel_size=size, map="spiral")
    result = run(images=[right, wrong], onto=first[0])
    assert result.diagnosis.trust == "doubtful"
    assert result.sorting.classes[OLD:-40].mean() > 0.9 and not result.sorting.classes[-40:].any()


def test_what_cannot_be_added_is_refused_with_the_cause(first, tmp_path):
    coarse, _ = write_project(tmp_path / "coarse", 20, box=20)
    plain, _ = write_project(tmp_path / "plain", 20, ctf=False)
    save_run(tmp_path / "lines.olrun", run(k=20, box=16))
    for images, onto, cause in (
        (coarse, first[0], "at least as wide and as fine"),
        (plain, first[0], "came with a CTF"),
        (first[0].parent / "old/particles.star", first[0], "has the images .* already"),
        (plain, tmp_path / "lines.olrun", "no finished map"),
        (plain, FIXTURES / "version-2.olrun", "saved too little"),
        (None, first[0], "give images"),
    ):
        with pytest.raises(InputError, match=cause):
            run(images=images, onto=onto)


def test_a_run_that_was_saved_without_a_model_gets_one_from_its_map(tmp_path):
    saved = Path(shutil.copy(FIXTURES / "run-5210db9/run.olrun", tmp_path))
    before = load_run(saved)
    # The fixture's images are the first of these.
    first = run(map="spiral", k=160, box=24, snr=2, solver="eig").truth[before.table.ids]
    table, truth = write_project(
        tmp_path / "new", NEW, 50.0, map="spiral", box=24, snr=2, ctf=False, shift=0, seed=1
    )
    result = run(images=table, onto=saved)
    assert placed_share(result, first, truth) > 0.95 and result.diagnosis.trust == "reliable"
    assert result.reconstruction.half_fsc.values[1:].mean() > before.reconstruction.half_fsc.values[1:].mean()
    save_run(saved, result)
    assert load_run(saved).averages.counts.sum() == before.averages.counts.sum()


@pytest.fixture(scope="module")
def placed():
    """A model with a group that is more than half turns, and a batch that it has placed."""
    model = run(k=100, box=24, snr=2, map="ring", refine=True, symmetry="C7", watch=False).model
    stack = run(k=60, box=24, snr=2, map="ring", seed=1, solver="eig").stack
    rng = stream(0, "test")
    return model, model.place(stack, model.classify(stack, rng), rng)


@settings(max_examples=8)
@given(st.lists(st.integers(0, 9), min_size=60, max_size=60))
def test_against_a_fixed_map_one_batch_or_ten_give_the_same_sums(placed, labels):
    model, batch = placed
    grown = model
    for label in set(labels):
        grown = grown.add(batch.take(np.flatnonzero(np.equal(labels, label))))
    whole = model.add(batch).maps[0].sums
    for name in ("residuals", "weights"):
        array = getattr(grown.maps[0].sums, name)
        expected = getattr(whole, name)
        np.testing.assert_allclose(array, expected, atol=1e-4 * np.abs(expected).max())
    assert model.maps[0].sums is None and grown.maps[0].reconstruction is model.maps[0].reconstruction


def test_added_images_count_at_every_copy_of_their_pose(placed):
    model, batch = placed
    before = model.maps[0].reconstruction
    after = model.add(batch).solved().maps[0].reconstruction
    assert after.weights.sum() / before.weights.sum() == pytest.approx(1.6, rel=0.1)
    assert after.half_fsc.values[1:].mean() > before.half_fsc.values[1:].mean()


def test_a_fifth_of_the_real_picks_is_placed_on_the_map_of_the_others(shared_data, tmp_path):
    table = shared_data / betagal.PARTICLES
    lines = table.read_text().replace("@Extract/", f"@{table.parents[1]}/").splitlines(keepends=True)
    (tmp_path / "four.star").write_text("".join(line for line in lines if "_00023_" not in line))
    (tmp_path / "fifth.star").write_text(
        "".join(line for line in lines if "_00023_" in line or "@" not in line)
    )
    four = orientlab.run(images=tmp_path / "four.star", refine=True, watch=False)
    result = orientlab.run(images=tmp_path / "fifth.star", onto=four)
    assert (result.k, result.symmetry, result.diagnosis.trust) == (1157, "D2", "reliable")
    rows = np.array(betagal.known_rows(result.particles()["image"].tolist()))
    known = read_poses(shared_data / "betagal/reference_poses.star").rotations
    errors = register_consensus(result.rotations[rows], known, point_group("D2")).errors_deg
    assert np.mean(errors[rows >= four.k] < 15) > 0.92 and result.resolution < 8


def test_new_images_without_a_pixel_size_get_no_guess(first, tmp_path):
    write_project(tmp_path / "new", 20)
    with pytest.raises(InputError, match=r"states no pixel size, and the run's images had 10\.16 Å"):
        run(images=tmp_path / "new" / "particles.mrcs", onto=first[0])


def test_a_new_image_that_repeats_a_saved_one_joins_its_half(first, tmp_path):
    table, _ = write_project(tmp_path / "new", OLD, junk=0.1)
    with mrcfile.open(table.with_suffix(".mrcs"), "r+") as stack:
        stack.data[:] = np.roll(stack.data, 1, axis=2)
    result = run(images=table, onto=first[0], keep_images="0-59")
    assert np.mean(result.sorting.halves[OLD:] == result.sorting.halves[:60]) > 0.95
    assert any("repeat one of the saved run's" in note for note in result.notes)


def test_a_second_pick_of_a_saved_particle_is_found_by_its_place_if_the_images_are_gone():
    def picks(names, places):
        columns = dict(zip(("rlnCoordinateX", "rlnCoordinateY"), places.T, strict=True))
        return Metadata(Table("particles").updated({"rlnMicrographName": names, **columns}))

    grid = 100.0 * np.mgrid[:5, :5].reshape(2, -1).T
    new = picks(["b/one.mrc", "one.mrc", "two.mrc"], grid[7] + [[9, 9], [50, 50], [0, 0]])
    found = find_earlier(
        Stack(np.zeros((3, 8, 8)), metadata=new), picks(["a/one.mrc"] * 25, grid), DataSet().read, None
    )
    assert found.tolist() == [7, -1, -1]
