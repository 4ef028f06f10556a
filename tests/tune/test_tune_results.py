import numpy as np
import plotly.graph_objects as go
import pytest

from orient_core import InputError
from orient_core.sweep import Row, Sweep, run_sweep
from orient_ui.tune.draft import VARIABLE, draft_of, ready_made, sweep_of
from orient_ui.tune.figures import pareto_figure, phase_figure, spread_figure
from orient_ui.tune.jobs import check_sweep, open_results
from orient_ui.tune.results import Results, pareto_front

SWEEP = Sweep({}, {"solver": ["resync", "eig"], "k": [400, 100], "seed": [0, 1, 2]})
MSES = [1e-4, 1e-2, 1e-3, 1, 1, 1, 1e-9, 1e-9, None, 2, 2, 2]


@pytest.fixture
def results():
    figures = [{"mse": mse, "seconds_init": 1 + (mse < 1)} if mse else {"error": "<b>no</b>"} for mse in MSES]
    return Results.of_rows([Row(str(i), values, figures[i]) for i, values in enumerate(SWEEP.runs())], "")


def test_the_best_point_has_no_failed_seed_and_opens_its_middle_one(results):
    assert results.axes == {"k": (100, 400), "solver": ("resync", "eig")}
    assert results.best({"k": 100}).place == {"k": 100, "solver": "resync"}
    best = results.best()
    assert best.place == {"k": 400, "solver": "resync"} and best.typical().values["seed"] == 2
    assert best.mean("mse") == pytest.approx(1e-3)


def test_the_pareto_front_holds_what_nothing_beats_in_both():
    assert pareto_front([(3, 0.1), (1, 0.5), (2, 0.5), (1, 0.9), (4, 0.2)]) == [(1, 0.5), (3, 0.1)]


def test_figures_put_each_point_in_its_place(results):
    cells, markers = go.Figure(phase_figure(results, {}, "k", "solver", "mse")).data
    np.testing.assert_allclose(10 ** np.array(cells.z), [[1, 1e-3], [2, 1e-9]])
    assert (markers.x[0], markers.y[0], markers.customdata[0]) == (1, 0, "2")
    assert "&lt;b&gt;no" in markers.hovertext[2]
    band, _, curve, _ = go.Figure(spread_figure(results, {}, "k", "solver", "mse")).data
    assert curve.x == (100, 400) and band.y == pytest.approx((1, 1e-2, 1e-4, 1))
    front = pareto_figure(results, {}, "solver", "solver_seconds", "mse")["data"][0]
    assert list(front["y"]) == pytest.approx([1, 1e-3])


def test_every_ready_made_sweep_suits_a_classroom(monkeypatch):
    monkeypatch.setenv("ORIENTLAB_CLASSROOM", "1")
    monkeypatch.setenv("ORIENTLAB_THREADS", "2")
    for title, ready in ready_made().items():
        sweep = sweep_of(draft_of(title))
        assert len(sweep) == ready.seeds * len(ready.sweep) and check_sweep(sweep) < 60


@pytest.mark.parametrize("name", VARIABLE)
def test_every_setting_comes_with_values_to_try(name):
    assert len(sweep_of(draft_of("A first look") | {"varied": [name]}).vary[name]) > 1


def test_typed_values_may_be_fractions_with_any_separator():
    draft = draft_of("SNR against solver")
    draft["lists"]["snr"] = "[1 / 32; 0.5,1  2]"
    assert sweep_of(draft).vary["snr"] == (1 / 32, 0.5, 1, 2)


def test_rows_of_the_last_sweep_are_not_computed_again():
    small = {"k": 20, "box": 32, "detection_rate": 0.6}
    first = run_sweep(Sweep(small, {"seed": [0]}))
    rows = run_sweep(Sweep(small, {"seed": [1, 0]}), known=first)
    assert len(rows) == 2 and rows[1].figures is first[0].figures


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({"seed": range(201)}, "201 runs"),
        ({"k": [100, 5000]}, "at most 3,000"),
        ({"map": ["ribosome", "/somewhere/map.mrc"]}, "only files that you uploaded"),
        ({"k": [2000], "seed": range(100)}, "sweep would take"),
    ],
)
def test_a_classroom_bounds_sweeps(monkeypatch, vary, message):
    monkeypatch.setenv("ORIENTLAB_CLASSROOM", "1")
    monkeypatch.setenv("ORIENTLAB_THREADS", "2")
    with pytest.raises(InputError, match=message):
        check_sweep(Sweep({}, vary))


def test_a_classroom_opens_no_folder(monkeypatch, tmp_path):
    monkeypatch.setenv("ORIENTLAB_CLASSROOM", "1")
    with pytest.raises(InputError, match="only files that you uploaded"):
        open_results(str(tmp_path))
