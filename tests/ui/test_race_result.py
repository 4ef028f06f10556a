import pytest

from orient_ui.compare.table import Row
from orient_ui.compare.verdict import result_text


def rows(target=0.01, **times):
    return [
        Row("", name, 0.5 / place, 9, 1, target, time, None, "converged")
        for place, (name, time) in enumerate(times.items(), 1)
    ]


@pytest.mark.parametrize(
    ("heat", "text"),
    [
        (
            rows(A=2.0, B=0.5, C=None),
            "B wins: it reaches an MSE of 0.01 in 0.5 s, 4.0 times as fast as A; C never got there.",
        ),
        (
            rows(A=0.6, B=0.5),
            "B and A tie, as their times differ by less than the noise: they reach an MSE of 0.01 in 0.5 s.",
        ),
        (
            rows(A=0.002, B=0.008),
            "A and B tie, as their times differ by less than the noise: "
            "they reach an MSE of 0.01 in 0.002 s.",
        ),
        (
            rows(**{"A, adaptive": 0.5, "B, adaptive": 2.0}),
            "A (adaptive) wins: it reaches an MSE of 0.01 in 0.5 s, 4.0 times as fast as B (adaptive).",
        ),
        (rows(A=0.0, B=0.5), "A wins: it reaches an MSE of 0.01 in 0 s, while B takes 0.5 s."),
        (rows(A=None, B=None), "No method reached an MSE of 0.01: the lowest is 0.25, by B."),
        (rows(None, A=None), "No method got far below its start: the lowest is 0.5, by A."),
        ([], ""),
    ],
)
def test_the_result_of_a_race_is_one_sentence(heat, text):
    assert result_text(heat) == text
