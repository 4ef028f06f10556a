import numpy as np
import pytest

from benchmarks.particles import assembly
from orient_core import run
from orient_core.data import DensityMap
from orient_core.geometry.rotations import angles_between
from orient_core.geometry.symmetry import nearest_copies, point_group
from orient_core.imaging.fsc import correlate_shells
from orient_core.io import read_map, write_map
from orient_core.storage.folder import write_run
from orient_core.storage.saved_run import load_run, run_bytes
from orient_core.volume.self_rotation import measure_group

SMALL = {"k": 120, "box": 32, "snr": 1, "refine": True, "watch": False}


@pytest.fixture
def molecule(tmp_path):
    def make(symmetry, missing=0):
        write_map(tmp_path / "molecule.mrc", assembly(symmetry, 7, missing=missing, size=48))
        return tmp_path / "molecule.mrc"

    return make


@pytest.mark.parametrize("name", ["C5", "D17", "T"])
def test_the_group_of_a_clean_map_is_measured_in_any_frame(name):
    assert measure_group(assembly(name, 3).data).name == name


def test_a_group_is_found_off_centre_and_put_on_relions_axes(molecule):
    result = run(map=molecule("D3"), shift=1, seed=1, **SMALL)
    assert (result.symmetry, result.diagnosis.trust) == ("D3", "reliable")
    assert result.diagnosis.coverage.verdict == "even"
    assert result.registration().errors_deg.max() < 15
    found = measure_group(result.reconstruction.density.data).group.reshape(-1, 9)
    assert (found @ point_group("D3").reshape(-1, 9).T).max(axis=1).min() > 2.99


def test_a_lone_twofold_axis_is_relaxed_before_it_stands(molecule):
    summary = run(map=molecule("C2"), **SMALL).summary()
    assert (summary["symmetry"], summary["trust"]) == ("C2", "reliable")
    assert "The images fit no better without C2, so it stands." in summary["steps"]


def test_a_missing_subunit_leaves_no_symmetry(molecule):
    assert run(map=molecule("C4", missing=1), **SMALL).symmetry == "C1"


FROM_THE_SIDE = SMALL | {"k": 250, "snr": 0.3, "views": "side", "ctf": True}


def test_distinct_subunits_of_a_ring_are_counted_from_the_side(tmp_path):
    blobs = np.random.default_rng(0).normal([6, 0, 0], 2.5, (12, 3)) @ point_group("C4").swapaxes(1, 2)
    offsets = np.indices((32, 32, 32))[::-1].T - 16 - blobs.reshape(-1, 1, 1, 1, 3)
    write_map(tmp_path / "ring.mrc", DensityMap(np.exp(-np.sum(offsets**2, axis=-1) / 3).sum(axis=0).T))
    result = run(map=tmp_path / "ring.mrc", reference=tmp_path / "ring.mrc", **FROM_THE_SIDE)
    assert (result.symmetry, result.classes[0].grounds.tied_groups) == ("C4", ())
    assert result.diagnosis.trust == "reliable" and "4 fit best" in " ".join(result.steps)


@pytest.mark.parametrize("seed", range(3))
def test_side_views_that_cannot_count_the_subunits_are_not_reliable(shared_data, seed):
    """The search closes the ring or fits it into one sector. Rounding decides which, so both are held."""
    result = run(map=shared_data / "maps/emd_1080.map", seed=seed, **FROM_THE_SIDE)
    grounds = result.classes[0].grounds
    diagnosis = result.diagnosis
    assert diagnosis.trust == "doubtful"
    assert load_run(run_bytes(result)).classes[0].grounds == grounds
    if len(point_group(result.symmetry)) > 4:
        assert "D7" in (grounds.symmetry, *grounds.tied_groups) and grounds.tied_groups
        assert diagnosis.cause == "symmetry" and "cannot count" in diagnosis.warnings[0]
    else:
        assert (diagnosis.cause, diagnosis.action) == ("views", "tilt")
        assert diagnosis.next_step.changes == {"stage_tilt": diagnosis.impact.tilt_deg}


def test_a_named_group_that_the_images_contradict_is_not_reliable():
    diagnosis = run(symmetry="C2", **SMALL).diagnosis
    assert diagnosis.trust != "reliable"
    assert "contradict C2" in diagnosis.warnings[0] and diagnosis.cause == "symmetry"
    assert diagnosis.next_step.changes == {"symmetry": "auto"}


def test_a_named_group_is_imposed_from_the_first_round():
    seen = []
    result = run(map="cage", symmetry="O", on_update=lambda each: seen.append(each.steps), **SMALL)
    assert "Raced several starts, with O" in result.steps[1] and result.diagnosis.trust == "reliable"
    assert np.mean(result.registration().errors_deg < 15) > 0.95
    assert {len(steps) for steps in seen} == set(range(len(result.steps) + 1))


def test_a_reference_gives_its_frame_and_hand():
    result = run(map="tetramer", reference="tetramer", **SMALL)
    nearest = nearest_copies(result.rotations, result.truth, point_group("D2"))
    assert np.median(np.degrees(angles_between(nearest, result.truth))) < 5


def test_noise_does_not_come_back_as_the_reference():
    result = run(reference="ribosome", **SMALL | {"snr": 1e-6})
    assert result.diagnosis.trust == "failed" and result.resolution is None
    assert result.diagnosis.cause == "few"


def test_relion_makes_our_map_from_our_poses(relion, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    images = run(map="tetramer", shift=1, solver="eig", **SMALL | {"refine": False}).stack.images
    write_map("images.mrcs", DensityMap(images, 4.0))
    result = run(images="images.mrcs", refine=True, watch=False)
    write_run("out", result)
    relion("reconstruct", "--i", "out/poses.star", "--o", "relion.mrc", "--sym", result.symmetry)
    assert result.symmetry == "D2"
    assert (
        correlate_shells(read_map("out/map.mrc").data, read_map("relion.mrc").data).values[1:9].min() > 0.95
    )
