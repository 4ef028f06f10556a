import re
import shutil
import subprocess
from dataclasses import replace

import mrcfile
import numpy as np
import pytest
import starfile
from typer.testing import CliRunner

from benchmarks.answers import watson, write_particles
from benchmarks.particles import assembly
from orient_core import InputError, run
from orient_core.geometry.registration import register
from orient_core.geometry.symmetry import point_group
from orient_core.imaging.projection import project
from orient_core.io import read_map, read_poses
from orient_core.io.names import match_names
from orient_core.pipeline.comparing import shared_poses
from orient_core.pipeline.hand import flip_run
from orient_core.simulate.noise import add_noise, noise_deviation
from orient_core.storage.saved_run import load_run, run_bytes
from orient_ui.cli import cli
from orient_ui.panels.history.comparison import findings
from orient_ui.panels.history.store import run_id
from orient_ui.report import export_run, run_report
from tests.projects import write_project
from tests.results import with_columns, with_map

NAME = "<b>a&b.star"


@pytest.fixture(scope="module")
def project_folder(tmp_path_factory):
    """Particles of a C3 molecule, a little off centre."""
    folder = tmp_path_factory.mktemp("project")
    poses = watson(200, 0, 1)
    images = project(assembly("C3", 0, size=32).data, poses, 32)
    images = np.array([np.roll(image, row % 3 - 1, row % 2) for row, image in enumerate(images)])
    add_noise(images, noise_deviation(images, 2), 0)
    write_particles(folder, images, watson(200, 0, 2)).rename(folder / NAME)
    return folder


@pytest.fixture(scope="module")
def result(project_folder):
    found = run(images=str(project_folder / NAME), refine=True, watch=False)
    assert (found.symmetry, found.diagnosis.trust) == ("C3", "reliable")
    export_run(project_folder / "out", found)
    return found


def export(folder, *flags):
    return CliRunner().invoke(
        cli, ["export", str(folder / "out/run.olrun"), *map(str, flags)], catch_exceptions=False
    )


def correlation(one, other):
    return np.corrcoef(one.ravel(), other.ravel())[0, 1]


def test_a_reliable_run_on_files_leads_on_to_other_programs(result):
    assert "RELION" in result.diagnosis.next_step.label and not result.diagnosis.next_step.changes


def test_a_saved_run_exports_the_files_that_the_run_wrote(result, project_folder):
    export(project_folder, "--out", project_folder / "again")
    names = sorted(path.name for path in (project_folder / "out").iterdir())
    assert "report.html" in names and "averages_data.star" in names
    assert sorted(path.name for path in (project_folder / "again").iterdir()) == names
    for name in ("poses.star", "selected.star", "averages_data.star", "map.mrc", "half1.mrc"):
        assert (project_folder / "again" / name).read_bytes() == (project_folder / "out" / name).read_bytes()
    with pytest.raises(InputError, match="exists"):
        export(project_folder, "--out", project_folder / "again")
    with pytest.raises(InputError, match="the saved run itself"):
        export(project_folder, "--out", project_folder / "out", "--force", "--flip-hand")


@pytest.mark.parametrize("flags", [(), ("--flip-hand",)])
def test_relion_makes_the_exported_maps_from_the_exported_particles(result, project_folder, flags):
    if not shutil.which("relion_reconstruct"):
        pytest.skip("RELION is not installed")
    out = project_folder / f"hand{len(flags)}"
    export(project_folder, "--out", out, *flags)
    command = ["relion_reconstruct", "--i", out / "selected.star", "--o", out / "relion.mrc", "--sym", "C3"]
    subprocess.run(command, cwd=project_folder, check=True, capture_output=True)
    theirs = read_map(out / "relion.mrc", as_is=True).data
    for name in ("map.mrc", "half1.mrc", "half2.mrc"):
        ours = read_map(out / name, as_is=True).data
        assert correlation(ours, theirs) > 0.95 > correlation(np.roll(ours[::-1], 1, 0), theirs)


def test_the_command_of_the_next_steps_refines_in_relion(result, project_folder, relion):
    out = project_folder / "it's $HOME"
    export_run(out, result)
    commands = [
        line for line in (out / "next_steps.txt").read_text().splitlines() if re.match("cd |relion_", line)
    ]
    assert (
        len(commands) == 2 and "--sym C3" in commands[1] and "4.0" not in (out / "next_steps.txt").read_text()
    )
    # RELION takes the first of two values, so the count is replaced.
    script = "\n".join(commands).replace("--iter 25", "--iter 1")
    subprocess.run(["bash", "-ec", script], cwd="/", check=True, capture_output=True)
    theirs = read_poses(out / "relion_it001_data.star")
    ours = read_poses(out / "selected.star")
    rows = match_names(ours.image_names(), theirs.image_names())
    errors = register(theirs.rotations[rows], ours.rotations, point_group("C3")).errors_deg
    assert np.median(errors) < 15


def test_half_floats_are_said_to_need_a_newer_relion(tmp_path):
    table, _ = write_project(tmp_path / "project", 12)
    stack = table.with_suffix(".mrcs")
    mrcfile.write(stack, (mrcfile.read(stack) / mrcfile.read(stack).max()).astype(np.float16), overwrite=True)
    export_run(tmp_path / "out", run(images=table, refine=False, voltage=300, cs=2.7))
    text = (tmp_path / "out" / "next_steps.txt").read_text()
    assert "RELION 4.0" in text and text.index("relion_reconstruct") < text.index("relion_refine")


@pytest.mark.parametrize("symmetry", ["C1", "D3", "T", "O", "I"])
def test_a_flip_keeps_every_image_and_the_axes_of_the_group(result, symmetry):
    before = replace(
        with_map(result, grounds=replace(result.classes[0].grounds, symmetry=symmetry)), symmetry=symmetry
    )
    after = flip_run(before)
    # Each copy of a pose must still be a copy, or the group's axes have moved.
    for turn in point_group(symmetry)[[0, -1]]:
        copies = flip_run(with_columns(before, rotations=turn @ before.rotations)).rotations
        turned = copies[0] @ after.rotations[0].T
        assert np.abs(point_group(symmetry) - turned).max(axis=(1, 2)).min() < 1e-6
    for old, new in zip(before.reconstruction.halves, after.reconstruction.halves, strict=True):
        images = project(old.data, before.rotations[:3], 32), project(new.data, after.rotations[:3], 32)
        assert correlation(*images) > 0.995
    np.testing.assert_allclose(after.frames[-1].directions, after.rotations[:, :, 2], atol=1e-5)
    np.testing.assert_array_equal(flip_run(after).rotations, before.rotations)


def test_a_flipped_run_is_saved_so_and_has_a_place_of_its_own_in_the_history(result, project_folder):
    opened = load_run(run_bytes(flip_run(result)))
    assert opened.flipped and run_id(opened) == run_id(flip_run(result)) != run_id(result)
    assert run_id(flip_run(opened)) == run_id(result)
    export_run(project_folder / "opened", opened)
    table = project_folder / "opened/poses.star"
    np.testing.assert_allclose(read_poses(table).rotations, opened.rotations, atol=1e-5)
    assert starfile.read(table)["particles"]["rlnImageName"][1].startswith("2@")


def test_runs_without_a_truth_are_compared_by_their_findings_and_shared_poses(result):
    opened = load_run(run_bytes(flip_run(result)))
    moved = with_columns(opened, rotations=np.concatenate([opened.rotations[:150], watson(50, 0, 9)]))
    assert shared_poses(result, moved) == pytest.approx(0.75, abs=0.02)
    rows = findings([result, opened])
    assert list(rows) == ["Verdict", "Resolution", "Fit", "Group", "Particles kept", "Poses shared with A"]
    assert rows["Poses shared with A"] == ["–", "100%"]
    assert shared_poses(result, run(k=20, box=16)) is None


def test_the_report_names_its_data_as_text_and_cites_its_methods(result):
    text = run_report(result)
    assert "<h1>Orientations of &lt;b&gt;a&amp;b.star</h1>" in text and NAME not in text
    assert text.count("<figure>") == text.count("<figcaption") >= 8
    for words in (
        "<h2>2D classes",
        "<h2>The map",
        "OrientLab 0.",
        "--refine",
        "arXiv:2411.14021",
        "Scheres SHW",
    ):
        assert words in text
