import subprocess
import sys
import time

import pandas as pd
import psutil
import pytest

COUNTS = list(range(40, 56))
SWEEP = f"""[settings]
box = 16
detection_rate = 0.5
[vary]
k = {COUNTS}
"""


@pytest.fixture
def command(tmp_path):
    (tmp_path / "sweep.toml").write_text(SWEEP)
    return [sys.executable, "-m", "orient_ui", "sweep", tmp_path / "sweep.toml", "--out", tmp_path / "out"]


def test_a_killed_sweep_leaves_no_process_and_resumes_without_loss_or_repeat(
    command, held_solver, tmp_path, monkeypatch
):
    monkeypatch.setenv("ORIENTLAB_SOLVERS", held_solver)
    monkeypatch.setenv("ORIENTLAB_HOME", str(tmp_path))
    (tmp_path / "sweep.toml").write_text(SWEEP + 'solver = ["held"]\n')
    hold = tmp_path / f"hold-{COUNTS[8]}"
    hold.touch()
    path = tmp_path / "out" / "results.csv"
    with subprocess.Popen([*command, "--workers", "2"]) as process:
        while process.poll() is None and not (path.exists() and path.read_text().count("\n") > 3):
            time.sleep(0.01)
        workers = psutil.Process(process.pid).children()
        process.kill()
    before = path.read_text().split("\n")[1:-1]
    assert 3 <= len(before) < 16

    hold.unlink()
    resumed = subprocess.run(command, capture_output=True, text=True, check=True)
    assert f"{16 - len(before)} computed, {len(before)} already done" in resumed.stdout
    assert set(before) < set(path.read_text().splitlines())
    assert pd.read_csv(path)["k"].tolist() == COUNTS
    assert not [w for w in workers if w.is_running() and w.status() != psutil.STATUS_ZOMBIE]


def test_a_mistake_is_one_line_before_anything_is_written(command, tmp_path):
    (tmp_path / "sweep.toml").write_text(SWEEP + "rhoo = [0.1]\n")
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (2, "orientlab: Unknown setting 'rhoo': did you mean rho?\n")
    assert not (tmp_path / "out").exists()
