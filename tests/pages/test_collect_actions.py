"""The virtual microscope in a classroom, and the followers that belong to the server."""

import io
import time
import zipfile

import pytest

from orient_core import InputError
from orient_core.collect.store import read_state
from orient_ui.collect import followers, sessions, virtual
from tests.collect.conftest import Project


def test_a_classroom_gets_the_virtual_microscope_and_no_folder(open_tab, monkeypatch, tmp_path):
    monkeypatch.setenv("ORIENTLAB_CLASSROOM", "1")
    monkeypatch.setenv("ORIENTLAB_CONFINE", "1")
    with pytest.raises(InputError, match="follows no folders"):
        followers.start(tmp_path / "particles.star", tmp_path / "out", {})
    monkeypatch.setattr(open_tab, "_active", lambda tab: any(job.active for job in sessions._jobs.values()))
    tab = open_tab("Collect", {"folder": str(tmp_path), "specimen": "4"})
    assert all(each.key.startswith("label-") for each in tab.app.text_input)
    assert "follows no folders" in tab.app.sidebar.caption[0].value
    assert "Tilt to" in tab.text and "two faces" not in tab.text
    assert "map.mrc" in zipfile.ZipFile(io.BytesIO(tab.download("Files"))).namelist()
    tab.widget("collect-advice").set_value(False)
    assert "Tilt to" not in tab.settle().text

    monkeypatch.setattr(virtual, "TURNS", 1)
    assert "lies on two faces, 87° apart, and the best plan tilts to 40°" in tab.settle().text
    assert [trace["name"] for trace in tab.figure("collect-truth")["data"]] == ["Your map", "The truth"]


def wait_until(is_so):
    until = time.monotonic() + 60
    while not is_so():
        assert time.monotonic() < until
        time.sleep(0.02)


def test_a_restart_resumes_what_was_followed_and_not_what_was_stopped(monkeypatch, tmp_path):
    monkeypatch.setenv("ORIENTLAB_HOME", str(tmp_path / "home"))
    project = Project(tmp_path / "project", 9)
    table = tmp_path / "project" / "growing.star"
    table.write_text(project.head + "".join(project.rows[:5]))
    wanted, stopped = tmp_path / "wanted", tmp_path / "stopped"
    for out in (wanted, stopped):
        followers.start(table, out, {})
        wait_until(lambda out=out: read_state(out).status.particles == 5)
    followers.stop(stopped)
    followers.running(wanted).control.stop()
    wait_until(lambda: not any(followers.running(out).is_active for out in (wanted, stopped)))
    monkeypatch.setattr(followers, "_running", {})
    table.write_text(project.head + "".join(project.rows))
    followers.resume_all()
    wait_until(lambda: read_state(wanted).status.particles == 9)
    followers.stop(wanted)
    assert followers.running(stopped) is None
