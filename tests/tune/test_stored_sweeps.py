import pytest

from orient_core import InputError
from orient_core.sweep import Sweep, read_sweep, run_sweep
from orient_ui.shell.classroom import check_duration
from orient_ui.tune import shelf
from orient_ui.tune.draft import draft_from, draft_of, ready_made, sweep_of
from orient_ui.tune.shelf import Shelf

SWEEP = Sweep({"k": 20, "box": 16}, {"seed": [0], "detection_rate": [0.5, 0.9]})


@pytest.fixture(autouse=True)
def home(monkeypatch, tmp_path):
    monkeypatch.setenv("ORIENTLAB_HOME", str(tmp_path))


def test_the_command_line_goes_on_with_a_stored_sweep():
    stored = Shelf("local").add(SWEEP)
    assert not stored.finished
    run_sweep(read_sweep(stored.folder / "sweep.toml"), stored.folder)
    assert stored.finished and stored.results().best().place == {"detection_rate": 0.9}
    stored.plan(Sweep(SWEEP.settings, {"seed": [0], "detection_rate": [0.5, 0.7]}))
    assert not stored.finished and len(stored.results().rows) == 1


def test_a_visitor_finds_only_their_own():
    stored = Shelf("one").add(SWEEP)
    assert Shelf("one").find(stored.id) == stored and Shelf("other").all() == []
    for identity in (stored.id, f"../one/{stored.id}", ""):
        with pytest.raises(InputError, match="no such sweep"):
            Shelf("other").find(identity)


def test_in_a_classroom_named_sweeps_stay_and_others_make_room(monkeypatch):
    monkeypatch.setenv("ORIENTLAB_CLASSROOM", "1")
    monkeypatch.setattr(shelf, "VISITOR_SWEEPS", 2)
    own = Shelf("one")
    named, dropped = own.add(SWEEP), own.add(SWEEP)
    named.note(name="mine")
    last = own.add(SWEEP)
    assert set(own.all()) == {named, last} and not dropped.folder.exists()
    last.note(name="too")
    with pytest.raises(InputError, match="delete one"):
        own.add(SWEEP)


@pytest.mark.parametrize(
    "changes", [{}, {"varied": ["mix", "refine", "snr"]}, {"mode": "Search", "varied": ["rho", "solver"]}]
)
@pytest.mark.parametrize("title", ready_made())
def test_a_stored_sweep_fills_the_form_that_made_it(title, changes):
    sweep = sweep_of(draft_of(title) | changes)
    assert sweep_of(draft_from(Shelf("local").add(sweep).sweep)) == sweep


def test_a_refusal_never_names_the_same_time_twice(monkeypatch):
    monkeypatch.setenv("ORIENTLAB_CLASSROOM", "1")
    with pytest.raises(InputError, match="about 121 s, and a shared server allows 120 s"):
        check_duration("sweep", 120.2, "use fewer values")
