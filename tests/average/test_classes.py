"""2D classes, from a run to its files and the user's choice."""

import json

import mrcfile
import numpy as np
import pytest
import starfile
from scipy.ndimage import affine_transform
from scipy.spatial.transform import Rotation

from orient_core import Control, InputError, Settings, run
from orient_core.average import classify_images
from orient_core.geometry.rotations import angles_between
from orient_core.pipeline.handover import TABLE, TRUE_POSES, handover_files, oriented_rows, reference_poses
from orient_core.runtime.cache import StageCache
from orient_core.settings.reproduce import shell_command
from orient_core.storage.folder import write_run
from orient_core.storage.saved_run import load_run

SETTINGS = Settings(
    k=480, box=40, snr=0.5, junk=0.3, ctf=True, shift=2, averages=16, solver="eig", n_theta=24
)


@pytest.fixture(scope="module")
def result():
    return run(SETTINGS)


@pytest.fixture(scope="module")
def own(result, tmp_path_factory):
    """The same images as a user's file, and the folder that their run wrote."""
    folder = tmp_path_factory.mktemp("own")
    mrcfile.write(folder / "picks.mrcs", result.stack.images, voxel_size=5)
    found = run(images=folder / "picks.mrcs", averages=16, solver="eig", n_theta=24)
    write_run(folder / "out", found)
    return found, folder / "out"


def test_junk_falls_into_dropped_classes_which_come_last(result):
    averages, real = result.averages, result.truth_classes == 1
    kept = averages.kept[averages.classes - 1]
    assert kept[real].mean() > 0.85 and kept[~real].mean() < 0.1
    assert averages.kept.tolist() == sorted(averages.kept, reverse=True)
    assert (np.diff(averages.detail[averages.kept]) <= 0).all()
    assert [each["images"] for each in result.summary()["averages"]] == np.bincount(averages.classes)[
        1:
    ].tolist()


def test_the_images_of_a_class_share_their_view_and_fit_its_pose(result):
    averages = result.averages
    rows = np.flatnonzero(averages.kept[averages.classes - 1] & (result.truth_classes == 1))
    poses = reference_poses(result)[TRUE_POSES][averages.classes[rows] - 1]
    cos, sin = np.cos(averages.angles[rows]), np.sin(averages.angles[rows])
    first_axes = cos[:, None] * poses[:, :, 0] - sin[:, None] * poses[:, :, 1]
    assert np.median(np.sum(poses[:, :, 2] * result.truth[rows, :, 2], axis=1)) > np.cos(np.radians(40))
    assert np.median(np.sum(first_axes * result.truth[rows, :, 0], axis=1)) > np.cos(np.radians(40))


def test_neither_threads_nor_grey_scale_change_the_classes(result, monkeypatch):
    stack, found = result.stack.take(np.arange(120)), []
    for threads, scale in (("1", 1), ("2", 2.0**20)):
        monkeypatch.setenv("ORIENTLAB_THREADS", threads)
        found.append(classify_images(type(stack)(stack.images * np.float32(scale), centred=False), 4).classes)
    assert np.array_equal(*found)


def test_the_gallery_is_shown_as_it_forms_and_the_stage_can_be_stopped():
    control, shown = Control(), {}

    def watch(snapshot):
        if snapshot.averages:
            shown[id(snapshot.averages.images)] = snapshot.averages, snapshot.stage
        if len(shown) == 2:
            control.stop()

    stopped = run(SETTINGS, k=120, averages=4, control=control, on_update=watch, cache=StageCache())
    assert [stage for _, stage in shown.values()] == ["average", "done"]
    assert stopped.stop_reason == "stopped" and stopped.rotations is None


def test_the_users_choice_is_final_and_repeats_only_what_follows(result, tmp_path):
    chosen = run(SETTINGS, keep_averages="1,3,14-16")
    rows = np.isin(result.averages.classes, (1, 3, 14, 15, 16))
    assert "average" in chosen.cached and np.array_equal(chosen.averages.classes, result.averages.classes)
    assert np.array_equal(chosen.stack.images, result.stack.images[rows])
    assert np.array_equal(chosen.truth, result.truth[rows])
    assert "--keep-averages 1,3,14-16" in shell_command(chosen.settings)
    write_run(tmp_path, chosen)
    again = load_run(tmp_path / "run.olrun")
    assert again.summary() == chosen.summary() and np.flatnonzero(again.averages.kept).tolist() == [
        0,
        2,
        13,
        14,
        15,
    ]
    assert np.array_equal(again.averages.images, chosen.averages.images)
    assert len(starfile.read(tmp_path / "averages_data.star")["particles"]) == 480


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"keep_averages": "17"}, "names class 17, but the 2D classes are 1 to 16"),
        ({"keep_averages": ""}, "at least one number from 1"),
        ({"keep_averages": "none"}, "at least one number from 1"),
        ({"keep_averages": "0,1"}, "at least one number from 1"),
        ({"keep_averages": "1", "averages": 0}, "averages 0 makes none"),
        ({"keep_averages": "1", "averages": "auto", "k": 30}, "these images got none"),
        ({"averages": 31, "k": 30}, "only 30 images"),
        ({"averages": -1}, "auto, or a whole number from 0 to 200"),
        ({"detection_rate": 0.5}, "2D classes are made of images"),
    ],
)
def test_a_bad_choice_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        run(SETTINGS, **changes)


def test_the_tables_angles_and_origins_put_each_image_onto_its_average(own):
    _, folder = own
    table = starfile.read(folder / "averages_data.star")["particles"]
    angles = table[["rlnAngleRot", "rlnAngleTilt", "rlnAnglePsi"]].to_numpy(copy=True)
    rotations = Rotation.from_euler("ZYZ", angles, degrees=True).as_matrix()
    assert [int(name.split("@")[0]) for name in table["rlnImageName"]] == list(range(1, 481))
    images, averages = mrcfile.read(folder.parent / "picks.mrcs"), mrcfile.read(folder / "averages.mrcs")
    origins, total = table[["rlnOriginYAngst", "rlnOriginXAngst"]].to_numpy() / 5, np.zeros((40, 40))
    for row in np.flatnonzero(table["rlnClassNumber"] == 1):
        turn = rotations[row, :2, :2].T[::-1, ::-1]
        total += affine_transform(images[row], turn, 20 - origins[row] - turn @ [20, 20], order=1)
    assert np.corrcoef(total[8:32, 8:32].ravel(), averages[0, 8:32, 8:32].ravel())[0, 1] > 0.95


def test_the_averages_are_images_for_another_run(own, orientlab):
    found, folder = own
    code, output, _ = orientlab("run", "--images", folder / "averages.star", "--json")
    assert code == 0 and json.loads(output)["k"] == np.count_nonzero(found.averages.counts)


def test_relion_reads_the_averages_and_classifies_their_images_again(own, relion, monkeypatch):
    _, folder = own
    monkeypatch.chdir(folder)
    assert relion("image_handler", "--i", "averages.star", "--stats").count("averages.mrcs") == 16
    # The particles' names start at the project's folder, as they did in the input.
    monkeypatch.chdir(folder.parent)
    flags = "--o ./again --iter 1 --K 1 --particle_diameter 150 --skip_align --oversampling 0"
    relion("refine", "--i", folder / "averages_data.star", *flags.split())
    assert len(starfile.read("again_it001_data.star")["particles"]) == 480


def test_common_lines_orient_the_kept_averages(tmp_path):
    sharp = run(SETTINGS, k=1200, snr=1, junk=0, ctf=False, shift=0, averages=40)
    for name, content in handover_files(sharp, sharp.averages.kept).items():
        (tmp_path / name).write_bytes(content)
    solved = run(
        images=tmp_path / TABLE,
        truth=tmp_path / TRUE_POSES,
        keep_images=oriented_rows(sharp, sharp.averages.kept),
    )
    assert np.degrees(np.median(angles_between(solved.registration().rotations, solved.truth))) < 20
