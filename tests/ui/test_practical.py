"""The teacher's answers in docs/teaching.md are what the app gives at each link."""

import re
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

import pytest

from orient_core import run
from orient_core.sweep import run_sweep
from orient_ui.learn.page import LESSONS, find_lesson
from orient_ui.learn.text import read_text
from orient_ui.links import read_link
from orient_ui.tune.first import first_sweep
from orient_ui.tune.results import Results

PAGE = (Path(__file__).parents[2] / "docs/teaching.md").read_text("utf-8")
QUESTIONS, ANSWERS = (
    dict(re.findall(r"^(\d+)\. (.+)", PAGE.partition(f"### {title}")[2].partition("\n##")[0], re.M))
    for title in ("Questions for students", "Answers for the teacher")
)
RANGES = {
    "detection rate": lambda found: found["detection_rate"],
    "MSE": lambda found: found["mse"],
    "SCF": lambda found: found["scf"],
    "advised tilt": lambda found: found["tilt"]["degrees"],
    "share of junk": lambda found: found["junk"],
}
WORDS = {"verdict is": "trust", "views are": "coverage", "impact is": "impact", "symmetry is": "symmetry"}


def test_the_plan_takes_90_minutes_and_every_question_has_an_answer():
    assert sum(map(int, re.findall(r"^\|(\d+) min\|", PAGE, re.M))) == 90
    assert list(QUESTIONS) == list(ANSWERS) == [str(number) for number in range(1, 13)]


def test_every_lesson_is_listed_by_its_title_and_keeps_its_old_link():
    for number in LESSONS:
        text = read_text(number)
        assert f"[{text.title}](http://127.0.0.1:8501/Learn?lesson={text.address})" in PAGE
        assert find_lesson(text.address) == find_lesson(str(number)) == number


@pytest.mark.parametrize("number", QUESTIONS)
def test_an_answer_is_what_its_link_gives(number):
    link = urlsplit(re.search(r"\((http\S+)\)", QUESTIONS[number])[1])
    query = dict(parse_qsl(link.query))
    answer = ANSWERS[number]
    if link.path == "/Learn":
        lesson = find_lesson(query["lesson"])
        assert answer.startswith(f"**{read_text(lesson).options[LESSONS[lesson][1].outcome()[0]]}.**")
    elif link.path == "/Tune":
        (told,) = Results.of_rows(run_sweep(first_sweep()), "").answers
        claims = re.findall(r"K \d+ with rate 0\.\d+", answer)
        assert claims and all(claim in told for claim in claims)
    else:
        found = run(read_link(query), watch=False).summary()
        ranges = re.findall(rf"({'|'.join(RANGES)}) is between ([\d.]+)°? and (\d+(?:\.\d+)?)", answer)
        words = re.findall(rf"({'|'.join(WORDS)}) `(\w+)`", answer)
        assert (
            ranges + words and len(words) == answer.count("`") // 2 and len(ranges) == answer.count("between")
        )
        for name, low, high in ranges:
            assert float(low) <= RANGES[name](found) <= float(high), name
        assert [(name, found[WORDS[name]]) for name, _ in words] == words
