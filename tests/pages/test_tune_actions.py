"""Results that are opened on the Tune page."""

import random

import pytest

from orient_core.sweep import Sweep, run_sweep


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    made = [tmp_path_factory.mktemp("sweep") for _ in range(2)]
    for count, folder in zip((20, 24), made, strict=True):
        vary = {"detection_rate": [0.5, 0.9], "step": [0.1, 0.3]}
        run_sweep(Sweep({"k": count, "box": 16, "max_iterations": 5}, vary), folder)
    return made


def test_a_second_upload_shows_as_it_does_alone_and_a_reload_finds_it(open_tab, folders):
    first, second = folders
    dice = random.Random(0)
    tab = open_tab("Tune", {"results": str(first)})
    for _ in range(4):
        menu = dice.choice([each for each in tab.app.main.selectbox if each.key.startswith("tune-view-")])
        menu.select_index(len(menu.options) - 1)
        tab.settle()
    alone = open_tab("Tune", {"results": str(second)})
    tab.set("tune-view-4", "Export and open")
    tab.set("tune-upload", ("results.csv", (second / "results.csv").read_bytes(), "text/csv"))
    assert tab.charts and tab.charts == alone.charts == tab.reloaded().charts
    assert (
        tab.set("tune-view-4", "Table").download("Download results.csv")
        == (second / "results.csv").read_bytes()
    )
