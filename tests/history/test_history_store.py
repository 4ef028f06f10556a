import os
from dataclasses import replace

import pytest

from orient_core import InputError, run
from orient_core.storage.saved_run import load_run, run_bytes
from orient_ui.panels.history import store
from orient_ui.panels.history.describe import differing, run_text, run_values
from orient_ui.panels.history.reproduce import for_own_machine
from orient_ui.panels.history.store import History, record_run


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("ORIENTLAB_HOME", str(tmp_path))


@pytest.fixture(scope="module")
def results():
    result = run(k=20, box=32, detection_rate=0.6, max_iterations=3)
    return [replace(result, settings=result.settings.replace(seed=seed)) for seed in range(6)]


@pytest.fixture
def room_for(results):
    return lambda count: int((count + 0.5) * len(run_bytes(results[0])))


def add(visitor, *results):
    for result in results:
        History(visitor).add(result)
        # File times can be coarser than the time between two of these calls.
        entry = find(visitor, result.settings.seed)
        os.utime(entry.path, (result.settings.seed + 1,) * 2)


def find(visitor, seed):
    return next(entry for entry in History(visitor).entries()[0] if entry.header.settings.seed == seed)


def seeds(visitor):
    return [entry.header.settings.seed for entry in History(visitor).entries()[0]]


def test_a_repeated_run_is_listed_once_and_keeps_its_name(results):
    add("a", *results[:2])
    History("a").rename(find("a", 0), "first")
    assert seeds("a") == [1, 0]
    record_run("a", results[0])
    assert seeds("a") == [0, 1] and find("a", 0).header.name == "first" and find("a", 0).kept
    assert load_run(find("a", 0).path).trace == results[0].trace


def test_the_oldest_runs_make_room_but_never_a_kept_one(results, room_for, monkeypatch):
    monkeypatch.setattr(store, "LOCAL_BYTES", room_for(3))
    add("a", results[0])
    History("a").keep(find("a", 0), True)
    add("a", *results[1:])
    assert seeds("a") == [5, 4, 0]


def test_a_history_full_of_kept_runs_says_so_and_loses_none(results, room_for, monkeypatch):
    monkeypatch.setattr(store, "LOCAL_BYTES", room_for(1))
    add("a", results[0])
    History("a").keep(find("a", 0), True)
    record_run("a", results[1])
    with pytest.raises(InputError, match="does not fit beside the kept"):
        add("a", results[1])
    assert seeds("a") == [0]


def test_visitors_have_their_own_history_within_one_budget(results, room_for, monkeypatch):
    monkeypatch.setenv("ORIENTLAB_CLASSROOM", "1")
    monkeypatch.setattr(store, "CLASS_BYTES", room_for(3))
    add("a", *results[:2])
    History("a").keep(find("a", 0), True)
    add("b", *results[2:4])
    assert (seeds("a"), seeds("b")) == ([0], [3, 2])
    assert for_own_machine("map", "/server/uploads/a/mine.mrc") == "mine.mrc"


def test_a_damaged_file_is_reported_and_the_rest_still_list(results):
    add("a", *results[:2])
    find("a", 0).path.write_bytes(b"PK broken")
    with pytest.raises(InputError, match=r"'mine\.olrun' is damaged"):
        History("a").add_file(b"PK broken", "mine.olrun")
    entries, faults = History("a").entries()
    assert len(entries) == len(faults) == 1 and "damaged" in faults[0]


def test_an_unwritable_history_does_not_fail_the_run(results, tmp_path, caplog):
    (tmp_path / "history").write_text("in the way")
    record_run("a", results[0])
    assert "not added to the history" in caplog.text


def test_runs_are_told_apart_by_their_settings(results):
    first = results[0].settings
    other = first.replace(rho=0.5, seed=3, k=None)
    assert differing([run_values(first, 20), run_values(other, 20)]) == ["seed", "rho"]
    assert run_values(other, 500)["k"] == 500
    assert run_text(first, 20) == "ReSync-BSGD, ribosome, K 20, rate 0.6, box 32, most passes 3"
