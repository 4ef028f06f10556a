"""`orientlab diagnose` on whole jobs, saved runs and several data sets."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import orientlab as ol
from benchmarks.answers import write_particles
from orient_core.data import DensityMap, Stack
from orient_core.geometry.resampling import resize
from orient_core.geometry.rotations import random_rotations
from orient_core.geometry.symmetry import point_group
from orient_core.imaging.projection import project
from orient_core.io import read_poses, write_map, write_poses
from orient_core.io.jobs import find_job
from orient_core.io.star import Table
from orient_core.simulate.molecules import build_map
from orient_core.simulate.views import draw_rotations, tilt_poses
from orient_core.volume.maps import turn_map

RNG = np.random.default_rng(0)
TOP = draw_rotations(600, "preferred", 0.8, RNG)
EVEN = random_rotations(600, RNG)
VOLUME = resize(build_map("ribosome").data, 32)


@pytest.fixture
def diagnose(orientlab):
    def call(*words):
        code, out, error = orientlab("diagnose", *map(str, words), "--json")
        return json.loads(out) if code == 0 else error

    return call


def write_halves(first, second, mask, symmetry, voxel_size=4.0):
    volume = np.mean([turn_map(VOLUME, turn) for turn in point_group(symmetry)], axis=0)
    for path in (first, second):
        write_map(path, DensityMap(volume + RNG.normal(0, 0.05 * volume.max(), volume.shape), voxel_size))
    radii = np.linalg.norm(np.mgrid[:32, :32, :32] - 16, axis=0)
    write_map(mask, DensityMap(np.clip(15 - radii, 0, 1), voxel_size))


def relion_job(folder, poses, symmetry):
    folder.mkdir(parents=True)
    Path("MaskCreate").mkdir(exist_ok=True)
    write_poses(folder / "run_it002_data.star", EVEN[:50])
    write_poses(folder / "run_ct2_it011_data.star", EVEN[:60])
    write_poses(folder / "run_data.star", poses, Stack(np.zeros((len(poses), 32, 32), np.float32), 4.0))
    (folder / "run_sampling.star").write_text(f"data_sampling_general\n_rlnSymmetryGroup {symmetry}\n")
    (folder / "run_it002_optimiser.star").write_text(
        "data_optimiser_general\n_rlnSolventMaskName MaskCreate/mask.mrc\n"
    )
    halves = (folder / f"run_half{half}_class001_unfil.mrc" for half in (1, 2))
    write_halves(*halves, "MaskCreate/mask.mrc", symmetry)
    return folder


def test_a_relion_job_gives_its_last_poses_its_group_and_its_maps(diagnose):
    job = relion_job(Path("Refine3D/job007"), TOP, "c4")
    found = diagnose(job)
    assert found["found"] == {
        "poses": "run_data.star",
        "symmetry": "C4",
        "halves": ["run_half1_class001_unfil.mrc", "run_half2_class001_unfil.mrc"],
        "mask": "mask.mrc",
        "pixel_size": 4,
    }
    assert (found["k"], found["impact"], found["warnings"]) == (600, "severe", []) and found["cfar"]
    assert diagnose(job / "run_data.star") == found
    assert "does not have the symmetry C3" in diagnose(job, "--symmetry", "C3")["warnings"][0]
    assert diagnose(job, "--pixel-size", "2")["resolution_range"][0] == pytest.approx(
        found["resolution_range"][0] / 2
    )
    assert "is the input" in diagnose(job, "--export", job / "run_sampling.star", "--force")

    (job / "run_half2_class001_unfil.mrc").write_bytes(b"cut short")
    damaged = diagnose(job)
    assert (damaged["symmetry"], damaged["cfar"]) == ("C4", None) and "were not used" in damaged["notes"][0]
    (job / "run_data.star").unlink()
    assert diagnose(job)["k"] == 60
    assert "holds no results" in diagnose("MaskCreate")


def write_records(path, **fields):
    records = np.zeros(
        len(fields["uid"]), [(name, each.dtype, each.shape[1:]) for name, each in fields.items()]
    )
    for name, each in fields.items():
        records[name] = each
    with Path(path).open("wb") as file:
        np.save(file, records)


def test_a_cryosparc_job_gives_the_same(diagnose):
    Path("J9").mkdir()
    for round_, poses in (("003", EVEN[:50]), ("010", TOP)):
        vectors = {"alignments3D/pose": Rotation.from_matrix(poses).as_rotvec()}
        write_records(f"J9/J9_{round_}_particles.cs", uid=np.arange(len(poses)), **vectors)
    Path("J9/job.json").write_text(
        json.dumps({"uid": "J9", "params_spec": {"refine_symmetry": {"value": "C2"}}})
    )
    write_halves(
        *(f"J9/J9_010_volume_{name}.mrc" for name in ("map_half_A", "map_half_B", "mask_refine")), "C2"
    )
    found = diagnose("J9")
    assert (found["k"], found["symmetry"], found["found"]["mask"]) == (
        600,
        "C2",
        "J9_010_volume_mask_refine.mrc",
    )
    Path("J9/job.json").write_text("{")
    assert "job.json" in diagnose("J9")["notes"][0]


def test_a_run_keeps_its_group_and_its_trust_and_may_stand_beside_a_file(diagnose):
    result = ol.run(k=150, box=32, snr=1, views="preferred", view_strength=0.8, out="lab", progress=False)
    for path in ("lab", "lab/run.olrun"):
        found = diagnose(path)
        assert (found["trust"], found["tilt"]) == ("reliable", result.summary()["tilt"])
    assert diagnose("lab", "--symmetry", "O")["impact"] == "none"
    assert diagnose("lab", "--stage-tilt", "5")["stage_tilt"]["source"] == "given"
    assert diagnose("lab", "--compare", "lab/poses.star")["comparison"]["moved"] == 0

    write_poses("even.star", EVEN)
    both = diagnose("lab", "even.star", "--export", "both.html")
    assert both["data_sets"][1] == diagnose("even.star")
    assert both["which_grid"].startswith("Collect even.star, without a tilt.")
    assert both["which_grid"] in Path("both.html").read_text()
    assert ol.diagnose([result, "even.star"]).sentence.startswith("Collect even.star")
    assert "give one path" in diagnose("lab", "even.star", "--export", "a.star")


def test_the_simulator_follows_the_advice_and_the_gap_fills():
    level = ol.run(k=300, box=32, snr=1, views="preferred", view_strength=0.8, progress=False)
    advised = level.diagnosis.impact.tilt_deg
    assert (level.diagnosis.impact.level, level.diagnosis.next_step.changes) == (
        "severe",
        {"stage_tilt": advised},
    )
    tilted = ol.run(level.settings, stage_tilt=advised, progress=False)
    summary = tilted.summary()
    assert summary["stage_tilt"] == {"degrees": advised, "source": "given", "mixed": []}
    assert summary["impact"] == "none" and summary["scf_star"] > 0.81 > 2 * level.summary()["scf_star"]
    assert summary["tilt"]["degrees"] == pytest.approx(advised, abs=10) and not summary["warnings"]
    np.testing.assert_allclose(tilted.truth, tilt_poses(level.truth, advised))


def test_micrographs_are_split_and_one_part_can_be_exported(diagnose):
    names = [f"Movies/{row // 200}.mrc" for row in range(1200)]
    write_poses("grid.star", np.concatenate([TOP, EVEN]), columns={"rlnMicrographName": names})
    found = diagnose("grid.star", "--split", "micrograph")
    assert [part["impact"] for part in found["parts"].values()] == 3 * ["severe"] + 3 * ["none"]
    assert found["parts_vary"]
    one = diagnose("grid.star", "--split", "micrograph", "--part", "4.mrc", "--export", "one.star")
    assert one["k"] == 200
    np.testing.assert_allclose(read_poses("one.star").rotations, EVEN[200:400], atol=1e-6)
    assert "no micrograph '9.mrc'" in diagnose("grid.star", "--split", "micrograph", "--part", "9.mrc")


@pytest.mark.parametrize("program", ["RELION", "cryoSPARC", "none"])
def test_class_averages_find_their_sizes_beside_them(orientlab, program):
    poses = random_rotations(40, np.random.default_rng(1))
    counts = np.where(np.abs(poses[:, 2, 2]) > 0.85, 200, 1)
    Path("job").mkdir()
    stack = {"RELION": "job/run_it025_classes.mrcs"}.get(program, "job/J4_020_class_averages.mrc")
    images = project(VOLUME, poses)
    write_map(stack, DensityMap(images + RNG.normal(0, 0.1 * images.std(), images.shape), 8.0))
    if program == "RELION":
        columns = {
            "rlnReferenceImage": [f"{row + 1}@{stack}" for row in range(40)],
            "rlnClassDistribution": counts / counts.sum(),
        }
        Path("job/run_it025_model.star").write_text(Table("model_classes").updated(columns).text())
        write_poses("job/run_it025_data.star", EVEN)
    elif program == "cryoSPARC":
        classes = np.repeat(np.arange(40), counts)
        write_records(
            "job/J4_020_particles.cs", uid=np.arange(len(classes)), **{"alignments2D/class": classes}
        )
    found = ol.run(images=stack, progress=False).summary()
    assert (found["coverage"], found["impact"]) == (
        ("unknown", None) if program == "none" else ("clustered", "severe")
    )
    if program != "none":
        assert find_job(Path("job")).averages


def test_a_check_keeps_the_notes_on_its_images_and_takes_a_pixel_size(diagnose, tmp_path):
    images = project(VOLUME, EVEN[:60])
    table = write_particles(tmp_path, images + RNG.normal(0, 0.3 * images.std(), images.shape), EVEN[:60])
    table.write_text(table.read_text().replace("4.000000", "1.000000"))
    assert "header" in " ".join(diagnose(table, "--check")["notes"])
    assert diagnose(table, "--check", "--pixel-size", "4")["found"]["pixel_size"] == 4
