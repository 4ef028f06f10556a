"""Junk, classes and halves, from a run to its files."""

import numpy as np
import pytest
import starfile

from orient_core import run
from orient_core.analysis import Analysis
from orient_core.analysis.files import data_files
from orient_core.io import read_map
from orient_core.refine.calibration import calibrate
from orient_core.storage.folder import write_run
from orient_core.storage.saved_run import load_run
from orient_ui.figures.views import estimated_views
from orient_ui.presets import load_presets

SMALL = {"k": 150, "box": 32, "snr": 1, "refine": True, "watch": False}


@pytest.fixture(scope="module")
def with_junk():
    return run(junk=0.2, neighbours=1, noise="coloured", ctf=True, **SMALL | {"box": 40})


@pytest.fixture(scope="module")
def two_classes():
    """The preset, whose line this file also holds it to. The seed is not its own."""
    return run(load_presets()["mixture"].settings, seed=11, watch=False)


def test_junk_is_set_aside_and_left_out_of_the_plots(with_junk):
    junk, sorting = with_junk.truth_classes == 0, with_junk.sorting
    assert np.mean(sorting.classes[junk] == 0) > 0.9 and np.mean(sorting.classes[~junk] == 0) < 0.05
    assert sorting.probability[junk].mean() < 0.1 < 0.9 < sorting.probability[~junk].mean()
    assert with_junk.diagnosis.trust == "reliable"
    kept = np.count_nonzero(sorting.classes)
    assert with_junk.diagnosis.coverage.k == len(estimated_views(with_junk).rows) == kept


def test_the_files_hold_every_image_and_the_selection(with_junk, tmp_path):
    names = {path.name for path in write_run(tmp_path, with_junk)}
    assert names == {"poses.star", "selected.star", "run.olrun", "map.mrc", "half1.mrc", "half2.mrc"}
    every, some = (starfile.read(tmp_path / name)["particles"] for name in ("poses.star", "selected.star"))
    assert every["rlnClassNumber"].tolist() == with_junk.sorting.classes.tolist()
    assert every["rlnRandomSubset"].value_counts().to_dict() == {1: 75, 2: 75}
    assert some["rlnAngleRot"].tolist() == every["rlnAngleRot"][every["rlnClassNumber"] > 0].tolist()
    assert read_map(tmp_path / "half1.mrc").data.shape == (40,) * 3

    (tmp_path / "best.star").write_bytes(data_files(Analysis.of_run(with_junk, cut=10))["selected.star"]())
    assert starfile.read(tmp_path / "best.star")["particles"]["rlnClassNumber"].tolist() == [1] * 10


def test_two_species_get_a_class_each(two_classes):
    same = np.mean(two_classes.sorting.classes == two_classes.truth_classes)
    assert max(same, 1 - same) > 0.95 and all(each.reconstruction for each in two_classes.classes)
    assert np.mean(two_classes.registration().errors_deg < 15) > 0.9
    assert [each["trust"] for each in two_classes.summary()["classes"]] == ["reliable"] * 2


def test_a_rare_species_gets_a_class_of_its_own():
    result = run(map="motor", mix="ribosome", mix_share=0.2, classes=2, seed=2, **SMALL | {"k": 200})
    assert np.mean(result.sorting.classes == result.truth_classes) > 0.95


def test_one_molecule_in_two_classes_is_doubted():
    diagnosis = run(classes=2, **SMALL | {"k": 300, "snr": 0.5}).diagnosis
    assert (diagnosis.trust, diagnosis.cause) == ("doubtful", "mixture")
    assert diagnosis.next_step.changes == {"classes": 1}


def test_blurred_2d_classes_of_a_mixture_cast_no_doubt_on_its_maps():
    result = run(map="spiral", mix="ribosome", mix_share=0.4, classes=2, ctf=True, averages=4, **SMALL)
    assert np.mean(result.sorting.classes == result.truth_classes) > 0.95
    assert np.mean(result.registration().errors_deg < 15) > 0.95
    assert result.diagnosis.trust == "reliable"


def test_a_saved_run_holds_all_that_refinement_found(two_classes, tmp_path):
    write_run(tmp_path, two_classes)
    again = load_run(tmp_path / "run.olrun")
    assert again.summary() == two_classes.summary()
    np.testing.assert_allclose(again.sorting.probability, two_classes.sorting.probability, atol=1e-6)
    second = read_map(tmp_path / "class002.mrc").data
    assert np.corrcoef(again.classes[1].reconstruction.density.data.ravel(), second.ravel())[0, 1] > 0.999


def test_one_map_of_a_mixture_says_so():
    diagnosis = run(mix="motor", **SMALL | {"k": 200}).diagnosis
    assert "mixture" in diagnosis.warnings[0]
    assert diagnosis.next_step.changes == {"classes": 2}
    assert diagnosis.cause == (None if diagnosis.trust == "reliable" else "mixture")


def test_a_later_run_leaves_no_map_of_the_earlier_one_but_spares_the_users_own(two_classes, tmp_path):
    plain = run(k=20, box=16)
    write_run(tmp_path, two_classes)
    write_run(tmp_path, plain)
    assert {path.name for path in tmp_path.iterdir()} == {"poses.star", "run.olrun"}
    (tmp_path / "map.mrc").write_text("mine")
    write_run(tmp_path, plain)
    assert (tmp_path / "map.mrc").read_text() == "mine"


def test_halves_that_disagree_lower_every_probability_and_keep_their_order():
    confidence = np.array([0.6, 0.9, 0.999, 1.0])
    sure, unsure = calibrate(confidence, 1.0), calibrate(confidence, 0.3)
    assert sure[-1] > 0.98 and unsure.mean() < 0.5
    assert (np.diff(unsure) > 0).all() and (unsure < sure).all()
