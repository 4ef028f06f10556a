import io

import numpy as np
import pytest

import orient_core
from orient_core.errors import InputError
from orient_core.settings import PATH_SETTINGS, Settings
from orient_core.storage.saved_run import run_bytes
from orient_ui.panels.history.store import History
from orient_ui.presets import load_presets
from orient_ui.shell import uploads
from orient_ui.shell.classroom import check_settings, map_choices, uploads_home
from orient_ui.shell.uploads import store_files


@pytest.fixture(autouse=True)
def in_class(monkeypatch, tmp_path):
    monkeypatch.setenv("ORIENTLAB_CLASSROOM", "1")
    monkeypatch.setenv("ORIENTLAB_HOME", str(tmp_path / "home"))


@pytest.mark.parametrize("name", PATH_SETTINGS)
def test_only_a_visitors_own_uploads_may_be_named(name, tmp_path):
    own, others = (store_files([("a.mrc", b"x")], visitor)[0] for visitor in ("ann", "anna"))
    decoy = tmp_path / "decoy.mrc"
    decoy.write_bytes(b"x")

    def check(path):
        check_settings(
            Settings(
                k=10,
                refine=name == "reference",
                **({"images": own} if name in ("truth", "onto") else {}) | {name: path},
            ),
            "ann",
        )

    check(own)
    refusals = set()
    for path in (
        decoy,
        tmp_path / "absent.mrc",
        others,
        own.parent / ".." / ".." / "anna" / "a.mrc",
        "decoy.mrc",
    ):
        with pytest.raises(InputError) as refusal:
            check(path)
        refusals.add(str(refusal.value))
    assert len(refusals) == 1, "the message must not tell which files exist"


def test_the_maps_folder_is_offered_but_nothing_else_in_it(monkeypatch, tmp_path):
    for name in ("A.MRC.gz", "notes.txt"):
        (tmp_path / name).write_bytes(b"x")
    monkeypatch.setenv("ORIENTLAB_MAPS", str(tmp_path))
    assert [label for label in map_choices().values() if "synthetic" not in label] == ["A.MRC.gz"]
    check_settings(Settings(map=tmp_path / "A.MRC.gz"), "ann")
    with pytest.raises(InputError):
        check_settings(Settings(map=tmp_path / "notes.txt"), "ann")


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"k": 20_000}, "k is at most"),
        ({"box": 512}, "box is at most"),
        ({"max_iterations": 100_000}, "max_iterations is at most"),
        ({"k": 3000, "solver": "sdr-admm"}, "would take about"),
        ({"map": "EMD-9999"}, "downloads only"),
    ],
)
def test_large_jobs_are_refused_in_a_classroom_only(changes, cause, monkeypatch):
    monkeypatch.setenv("ORIENTLAB_THREADS", "2")
    with pytest.raises(InputError, match=cause):
        check_settings(Settings(**changes), "ann")
    monkeypatch.delenv("ORIENTLAB_CLASSROOM")
    check_settings(Settings(**changes), "ann")


def test_a_file_cannot_bring_a_larger_k():
    path = store_files([("lines.npy", b"")], "ann")[0]
    np.save(path, np.zeros((3001, 3001), np.int16))
    with pytest.raises(InputError, match="3,001"):
        check_settings(Settings(lines=path), "ann")


def test_every_preset_fits_a_classroom():
    for preset in load_presets().values():
        check_settings(preset.settings, "ann")


@pytest.mark.parametrize(
    "name", ["../../up.mrc", "C:\\data\\up.mrc", "..", "", "a\0b.mrc", "é" * 400 + ".mrc"]
)
def test_any_file_name_lands_in_the_visitors_folder(name):
    (path,) = store_files([(name, b"content")], "ann")
    assert path.resolve().parent.parent == (uploads_home() / "ann").resolve()
    assert path.read_bytes() == b"content" and path.name.endswith(".mrc") == name.endswith(".mrc")


def test_the_uploads_of_a_kept_run_stay(monkeypatch):
    lines = io.BytesIO()
    np.save(lines, orient_core.run(k=20, detection_rate=0.9).lines)
    size = len(lines.getvalue())
    monkeypatch.setattr(uploads, "VISITOR_BYTES", 2 * size)
    (needed,) = store_files([("lines.npy", lines.getvalue())], "ann")
    History("ann").add_file(run_bytes(orient_core.run(lines=str(needed)), "Mine"), "mine.olrun")
    (entry,), _ = History("ann").entries()
    assert entry.kept and entry.header.name == "Mine"
    later = [store_files([("a", bytes([count]) * size)], "ann")[0] for count in range(3)]
    assert [path.exists() for path in (needed, *later)] == [True, False, False, True]
    with pytest.raises(InputError, match="kept runs need"):
        store_files([("a", b"x" * (size + 1))], "ann")
    assert needed.exists() and later[-1].exists()


def test_old_uploads_make_room_and_one_too_large_is_refused(monkeypatch):
    monkeypatch.setattr(uploads, "VISITOR_BYTES", 25)
    others = store_files([("a", b"x" * 10)], "bob")
    own = [store_files([("a", bytes([count]) * 10)], "ann")[0] for count in range(4)]
    assert sum(path.exists() for path in own) == 2 and own[-1].exists() and others[0].exists()
    with pytest.raises(InputError, match="over the limit"):
        store_files([("a", b"x" * 26)], "ann")
