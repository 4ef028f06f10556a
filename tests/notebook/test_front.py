"""`import orientlab`: results, tables, plots, arrays and interrupts."""

import json
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import fields, is_dataclass

import numpy as np
import plotly.graph_objects as go
import pytest

import orientlab
from orient_core.io.poses import read_poses, to_euler
from orient_core.runtime.control import Control
from orientlab import InputError, plot

pytestmark = pytest.mark.xdist_group("front")

SMALL = {"k": 60, "box": 24, "snr": 4, "map": "spiral"}
OF_A_RUN = [name for name in plot.__all__ if name not in ("save", "sweep")]
PLOTS = [getattr(plot, name) for name in OF_A_RUN]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("front") / "out"


@pytest.fixture(scope="module")
def refined(folder):
    return orientlab.run(**SMALL | {"k": 130}, refine=True, averages=6, out=folder)


def test_nothing_loads_streamlit():
    script = """
import sys, orientlab
result = orientlab.run(k=30, box=24, snr=4)
for name in ("images", "views", "curve", "molecule", "fsc"):
    getattr(orientlab.plot, name)(result)
orientlab.plot.curve(orientlab.race(["eig"], k=30, box=24))
orientlab.plot.views(orientlab.diagnose(result))
print("streamlit" in sys.modules)
"""
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)
    assert (ended.stdout, ended.stderr) == ("False\n", "")


def test_results_show_themselves_briefly(refined, folder):
    findings = orientlab.diagnose(folder / "poses.star")
    for each in (refined, refined.diagnosis, refined.averages, refined.classes[0], findings):
        assert len(repr(each)) < 300
        assert each._repr_html_().startswith("<table")
    assert "trust=reliable" in repr(refined)
    assert eval(repr(refined.settings), {"Settings": orientlab.Settings}) == refined.settings


def test_the_parts_of_a_result_name_their_arrays_by_shape(refined, folder):
    parts = [getattr(refined, field.name) for field in fields(refined)]
    for each in (*filter(is_dataclass, parts), refined.registration(), read_poses(folder / "poses.star")):
        assert len(repr(each)) < 400
    assert repr(refined.stack).startswith("<Stack: images=array of 130×24×24, ")


def test_a_file_name_stays_text_in_the_table(refined, folder, tmp_path):
    findings = orientlab.diagnose(folder / "poses.star", export=tmp_path / "<b>.csv")
    assert "&lt;b&gt;.csv" in findings._repr_html_()


def test_particles_has_a_row_an_image(refined):
    table = refined.particles()
    assert len(table) == 130
    assert np.allclose(table[["rot_deg", "tilt_deg", "psi_deg"]], to_euler(refined.rotations))
    assert table["class_2d"].value_counts().sort_index().tolist() == refined.averages.counts.tolist()
    assert table.loc[table["kept"], "error_deg"].median() < 5


def test_particles_follows_a_choice_of_classes(refined):
    table = orientlab.run(refined.settings, refine=False, keep_averages="1,3").particles()
    assert table["class_2d"].tolist() == [each for each in refined.averages.classes if each in (1, 3)]


@pytest.mark.parametrize("draw", PLOTS, ids=OF_A_RUN)
def test_each_plot_is_a_figure_in_real_colours(refined, draw, tmp_path):
    figure = draw(refined)
    assert isinstance(figure, go.Figure)
    assert figure.data
    assert '"@' not in figure.to_json()
    if draw is not plot.molecule:
        plot.save(figure, tmp_path / "plot.svg")
        assert "<text" in (tmp_path / "plot.svg").read_text()


@pytest.mark.parametrize("draw", PLOTS, ids=OF_A_RUN)
def test_a_plot_names_a_wrong_argument(draw):
    with pytest.raises(InputError, match="str"):
        draw("run.olrun")


def test_a_plot_says_what_the_run_lacks():
    result = orientlab.run(k=30, box=16, detection_rate=0.5)
    with pytest.raises(InputError, match="no 2D classes"):
        plot.averages(result)
    with pytest.raises(InputError, match="no map"):
        plot.fsc(result)


def test_a_saved_run_opens_from_its_folder_and_plots(refined, folder):
    opened = orientlab.load(folder)
    assert np.allclose(opened.particles()["view_z"], refined.particles()["view_z"], atol=1e-6)
    assert plot.molecule(opened).data[0].type == "mesh3d"
    with pytest.raises(InputError, match="no images"):
        plot.images(opened)


def test_files_are_not_overwritten_unasked(refined, folder):
    with pytest.raises(InputError, match="exists"):
        orientlab.run(refined.settings, out=folder)


def test_diagnose_gives_what_the_command_does(refined, folder):
    words = ["diagnose", folder / "poses.star", "--rebalance", "10", "--split", "half-set", "--json"]
    printed = subprocess.run([sys.executable, "-m", "orient_ui", *words], capture_output=True, check=True)
    findings = orientlab.diagnose(folder / "poses.star", rebalance=10, split="half-set")
    assert json.loads(json.dumps(findings.summary())) == json.loads(printed.stdout)
    assert len(plot.views(findings).data[3].x) == findings.coverage.k
    with pytest.raises(InputError, match="Unknown flag 'symetry'"):
        orientlab.diagnose(folder / "poses.star", symetry="D2")


def test_images_may_be_an_array_of_any_kind():
    simulated = orientlab.run(**SMALL)
    images = simulated.stack.images
    result = orientlab.run(images=images, truth=simulated.truth, pixel_size=5)
    assert result.mse < 0.05
    assert result.stack.pixel_size == 5
    assert plot.images(result).layout.images
    again = orientlab.run(images=np.asfortranarray(images, ">f8"))
    assert again.settings.images == result.settings.images
    assert again.stack.pixel_size is None
    assert orientlab.run(images=list(images)).settings.images == result.settings.images
    with pytest.raises(InputError, match="images=stack"):
        orientlab.run(images)


@pytest.mark.parametrize("images", [np.zeros((8, 8)), np.zeros((9, 8, 10)), np.full((9, 8, 8), np.nan)])
def test_a_wrong_array_is_named(images):
    with pytest.raises(InputError, match="images"):
        orientlab.run(images=images)


def test_a_sweep_is_a_table_that_opens_again(tmp_path):
    rows = orientlab.sweep(k=100, box=16, detection_rate=np.array([0.5, 0.9]), seed=range(2), out=tmp_path)
    assert set(rows.columns[:3]) == {"seed", "detection_rate", "mse"}
    assert len(rows) == 4
    assert (rows["mse"] < 0.1).all()
    assert orientlab.load(tmp_path)["mse"].tolist() == pytest.approx(rows["mse"].tolist())


def test_a_sweep_warns_of_failed_runs():
    with pytest.warns(UserWarning, match="1 of 4 runs failed"):
        rows = orientlab.sweep(k=30, vary={"box": [16, 32], "shift": [0, 8]})
    assert rows["error"].isna().tolist() == [True, False, True, True]


@pytest.fixture
def interruptible():
    """A shell starts its background jobs with interrupts ignored, and the tests may be one."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


def test_an_interrupt_stops_the_run_and_leaves_the_next_one_whole(interruptible, capsys, monkeypatch):
    monkeypatch.setattr("orientlab._waiting._QUIET_SECONDS", 0)
    seen = []

    def interrupt(snapshot):
        if snapshot.iterations == 3 and len(seen) < 1:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        seen.extend([snapshot.stop_reason] * (snapshot.iterations >= 3))

    before = orientlab.run(**SMALL).mse
    endless = {"schedule": "constant", "tolerance": 0, "max_iterations": 5000}
    with pytest.raises(KeyboardInterrupt):
        orientlab.run(**SMALL, **endless, on_update=interrupt, progress=True)
    assert seen[-1] == "stopped"
    assert "%|" in capsys.readouterr().err
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("orientlab-call")]
    assert orientlab.run(**SMALL).mse == before


def test_an_interrupt_while_the_thread_starts_stops_the_run_too(interruptible, monkeypatch):
    start = threading.Thread.start
    started = []

    def start_and_interrupt(thread):
        start(thread)
        if thread.name.startswith("orientlab-call"):
            started.append(thread)
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(threading.Thread, "start", start_and_interrupt)
    control = Control()
    with pytest.raises(KeyboardInterrupt):
        orientlab.run(**SMALL, control=control)
    assert control.stopped
    assert [thread.is_alive() for thread in started] == [False]
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_programs_own_interrupt_handler_is_kept_and_its_exit_stops_the_run(interruptible):
    def leave(number, frame):
        raise SystemExit

    def interrupt(snapshot):
        if snapshot.iterations == 3 and not control.paused:
            control.pause()
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    control = Control()
    signal.signal(signal.SIGINT, leave)
    with pytest.raises(SystemExit):
        orientlab.run(**SMALL, control=control, on_update=interrupt)
    assert signal.getsignal(signal.SIGINT) is leave
    assert control.stopped


def test_a_run_may_be_called_from_any_thread():
    with ThreadPoolExecutor(1) as thread:
        elsewhere = thread.submit(orientlab.run, **SMALL).result()
    assert elsewhere.mse == orientlab.run(**SMALL).mse
