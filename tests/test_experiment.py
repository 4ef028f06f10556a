import threading
import time

import mrcfile
import numpy as np
import pytest

from orient_core import Control, InputError, Settings, run
from orient_core.io import write_poses
from orient_core.runtime.cache import StageCache
from orient_core.simulate.molecules import build_map

SMALL = Settings(k=60, box=33, snr=1)


def test_changing_the_solver_recomputes_neither_images_nor_lines():
    cache = StageCache()
    first, second = run(SMALL, cache=cache), run(SMALL, cache=cache, solver="robust")
    assert first.cached == ()
    assert second.cached == ("simulate", "detect", "init")
    assert second.lines is first.lines
    assert run(SMALL, cache=cache, detector="paper").cached == ("simulate",)
    assert run(SMALL, cache=cache, snr=2).cached == ()


@pytest.mark.parametrize("changes", [{"box": 33, "snr": 0.3}, {"detection_rate": 0.3, "solver": "resync"}])
def test_the_thread_count_does_not_change_the_result(monkeypatch, changes):
    found = []
    for threads in ("1", "3"):
        monkeypatch.setenv("ORIENTLAB_THREADS", threads)
        found.append(run(k=600, max_iterations=20, cache=StageCache(), **changes))
    assert np.array_equal(found[0].lines, found[1].lines)
    assert np.allclose(found[0].rotations, found[1].rotations, atol=1e-9)


def test_the_truth_only_scores(tmp_path):
    made = run(SMALL)
    np.save(tmp_path / "lines.npy", made.lines)
    write_poses(tmp_path / "truth.star", made.truth)
    blind, scored = (
        run(lines=tmp_path / "lines.npy"),
        run(lines=tmp_path / "lines.npy", truth=tmp_path / "truth.star"),
    )
    assert (blind.mse, blind.detection_rate) == (None, None)
    assert np.array_equal(blind.rotations, scored.rotations)
    assert blind.diagnosis == scored.diagnosis
    assert scored.mse == pytest.approx(made.mse, rel=1e-3)
    assert run(lines=tmp_path / "lines.npy", truth=tmp_path / "truth.star", k=30).mse < 0.05


def test_truth_of_another_length_is_refused(tmp_path):
    made = run(SMALL)
    np.save(tmp_path / "lines.npy", made.lines)
    write_poses(tmp_path / "truth.star", made.truth[:50])
    with pytest.raises(InputError, match=r"50 poses but lines\.npy has 60"):
        run(lines=tmp_path / "lines.npy", truth=tmp_path / "truth.star")


def test_a_changed_map_file_is_read_again(tmp_path):
    images = []
    for name in ("motor", "spiral"):
        mrcfile.write(tmp_path / "map.mrc", build_map(name).data, overwrite=True)
        images.append(run(SMALL, map=tmp_path / "map.mrc").previews["clean"])
    assert not np.allclose(*images)


@pytest.mark.parametrize("scale", [1e-25, 1e25])
def test_the_maps_unit_does_not_matter(tmp_path, scale):
    for name, factor in (("plain", 1), ("scaled", scale)):
        with mrcfile.new(tmp_path / f"{name}.mrc", build_map("spiral").data.copy()) as file:
            file.data[:] *= np.float32(factor)
    plain, scaled = (run(SMALL, map=tmp_path / f"{name}.mrc") for name in ("plain", "scaled"))
    assert scaled.detection_rate == pytest.approx(plain.detection_rate, abs=0.01)
    assert scaled.bound == pytest.approx(plain.bound, rel=0.01)


def test_an_unknown_map_lists_the_built_in_ones():
    with pytest.raises(InputError, match="ribosome, motor"):
        run(map="ribosom")


@pytest.mark.parametrize("stage", ["simulate", "denoise", "detect", "init", "solve", "refine"])
def test_a_stop_in_any_stage_returns_what_there_is(stage):
    control, seen = Control(), []

    def watch(result):
        seen.append(result.stage)
        if result.stage == stage:
            control.stop()

    result = run(SMALL, denoise="vdm", refine=True, control=control, on_update=watch, cache=StageCache())
    assert result.stop_reason == "stopped"
    assert seen[-2:] == [stage, "done"]
    assert (result.rotations is not None) == (stage in ("solve", "refine"))


def test_a_step_is_one_pass_and_a_pause_is_off_the_clock():
    control, snapshots = Control(), []

    def watch(result):
        snapshots.append(result)
        if result.iterations == 3:
            control.pause()

    def passes_once_still(expected):
        deadline = time.monotonic() + 60
        while (not snapshots or snapshots[-1].iterations < expected) and time.monotonic() < deadline:
            time.sleep(0.01)
        time.sleep(0.3)
        return snapshots[-1].iterations

    settings = SMALL.replace(solver="resync-sgd")
    worker = threading.Thread(
        target=run, args=[settings], kwargs={"control": control, "on_update": watch}, daemon=True
    )
    worker.start()
    assert passes_once_still(3) == 3
    for expected in (4, 5):
        control.step()
        assert passes_once_still(expected) == expected
    assert time.perf_counter() - control.clock() > 0.55
    control.resume()
    worker.join()
    assert snapshots[-1].mse == run(settings).mse


def test_replay_frames_are_bounded_and_span_the_run():
    result = run(SMALL, schedule="constant", max_iterations=700)
    assert result.stop_reason == "max_iterations"
    assert 20 <= len(result.frames) <= 50
    assert (result.frames[0].iteration, result.frames[-1].iteration) == (0, 700)


def test_an_unwatched_run_traces_only_the_ends_of_its_stages():
    watched, quiet = (run(k=130, box=20, snr=4, refine=True, watch=watch) for watch in (True, False))
    assert [point.stage for point in quiet.trace] == ["init", "solve", "refine"]
    assert quiet.stop_reason == "converged"
    assert (quiet.mse, quiet.iterations) == (watched.mse, watched.iterations)
    assert quiet.refine_rounds == sum(point.stage == "refine" for point in watched.trace)
