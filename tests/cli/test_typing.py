"""What users type, and what they are told."""

import errno
import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from orient_core import __version__

SMALL = ("run", "-k", 20, "--box", 16)


def test_version(orientlab):
    assert orientlab("--version") == (0, f"orientlab {__version__}\n", "")


def test_names_in_any_case_and_with_underscores(orientlab):
    out = orientlab(*SMALL, "--Solver", "Resync_Norm", "--max_iterations", 3, "--map", "MOTOR", "--json")[1]
    assert (json.loads(out)["solver"], json.loads(out)["iterations"]) == ("resync-norm", 3)


def test_a_decimal_comma_gets_a_hint(orientlab):
    assert "decimal point" in orientlab("run", "--snr", "0,1")[2]


def test_the_next_step_is_printed_as_a_flag(orientlab):
    assert "run again with --refine" in " ".join(orientlab(*SMALL)[1].split())


def test_a_full_disk_changes_nothing_and_the_result_is_still_printed(orientlab, monkeypatch):
    orientlab(*SMALL, "--out", "out")
    before, synced = {path: path.read_bytes() for path in Path("out").iterdir()}, []

    def fill(descriptor):
        synced.append(descriptor)
        if len(synced) > 1:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("os.fsync", fill)
    code, out, error = orientlab(*SMALL, "--seed", 1, "--out", "out", "--force", "--json")
    assert code == 2 and "No space left" in error and json.loads(out)["files"] == []
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == before


@pytest.mark.parametrize("seconds", [0.5, 3])
def test_ctrl_c_gives_no_traceback(seconds):
    command = [sys.executable, "-m", "orient_ui", "run", "-k", "3000", "--refine"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        time.sleep(seconds)
        process.send_signal(signal.SIGINT)
        assert (process.communicate()[1], process.returncode) == ("", 130)
