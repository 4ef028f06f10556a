"""`orientlab watch` and `orientlab.watch`, through kills and a full disk."""

import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import orientlab as front
from orient_core import Control
from orient_core.collect import Store, follow, following
from orient_core.io import read_poses

# A process forks for each life of the follower, so that Python and the kernels load only once.
LIVES = """
import os, sys
from orient_core.collect import follow, following
following._POLL_SECONDS = 0.01
follow(sys.argv[1], sys.argv[2], until_idle=0)
print(flush=True)
for line in sys.stdin:
    if not (child := os.fork()):
        follow(sys.argv[1], sys.argv[2])
    print(child, flush=True)
    os.wait()
"""


def wait_for_a_file(folder, pattern):
    before = {path: path.stat().st_mtime_ns for path in folder.glob(pattern)}
    until = time.monotonic() + 120
    while before == {path: path.stat().st_mtime_ns for path in folder.glob(pattern)}:
        assert time.monotonic() < until
        time.sleep(0.002)


def test_a_follower_that_is_killed_at_random_moments_loses_and_doubles_nothing(night, even, orientlab):
    rng = np.random.default_rng(0)
    night.write(even.rows[:300])
    calm = shutil.copytree(night.out, night.out.with_name("calm"))
    night.table.write_text(even.head + "".join(even.rows[:310]))
    command = [sys.executable, "-c", LIVES, night.table, night.out]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as lives:
        lives.stdout.readline()
        for count in range(330, 630, 20):
            print(file=lives.stdin, flush=True)
            child = int(lives.stdout.readline())
            try:
                night.table.write_text(even.head + "".join(even.rows[:count]))
                # Half of the kills wait until files are being written, as that moment is short.
                if count % 40 == 10:
                    wait_for_a_file(night.out / "collection", "rows-*")
                time.sleep(rng.uniform(0, 0.03 if count % 40 == 10 else 0.8))
                if count == 330:
                    code, _, errors = orientlab("watch", night.table, "--out", night.out)
                    assert (code, "Another run is writing" in errors) == (2, True)
            finally:
                os.kill(child, signal.SIGKILL)
    code, output, _ = orientlab("watch", night.table, "--out", night.out, "--until-idle", 0, "--json")
    status = json.loads(output)
    assert (code, status["particles"], status["advice"], status["tilt"]["degrees"]) == (0, 610, "continue", 0)
    assert status == json.loads((night.out / "status.json").read_text())
    written = read_poses(night.out / "poses.star").particles(np.arange(610)).image_names()
    assert written == [row.split()[0] for row in even.rows[:610]]
    # A batch's size changes its weight a little, so a follower that is never killed takes the same batches.
    # The smallest, lost or doubled, would change the maps' weights by over 1%.
    killed = Store(night.out)
    seen = [np.load(path)["seen"] for path in sorted(night.out.glob("collection/poses-*.npz"))]
    assert np.concatenate(seen).tolist() == list(range(610))
    night.open(Store(calm))
    for ids in seen[1:]:
        night.write(even.rows[: ids[-1] + 1])
    weights = [store.run.reconstruction.weights.sum() for store in (killed, night.store)]
    assert weights[0] == pytest.approx(weights[1], rel=0.003)
    assert front.load(night.out).k == 610 and (night.out / "report.html").exists()
    assert not list(night.out.rglob(".*"))


def test_a_full_disk_is_waited_out(night, even, monkeypatch):
    monkeypatch.setattr(following, "_POLL_SECONDS", 0.01)
    sync = os.fsync
    troubles = []

    def fill_up(status):
        if not status.particles:
            night.table.write_text(even.head + "".join(even.rows[:8]))
            monkeypatch.setattr(os, "fsync", refuse)

    def refuse(file):
        raise OSError(errno.ENOSPC, "No space left on device")

    def make_room(trouble):
        troubles.append(trouble)
        if len(troubles) == 3:
            monkeypatch.setattr(os, "fsync", sync)
            night.table.write_text(even.head + "".join(even.rows[:9]))

    status = follow(night.table, night.out, until_idle=1, on_status=fill_up, on_trouble=make_room)
    assert "No space left" in troubles[0] and not troubles[-1]
    assert status.particles == len(Store(night.out).ledger) == 9


def test_python_follows_until_it_is_stopped(night, even):
    night.table.write_text(even.head + "".join(even.rows[:8]))
    control = Control()
    status = front.watch(
        night.table, night.out, control=control, on_update=lambda s: s.particles and control.stop()
    )
    assert (status.particles, status.advice, status.doing) == (8, "wait", "")


def test_a_table_that_never_appears_is_an_error(orientlab):
    code, _, errors = orientlab("watch", "live/typo.star", "--out", "out", "--until-idle", 0)
    assert code == 2 and "No table of particles has appeared at 'live/typo.star'" in errors
