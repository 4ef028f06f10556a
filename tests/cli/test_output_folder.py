"""Two commands never share an output folder, and a kill leaves no mixture of two runs."""

import json
import subprocess
import sys
import threading
import zipfile
from pathlib import Path

import pytest

import orientlab as notebook
from orient_core import InputError, run
from orient_core.pipeline.outputs import write_run
from orient_core.storage.ownership import checksum

SMALL = ("run", "-k", 12, "--box", 16)
KILLED = """
import os, sys
from pathlib import Path
from orient_core.io.writing import write_together
moves, rename = iter(range(int(sys.argv[2]))), Path.replace
Path.replace = lambda path, target: os._exit(9) if next(moves, None) is None else rename(path, target)
new = Path(sys.argv[1])
files = {Path("out", path.name): path.read_bytes() for path in new.iterdir()}
write_together({Path("out/map.mrc"): None} | files, Path("out"))
"""


def test_a_second_command_is_refused_while_the_first_runs(orientlab):
    answers = []

    def intrude(snapshot):
        if not answers:
            answers.append(
                subprocess.run(
                    [sys.executable, "-m", "orient_ui", *map(str, SMALL), "--out", "out", "--force"],
                    capture_output=True,
                    text=True,
                )
            )

    first = notebook.run(k=14, box=16, out="out", on_update=intrude)
    assert answers[0].returncode == 2 and "Another run is writing" in answers[0].stderr
    assert notebook.load("out").k == first.k
    assert sorted(path.name for path in Path("out").iterdir()) == ["poses.star", "run.olrun"]


def test_another_thread_is_refused_too(tmp_path):
    other = run(k=12, box=16)
    faults = []

    def write():
        with pytest.raises(InputError, match="Another run is writing") as caught:
            write_run(tmp_path, other)
        faults.append(caught.value)

    def intrude(snapshot):
        (thread := threading.Thread(target=write)).start()
        thread.join()

    notebook.run(k=14, box=16, out=tmp_path, on_update=intrude, watch=False)
    assert faults


@pytest.mark.parametrize("moves", range(6))
def test_the_next_command_mends_a_replacement_that_was_killed(orientlab, moves):
    write_run("new", run(k=13, box=16))
    write_run("out", run(k=12, box=16))
    Path("out/map.mrc").write_text("of the first run")
    assert subprocess.run([sys.executable, "-c", KILLED, "new", str(moves)]).returncode == 9
    assert "exists" in orientlab(*SMALL, "--out", "out")[2]
    saved = json.loads(zipfile.ZipFile("out/run.olrun").read("run.json"))
    assert saved["k"] == (13 if moves else 12)
    assert saved["files"]["poses.star"] == checksum(Path("out/poses.star").read_bytes())
    assert {path.name for path in Path("out").iterdir()} == {
        "poses.star",
        "run.olrun",
        *["map.mrc"] * (not moves),
    }


@pytest.mark.parametrize("out", ["file", "file/below", "dangling", "long" * 100])
def test_a_bad_folder_is_found_before_the_run(orientlab, out):
    Path("file").write_text("mine")
    Path("dangling").symlink_to("nowhere/at/all")
    code, printed, message = orientlab(*SMALL, "--out", out)
    assert (code, printed) == (2, "") and "Cannot write to" in message


def test_a_run_that_fails_leaves_no_folder(orientlab):
    assert orientlab("run", "--images", "absent.star", "--out", "deep/out")[0] == 2
    assert not Path("deep").exists()
