import math

import pytest

from orient_core.sweep import Row, Study, Sweep, answer_sweep, run_sweep
from orient_core.sweep.answers import _gain_text
from orient_core.sweep.study import Gain


def rows_of(sweep, mse):
    return [Row(str(place), values, {"mse": mse(values)}) for place, values in enumerate(sweep.runs())]


def test_a_sweep_of_conditions_answers_with_its_boundary_and_has_no_best():
    sweep = Sweep({}, {"k": [50, 200, 800], "detection_rate": [0.05, 0.2, 0.5], "seed": [0, 1]})
    (text,) = answer_sweep(
        rows_of(sweep, lambda run: 1e-4 if run["detection_rate"] ** 2 * run["k"] > 6 else 3)
    )
    assert "is k=50 with detection_rate=0.5; k=200 with detection_rate=0.2." in text
    assert text.endswith("None is enough with detection_rate=0.05.")


def test_a_lucky_hard_case_does_not_move_the_boundary():
    rows = rows_of(Sweep({}, {"junk": [0, 0.2, 0.4, 0.6]}), lambda run: 3 if run["junk"] == 0.4 else 1e-3)
    assert answer_sweep(rows) == ["Of the values tried, the most that gives an MSE under 0.1 is junk=0.2."]


def test_the_best_settings_are_for_given_conditions():
    sweep = Sweep({}, {"k": [100, 400], "solver": ["eig", "robust"]})
    errors = {(100, "eig"): 0.5, (100, "robust"): 2, (400, "eig"): 0.05, (400, "robust"): 0.001}
    assert answer_sweep(rows_of(sweep, lambda run: errors[run["k"], run["solver"]]))[1:] == [
        "Best at k=100: solver=eig, MSE 0.5.",
        "Best at k=400: solver=robust, MSE 0.001.",
    ]


def test_a_gain_must_stand_out_of_its_spread():
    assert Gain((0.9, 1.1, 1.0, 1.2, 0.8)).is_clear and Gain((math.inf, 1, 1, 1, 1)).is_clear
    for by_seed in ((2, -1, 1, -0.5, 0.3), (0.01,) * 5, (0,) * 5, (-math.inf, 1, 1, 1, 1)):
        assert not Gain(by_seed).is_clear


@pytest.mark.parametrize(
    ("by_seed", "blind", "words"),
    [
        (
            tuple(map(math.log, (100, 1000, 10_000))),
            False,
            "MSE is 1,000 times lower (from 100 times lower to 10,000 times lower).",
        ),
        ((-0.002, 0.002, 0.006), False, "MSE is 0.2% lower (from 0.2% higher to 0.6% lower)."),
        ((math.log(1 / 3), 0, math.log(1.5)), False, "MSE is 26% higher (from 3 times higher to 33% lower)."),
        ((0, 1e-6, 0), False, "MSE is the same (on each of them)."),
        ((-0.01, 0.05, 0.2), True, "fit is 8.0% higher (from 1.0% lower to 20% higher)."),
    ],
)
def test_a_gain_is_worded_so_that_its_size_and_its_sign_show(by_seed, blind, words):
    assert _gain_text(Gain(by_seed), "error", blind).endswith(f"the winner's {words}")


@pytest.mark.parametrize(
    ("ranges", "words"),
    [
        ({"decay": [0.5, 0.7]}, "It beats the defaults"),
        ({"step": [1e-4, 1e-3]}, "There is no clear gain over the defaults"),
    ],
)
def test_a_search_meets_the_defaults_on_seeds_that_chose_nothing(tmp_path, ranges, words):
    fixed = {"k": 40, "box": 16, "detection_rate": 0.7, "max_iterations": 20, "solver": "resync"}
    sweep = Sweep(fixed, {}, {"trials": 3, **ranges})
    rows = run_sweep(sweep, tmp_path)
    seeds = {
        role: {row.values["seed"] for row in rows if row.figures["role"] == role}
        for role in ("trial", "check", "gain")
    }
    assert len(rows) == len(sweep) and len(seeds["gain"] - seeds["check"] - seeds["trial"]) == 5
    assert answer_sweep(rows)[0].startswith(words) and len(Study(rows).trials) == 3
    again = []
    assert answer_sweep(run_sweep(sweep, tmp_path, on_row=again.append)) == answer_sweep(rows) and not again


def test_an_old_search_of_conditions_still_runs_and_says_what_that_means():
    sweep = Sweep({"box": 16, "detection_rate": 0.6}, {}, {"trials": 3, "k": [20, 40]})
    rows = run_sweep(sweep)
    assert len(rows) == len(sweep) == 12 and answer_sweep(rows)[0].startswith("You cannot tune K")
