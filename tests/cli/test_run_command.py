import json
import subprocess
import sys

import mrcfile
import numpy as np
import pytest
import starfile

from orient_core import run
from orient_core.geometry.registration import mse
from orient_core.io import read_poses, write_poses

SMALL = ["-k", "60", "--box", "33", "--snr", "2"]


def test_json_is_all_that_a_real_process_prints():
    command = [sys.executable, "-m", "orient_ui", "run", *SMALL, "--json"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    answer = json.loads(done.stdout)
    assert done.stderr == ""
    assert answer["mse"] == pytest.approx(run(k=60, box=33, snr=2).mse)
    assert set(answer["seconds"]) == {"simulate", "average", "denoise", "detect", "init", "solve", "refine"}
    expected = {
        "k": 60,
        "solver": "resync-bsgd",
        "stop_reason": "converged",
        "coverage": "even",
        "trust": "reliable",
    }
    assert expected.items() <= answer.items()
    assert answer["iterations"] > 100 and answer["detection_rate"] > 0.8


def test_a_stack_runs_to_poses_and_a_map(orientlab):
    made = run(k=130, box=21, snr=4)
    mrcfile.write("my [stack].mrcs", made.stack.images, voxel_size=3.5)
    code, out, _ = orientlab("run", "--images", "my [stack].mrcs", "--refine", "--out", "[red]out/deep")
    assert code == 0 and "unknown without --truth" in out and "[red]out/deep/map.mrc" in out
    assert mse(read_poses("[red]out/deep/poses.star").rotations, made.truth) < 0.02
    assert set(starfile.read("[red]out/deep/poses.star")) == {"optics", "particles"}
    with mrcfile.open("[red]out/deep/map.mrc") as file:
        assert file.voxel_size.x * len(file.data) == pytest.approx(3.5 * 21)


def test_lines_without_truth_have_null_scores(orientlab):
    np.save("lines.npy", run(k=60, box=33, snr=2).lines)
    answer = json.loads(orientlab("run", "--lines", "lines.npy", "--json")[1])
    assert (answer["k"], answer["mse"], answer["detection_rate"]) == (60, None, None)


def test_out_never_overwrites_without_force(orientlab, tmp_path):
    (tmp_path / "poses.star").write_text("mine")
    code, _, err = orientlab("run", *SMALL, "--out", ".")
    assert (code, (tmp_path / "poses.star").read_text()) == (2, "mine") and "--force" in err
    assert orientlab("run", *SMALL, "--out", ".", "--force")[0] == 0
    assert len(read_poses("poses.star").rotations) == 60


def test_force_does_not_overwrite_an_input(orientlab):
    made = run(k=60, box=33, snr=2)
    np.save("lines.npy", made.lines)
    write_poses("poses.star", made.truth)
    code, _, err = orientlab("run", "--lines", "lines.npy", "--truth", "poses.star", "--out", ".", "--force")
    assert code == 2 and "is an input" in err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["-k", "2"], "from 3 to 200,000"),
        (["--snr", "-1"], "snr"),
        (["--n-theta", "91"], "even"),
        (["--map", "notes.txt"], "notes.txt"),
        (["--map", "missing.mrc"], "missing.mrc"),
        (["--out", "notes.txt/below"], "Cannot write"),
        (["--colour", "red"], "--colour"),
        (["--rho"], "--rho"),
    ],
)
def test_bad_input_is_one_line_and_exit_2(orientlab, tmp_path, arguments, cause):
    (tmp_path / "notes.txt").write_text("not a map")
    code, out, err = orientlab("run", "--json", *arguments)
    assert (code, out, len(err.splitlines())) == (2, "", 1)
    assert cause in err
