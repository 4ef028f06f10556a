"""Runs that hold only a sample of their images. The limits are lowered, so that a few hundred are many."""

import gzip
import sys

import mrcfile
import numpy as np
import pytest

from orient_core import Control, InputError, Settings, run
from orient_core.geometry.registration import register
from orient_core.imaging.fsc import correlate_shells
from orient_core.io import read_poses
from orient_core.io.source import ImageSource, on_demand
from orient_core.model import growing
from orient_core.pipeline.inputs import load_map, simulate_images
from orient_core.pipeline.judging import blind_fit
from orient_core.prepare import load_stack
from orient_core.prepare.images import prepare_images, prepare_source
from orient_core.refine import reconstruct
from orient_core.runtime.cache import StageCache
from orient_core.storage.folder import write_run
from orient_core.storage.saved_run import load_run

HELD, SAMPLE, COUNT = 200, 160, 700
SMALL = Settings(k=COUNT, box=32, snr=2, refine=True)


@pytest.fixture(autouse=True)
def low_limits(monkeypatch):
    for module in [each for name, each in sys.modules.items() if name.startswith("orient_core")]:
        for name, value in (("MOST_HELD", HELD), ("SAMPLE_K", SAMPLE)):
            if name in vars(module):
                monkeypatch.setattr(module, name, value)
    monkeypatch.setattr(growing, "_BATCH_IMAGES", 256)


def simulated(**changes):
    settings = SMALL.replace(**changes)
    return simulate_images(load_map(settings.map), settings, settings.count)


def test_a_file_is_placed_whole_from_the_lines_of_a_sample(tmp_path, monkeypatch):
    made, most = simulated(junk=0.1), [0]
    images = -np.roll(made.stack.images, 1, axis=2)
    images[5] = 0
    mrcfile.write(tmp_path / "all.mrcs", images)
    read = ImageSource.__getitem__
    monkeypatch.setattr(
        ImageSource, "__getitem__", lambda self, key: (some := read(self, key), most.append(len(some)))[0]
    )

    result = run(images=tmp_path / "all.mrcs", refine=True, cache=StageCache())

    assert max(most) < COUNT * 0.6 and result.lines.shape == (SAMPLE, SAMPLE) and result.k == COUNT - 1
    particle = np.delete(made.table.species, 5) > 0
    assert np.mean((result.sorting.classes > 0) == particle) > 0.95
    errors = register(result.rotations[particle], np.delete(made.table.truth, 5, axis=0)[particle]).errors_deg
    assert np.mean(errors < 10) > 0.98 and result.diagnosis.trust == "reliable"
    assert len(result.sampled().rotations) == len(result.at_frame(0).rotations) == SAMPLE
    assert blind_fit(result) > 10

    write_run(tmp_path / "out", result)
    assert read_poses(tmp_path / "out/poses.star").rotations == pytest.approx(result.rotations, abs=1e-4)
    again = load_run(tmp_path / "out/run.olrun")
    assert np.array_equal(again.sample, result.sample) and np.array_equal(again.rotations, result.rotations)


def test_classes_and_their_symmetry_reach_the_rest():
    result = run(SMALL, k=300, map="tetramer", mix="motor", classes=2, watch=False, cache=StageCache())
    same = result.sorting.nearest == result.truth_classes
    right = same if same.mean() > 0.5 else ~same
    # So small a sample is not sorted perfectly itself.
    assert np.delete(right, result.sample).mean() > max(0.9, right[result.sample].mean() - 0.05)
    assert {each.grounds.symmetry for each in result.classes} == {"C1", "D2"}
    assert np.mean(result.registration().errors_deg < 15) > 0.9


def test_the_rest_get_2d_classes_and_the_users_choice_holds_for_them():
    settings = SMALL.replace(k=420, junk=0.2, averages=8)
    everything = run(settings, watch=False, cache=StageCache())
    averages, junk = everything.averages, everything.truth_classes == 0
    dropped = np.delete(~averages.kept[averages.classes - 1], everything.sample)
    assert averages.counts.sum() == 420 and dropped[np.delete(junk, everything.sample)].mean() > 0.8

    chosen = run(settings, keep_averages="1-4", watch=False, cache=StageCache())
    assert chosen.averages.counts.sum() == 420 and chosen.k == chosen.averages.counts[:4].sum()
    assert np.array_equal(chosen.truth, everything.truth[chosen.averages.classes <= 4])


def test_a_stop_keeps_the_images_that_were_placed():
    control, seen = Control(), []

    def watch(result):
        seen.append(result.progress if result.stage == "place" else 0)
        if seen[-1] > 0.35:
            control.stop()

    result = run(SMALL, control=control, on_update=watch, cache=StageCache())
    assert result.stop_reason == "stopped" and SAMPLE < result.k < COUNT
    placing = [progress for progress in seen if progress]
    assert placing == sorted(placing) and placing[0] < 0.1
    assert len(result.truth) == len(result.stack) == result.k and result.mse < 0.02
    assert f"{result.k} of the {COUNT} images" in result.notes[-1]


@pytest.mark.parametrize("symmetry", ["C1", "C7"])
def test_a_map_summed_in_runs_equals_the_map_of_all_at_once(symmetry, monkeypatch):
    made = simulated(map="ring", ctf=True)
    streamed = reconstruct(made.stack, made.table.truth, symmetry=symmetry).density.data
    monkeypatch.undo()
    whole = reconstruct(made.stack, made.table.truth, symmetry=symmetry).density.data
    assert correlate_shells(streamed, whole).values[1:12].min() > 0.98
    assert streamed.max() == pytest.approx(whole.max(), rel=0.05)


def test_preparation_fitted_on_a_sample_treats_every_image_alike():
    rng = np.random.default_rng(0)
    clean = simulated(k=300).stack.images
    moved = np.array([np.roll(image, rng.integers(-4, 5, 2), axis=(0, 1)) for image in clean])
    raw = (7 - moved * rng.uniform(0.5, 2, (300, 1, 1))).astype(np.float32)
    whole = prepare_images(raw.copy(), pixel_size=2.0)
    lazy = prepare_source(
        on_demand(raw.__getitem__, np.arange(300), 32), np.arange(0, 300, 2), pixel_size=2.0
    )
    assert lazy.inverted and np.median(np.abs(lazy.offsets - whole.offsets)) < 0.3
    assert np.corrcoef(lazy.images[1::2].ravel(), whole.images[1::2].ravel())[0, 1] > 0.9
    assert np.array_equal(lazy.images[[7, 2]], lazy.images[:8][[7, 2]])


def test_simulated_images_do_not_depend_on_which_others_are_read():
    settings = SMALL.replace(junk=0.2, neighbours=1, noise="coloured", ctf=True, shift=1)
    images = simulate_images(load_map("ribosome"), settings, COUNT, streamed=True).stack.images
    assert images[[650, 3]] == pytest.approx(images[:][[650, 3]], abs=1e-3 * float(images[3].max()))


def test_a_source_stands_for_its_array():
    array = np.random.default_rng(0).random((6, 8, 8), np.float32)
    source = on_demand(array.__getitem__, np.arange(6), 8)
    for key in (2, -1, slice(1, None, 2), (3, 1), (slice(2), 4, slice(3)), array[:, 0, 0] > 0.5, (..., 0)):
        assert np.array_equal(source[key], array[key])
    assert source.mean() == array.mean() and np.array_equal(2 * source, 2 * array)


def test_a_long_archive_and_a_damaged_image_are_met_before_the_work(tmp_path):
    images = simulated(k=300).stack.images
    mrcfile.write(tmp_path / "plain.mrcs", images)
    (tmp_path / "packed.mrcs.gz").write_bytes(gzip.compress((tmp_path / "plain.mrcs").read_bytes(), 1))
    plain, packed = (load_stack(tmp_path / name, streamed=True) for name in ("plain.mrcs", "packed.mrcs.gz"))
    assert np.array_equal(plain.images[[290, 1]], packed.images[[290, 1]])
    with mrcfile.mmap(tmp_path / "plain.mrcs", "r+") as file:
        file.data[299] = np.nan
    damaged = load_stack(tmp_path / "plain.mrcs", streamed=True)
    assert damaged.ids.tolist() == list(range(299))
    assert "1 of the images had many NaN" in " ".join(damaged.notes)


def test_the_limits_on_k_name_the_way_out(tmp_path):
    assert Settings(k=1_000_000, refine=True, solver="sdr-admm").line_count == SAMPLE
    with pytest.raises(InputError, match="switch on refine"):
        Settings(k=200_001)
    with pytest.raises(InputError, match="1,000,000"):
        Settings(k=1_000_001, refine=True)
    for count, refine, message in (
        (200_001, False, "switch on refine"),
        (1_000_001, True, "limit of 1,000,000"),
    ):
        mrcfile.new_mmap(tmp_path / f"{count}.mrcs", (count, 8, 8), 0).close()
        with pytest.raises(InputError, match=message):
            run(images=tmp_path / f"{count}.mrcs", refine=refine)
