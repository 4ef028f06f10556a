import csv
import io
import threading

import numpy as np
import pytest

from orient_core import Control, InputError, Settings, run
from orient_core.settings import DEFAULTS
from orient_core.solvers.driver import StopReason, TracePoint
from orient_ui.compare.address import race_query, read_race
from orient_ui.compare.figures import colours
from orient_ui.compare.floor import Floor
from orient_ui.compare.form import drafted_plan, form_values, values_of
from orient_ui.compare.page import check_plan
from orient_ui.compare.paper import FIGURES
from orient_ui.compare.plan import Plan, race_ratios, race_solvers
from orient_ui.compare.race import Lane, Race, run_plan, time_plan
from orient_ui.compare.table import csv_text, tabulate, time_to_target

DATA = Settings(k=150, detection_rate=0.5, box=32)
PLAN = Plan("Three", (race_solvers(DATA, ["resync-bsgd", "lud-pgd", "ls-pgd"]),))


def trace(*points):
    return tuple(TracePoint("solve", index, seconds, mse, 1.0) for index, (seconds, mse) in enumerate(points))


def made_up_race(*traces):
    lanes = (Lane(trace=each, stop_reason=StopReason.CONVERGED) for each in traces)
    return Race(PLAN, dict(zip(PLAN.entrants, lanes, strict=False)))


def test_entrants_share_their_start_and_run_one_after_another():
    running = []
    race = time_plan(PLAN, Control(), lambda now: running.append(len(now.lanes) - now.finished))
    assert max(running) == 1 and race.finished == 3
    assert len({lane.trace[0].mse for lane in race.lanes.values()}) == 1
    bsgd, pgd, squares = tabulate(race)
    assert max(bsgd.mse, pgd.mse) < 1e-4 < squares.mse
    assert min(bsgd.speed_up, pgd.speed_up) == 1 and squares.seconds_to_target is None


def test_stop_keeps_what_there_is_and_starts_no_other_run():
    control = Control()
    race = run_plan(PLAN, control, lambda now: len(now.lane(PLAN.entrants[0]).trace) == 5 and control.stop())
    rows = tabulate(race)
    assert [row.passes for row in rows] == [4, None, None] and rows[0].stop_reason == "stopped"


def test_a_run_that_only_passes_through_the_target_has_not_reached_it():
    assert time_to_target(trace((0, 1), (1, 0.01), (2, 0.5)), 0.1) is None
    assert time_to_target(trace((0, 1), (1, 0.01), (2, 0.5), (3, 0.1), (4, 0.01)), 0.1) == 3


def test_speed_up_follows_the_target_and_the_baseline():
    race = made_up_race(
        trace((0, 1), (1, 0.1), (2, 0.01)), trace((0, 1), (5, 0.2), (8, 0.02)), trace((0, 1), (1, 0.9))
    )
    assert [(row.target_mse, row.speed_up) for row in tabulate(race)] == [(0.03, 4), (0.03, 1), (0.03, None)]
    assert [row.speed_up for row in tabulate(race, 0.5)] == [5, 1, None]
    assert [row.speed_up for row in tabulate(race, baseline="ReSync-BSGD")] == [1, 0.25, None]
    assert [row.speed_up for row in tabulate(race, baseline="LS-PGD")] == [None] * 3
    assert [row.speed_up for row in tabulate(race, 2)] == [None] * 3


def test_there_is_no_automatic_target_where_no_run_improves_on_the_start():
    assert tabulate(made_up_race(trace((0, 4), (1, 3.5))))[0].target_mse is None


def test_the_csv_repeats_each_run_and_holds_no_formula():
    race = made_up_race(trace((0, 1), (2, 0.01)))
    records = list(csv.DictReader(io.StringIO(csv_text(race, tabulate(race)))))
    assert [record["mse"] for record in records] == ["0.01", "", ""]
    assert (
        Settings.from_mapping({name: records[1][name] for name in DATA.to_dict()})
        == PLAN.entrants[1].settings
    )
    race = Race(Plan("", (race_solvers(Settings(map="=1+1.mrc"), ["eig"]),)))
    assert not next(csv.DictReader(io.StringIO(csv_text(race, tabulate(race)))))["map"].startswith("=")


def test_ratios_are_sorted_once_each_and_told_apart_by_colour():
    heat = race_ratios(DATA, "resync-sgd", [0.1, 1, "1/10", 0.5])
    assert [entrant.label for entrant in heat.entrants] == ["ρ = 1", "ρ = 0.5", "ρ = 0.1"]
    assert len(set(colours(heat))) == 3


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"solvers": []}, "at least one solver"),
        ({"race": "Filter ratios", "ratios": []}, "at least one filter ratio"),
        ({"detection_rate": ""}, "need a detection rate"),
        ({"k": 2}, "k must be"),
        ({"k": 6000, "solvers": ["sdr-admm"]}, "at most 5,000"),
        ({"source": "The Lab's last run"}, "no run in this tab"),
    ],
)
def test_controls_that_make_no_comparison_say_why(changes, message):
    with pytest.raises(InputError, match=message):
        drafted_plan(form_values() | changes)


def test_hidden_controls_have_no_say():
    plan = drafted_plan(form_values() | {"snr": "nonsense", "denoise": "vdm"})
    assert plan == drafted_plan(form_values())


def test_own_data_needs_reference_poses():
    with pytest.raises(InputError, match="reference poses"):
        race_solvers(Settings(lines="lines.npy"), ["resync"])


def test_the_papers_figures_have_its_settings():
    plans = {name: figure.plan(full_size=True) for name, figure in FIGURES.items()}
    runs = [entrant.settings for plan in plans.values() for entrant in plan.entrants]
    assert {settings.detector for settings in runs if settings.has_images} == {"paper"}
    for name in ("solvers", "ratios"):
        found = [(heat.data.k, heat.data.detection_rate, heat.target) for heat in plans[name].heats]
        assert found == [(3000, 0.1, 5e-3), (3000, 0.3, 5e-6), (3000, 0.5, 5e-7)]
    assert [1 / heat.data.snr for heat in plans["ladder"].heats] == [16, 32, 64, 128]
    found = [
        (each.settings.k, each.settings.snr, each.settings.solver) for each in plans["collapse"].entrants
    ]
    assert found == [(1000, 1 / 64, "resync"), (1000, 1 / 64, "resync-norm")]
    for name, figure in FIGURES.items():
        assert figure.plan(full_size=False).estimate_seconds() < plans[name].estimate_seconds()


def test_a_classroom_limits_the_whole_comparison(monkeypatch):
    monkeypatch.setenv("ORIENTLAB_CLASSROOM", "1")
    assert check_plan(PLAN) > 0
    with pytest.raises(InputError, match="This comparison would take"):
        check_plan(Plan("Many", (race_solvers(DATA.replace(k=3000), ["resync"]),) * 400))


def test_no_pass_begins_while_the_page_draws(monkeypatch):
    monkeypatch.setattr("orient_ui.compare.floor._PATIENCE_SECONDS", 30)
    floor, began = Floor(), threading.Event()
    solver = threading.Thread(target=lambda: (floor.give_way(timing=True), began.set()))
    with floor.drawing():
        solver.start()
        assert not began.wait(0.3)
    assert began.wait(10)


@pytest.mark.parametrize("full_size", [False, True])
@pytest.mark.parametrize("name", FIGURES)
def test_the_side_bar_and_the_link_both_give_back_a_figures_race(name, full_size):
    plan = FIGURES[name].plan(full_size=full_size)
    assert drafted_plan(DEFAULTS | values_of(plan)) == plan == read_race(race_query(plan))


def test_they_also_give_back_a_race_with_adaptive_steps_on_other_data():
    heat = race_solvers(Settings(box=40, shift=2, decay=0.8), ["resync-bsgd-adaptive", "resync-bsgd"])
    plan = Plan("Solvers", (heat,))
    assert [entrant.settings.schedule for entrant in heat.entrants] == ["adaptive", "geometric"]
    assert drafted_plan(DEFAULTS | values_of(plan)) == plan == read_race(race_query(plan))
    with pytest.raises(InputError, match="no solver 'best'"):
        read_race({"solvers": "eig,best"})


def test_the_quick_figure_1_shows_the_remedy_working():
    plan = FIGURES["collapse"].plan(full_size=False)
    free, bounded = (run(entrant.settings, watch=False) for entrant in plan.entrants)
    assert (free.diagnosis.coverage.verdict, bounded.diagnosis.coverage.verdict) == ("clustered", "even")
    assert (
        np.median(free.registration().errors_deg) > 45 and np.median(bounded.registration().errors_deg) < 12
    )
