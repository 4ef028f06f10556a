"""Seeded sequences of a user's actions on Compare."""

import csv
import random

from orient_ui.text import figure_text

FIRST = {"solvers": "resync-bsgd,lud-pgd", "k": "40", "detection_rate": "0.6"}
JUDGING = [
    ("compare-target", "0.02"),
    ("compare-target", "1e-3"),
    ("compare-target", ""),
    ("compare-baseline", "LUD-PGD"),
    ("compare-baseline", "ReSync-BSGD"),
]


def shown(tab):
    """The table on screen, once its file has proved to say the same."""
    rows = list(csv.DictReader(tab.download("CSV").decode().splitlines()))
    table = tab.app.table[0].value.replace(r"\\", "", regex=True).replace("\u2060", "", regex=True)
    for title, name, text in (
        ("Target", "target_mse", figure_text),
        ("Speed-up", "speed_up", "{:.1f}×".format),
    ):
        assert list(table[title]) == [text(float(row[name])) if row[name] else "–" for row in rows]
    return table.to_dict()


def test_a_race_is_judged_alike_on_screen_in_its_file_and_after_a_reload_and_the_next_starts_afresh(open_tab):
    dice = random.Random(0)
    tab = open_tab("Compare", FIRST)
    for count in (41, 42):
        for key, value in dice.sample(JUDGING, 3):
            shown(tab.set(key, value))
        assert shown(tab.reloaded()) == shown(tab)
        tab.set("compare-k", count).press("compare-run")
        alone = open_tab("Compare", FIRST | {"k": str(count)})
        assert (tab.address, shown(tab)) == (alone.address, shown(alone))


def test_a_greyed_control_shows_no_value_and_gets_its_own_back(open_tab):
    tab = open_tab("Compare", {"solvers": "eig", "k": "20", "box": "129", "detector": "paper"})
    tab.set("compare-source", "Synthetic lines")
    assert tab.widget("compare-detector") is None and tab.widget("compare-detector-idle").value == ""
    assert tab.set("compare-source", "Simulated images").widget("compare-detector").value == "paper"
