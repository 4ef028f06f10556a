import multiprocessing
import shutil
from collections import Counter

import mrcfile
import numpy as np
import pytest

from orient_core import InputError, run
from orient_core.io import write_poses
from orient_core.pipeline import inputs, stages
from orient_core.runtime.cache import StageCache
from orient_core.solvers.own import register_solver
from orient_core.sweep import Sweep, estimate_sweep, run_sweep, work
from orient_core.sweep.processes import share_cores
from orient_core.sweep.sharing import arrange
from tests.loopback_cluster import loopback_cluster

SMALL = {"k": 40, "box": 32, "snr": 1, "max_iterations": 10}
VARY = {"seed": [0, 1], "detector": ["pca", "paper"], "solver": ["resync", "eig", "resync-bsgd"]}


def assert_stages_were_shared(rows):
    """A stage keeps the time that it first took, so one that was computed twice has two times."""
    times = {}
    for row in rows:
        lines = tuple(row.values[name] for name in ("map", "seed", "detector"))
        assert times.setdefault(lines, row.figures["seconds_detect"]) == row.figures["seconds_detect"]


def test_images_and_lines_are_made_once_even_without_room_in_the_cache(monkeypatch):
    calls = Counter()

    def count(module, name):
        original = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *args: calls.update([name]) or original(*args))

    monkeypatch.setattr(work, "_load_kernels", lambda solver, edition: None)
    count(inputs, "simulate_images")
    count(stages, "detect_lines")
    count(stages, "synthetic_lines")
    run_sweep(Sweep(SMALL, dict(reversed(VARY.items()))), cache=StageCache(0))
    assert calls == {"simulate_images": 2, "detect_lines": 4}
    run_sweep(Sweep(SMALL, {"rho": [0.5, 1], "detection_rate": [0.5, 0.6]}), cache=StageCache(0))
    assert calls["synthetic_lines"] == 2


def test_the_estimate_counts_shared_stages_once():
    one = estimate_sweep(Sweep({}, {}))
    assert estimate_sweep(Sweep({}, {"seed": [0, 1]})) == pytest.approx(2 * one)
    assert one < estimate_sweep(Sweep({}, {"rho": [0.1, 0.2]})) < 1.6 * one


@pytest.mark.parametrize(("workers", "threads"), [(1, [8]), (3, [3, 3, 2]), (50, [1] * 8)])
def test_processes_share_the_cores(monkeypatch, workers, threads):
    monkeypatch.setenv("ORIENTLAB_THREADS", "8")
    assert share_cores(workers) == threads


def test_two_processes_give_the_serial_rows_though_one_is_killed(monkeypatch, untimed):
    monkeypatch.setenv("ORIENTLAB_THREADS", "2")
    sweep, ended, others = Sweep(SMALL, VARY), [], multiprocessing.active_children()

    def kill_one(row):
        ended.append(row.key)
        if len(ended) == 5:
            next(child for child in multiprocessing.active_children() if child not in others).kill()

    rows = run_sweep(sweep, workers=2, on_row=kill_one)
    assert untimed(rows) == untimed(run_sweep(sweep)) and len(ended) == len(sweep)
    assert_stages_were_shared(rows)
    assert multiprocessing.active_children() == others


def test_a_cluster_needs_no_shared_disk_and_outlives_a_worker(
    tmp_path, write_small_map, untimed, monkeypatch
):
    pytest.importorskip("distributed")
    # Runs begin on the worker that has the file, and these are over before the other would usually steal one.
    monkeypatch.setenv("DASK_DISTRIBUTED__SCHEDULER__WORK_STEALING_INTERVAL", "20ms")
    data = tmp_path / "data"

    def run_without_files(sweep, then=lambda count: None):
        ended = []

        def on_row(row):
            ended.append(row.key)
            then(len(ended))

        serial = run_sweep(sweep)
        with pytest.MonkeyPatch.context() as patch:
            # The files vanish once they have been sent, before any run begins.
            patch.setattr(
                "orient_core.sweep.runner.arrange",
                lambda runs, **how: shutil.rmtree(data) or arrange(runs, **how),
            )
            rows = run_sweep(sweep, scheduler=cluster.address, on_row=on_row)
        assert untimed(rows) == untimed(serial) and len(ended) == len(sweep)
        assert not any(row.error for row in rows)
        return rows

    with loopback_cluster(tmp_path) as cluster:
        sweep = Sweep(SMALL | {"map": write_small_map(data / "map.mrc")}, VARY)
        assert_stages_were_shared(run_without_files(sweep))
        assert all(list(tmp_path.glob(f"worker-{index}/**/map.mrc")) for index in (0, 1))

        search = Sweep(SMALL, {}, {"trials": 3, "step": [0.01, 1]})
        assert untimed(run_sweep(search, scheduler=cluster.address)) == untimed(run_sweep(search))

        register_solver("still", lambda problem: problem.start)
        mine = run_sweep(Sweep(SMALL, {"solver": ["still", "eig"]}), scheduler=cluster.address)
        assert mine[0].figures["mse"] == pytest.approx(mine[1].figures["mse"])

        made = run(**SMALL)
        (data / "stacks").mkdir(parents=True)
        mrcfile.write(data / "stacks" / "all.mrcs", made.stack.images)
        own = run(images=data / "stacks" / "all.mrcs", solver="eig")
        write_poses(data / "particles.star", made.truth, own.stack)
        files = dict.fromkeys(("images", "truth"), data / "particles.star")
        run_without_files(Sweep(files, {"solver": ["eig", "resync"]}))

        names = []
        (data / "project").mkdir(parents=True)
        for link, written, images in zip(
            "ab", ("a", data / "project/b"), np.split(made.stack.images, 2), strict=True
        ):
            (data / f"disk-{link}").mkdir()
            mrcfile.write(data / f"disk-{link}/p.mrcs", images)
            (data / "project" / link).symlink_to(data / f"disk-{link}")
            names += [f"{number}@{written}/p.mrcs" for number in range(1, 21)]
        (data / "project/p.star").write_text("\n".join(["data_", "loop_", "_rlnImageName", *names]))
        run_without_files(Sweep({"images": data / "project/p.star", "solver": "eig"}, {}))

        sweep = Sweep(SMALL | {"map": write_small_map(data / "map.mrc", "motor")}, VARY)
        run_without_files(sweep, lambda count: count == 4 and cluster.workers[0].kill())
        assert cluster.workers[0].wait(5) != 0

        sweep, out = Sweep(SMALL, VARY), tmp_path / "out"
        with pytest.raises(InputError, match="Lost the scheduler"):
            run_sweep(sweep, out, scheduler=cluster.address, on_row=lambda _: cluster.scheduler.kill())
        resumed = []
        assert len(run_sweep(sweep, out, on_row=resumed.append)) == len(sweep) > len(resumed)
