import json
import shlex

import pytest

import orient_core
import orientlab as front
from orient_core import Settings
from orient_core.pipeline.defaults import asked_settings, has_lines
from orient_core.settings.reproduce import shell_command
from tests.projects import write_project


@pytest.fixture(scope="module")
def raw(tmp_path_factory):
    return str(write_project(tmp_path_factory.mktemp("raw") / "project", 24)[0])


@pytest.fixture
def stopped():
    control = orient_core.Control()
    control.stop()
    return control


@pytest.mark.parametrize(
    ("more", "refines"),
    [({}, True), ({"refine": False}, False), ({"solver": "resync-bsgd"}, False), ({"classes": 2}, True)],
)
def test_python_refines_a_table_with_ctf_values(raw, stopped, more, refines):
    for run in (orient_core.run, front.run):
        assert run(images=raw, control=stopped, **more).settings.refine is refines


def test_other_data_and_whole_settings_stay_as_they_are(raw, tmp_path):
    plain = write_project(tmp_path / "plain", 24, ctf=False)[0]
    assert not asked_settings(None, {"images": plain}).refine
    assert not asked_settings(None, {"images": plain.with_suffix(".mrcs")}).refine
    assert not asked_settings(Settings(images=raw), {}).refine
    assert asked_settings(None, {"images": [plain, raw]}).refine


def test_the_command_refines_unless_it_is_told_not_to(raw, orientlab, monkeypatch):
    monkeypatch.setattr(
        "orient_core.pipeline.experiment.run", lambda settings, **_: orient_core.Result(settings)
    )

    def refines(*arguments):
        return json.loads(orientlab(*arguments, "--json")[1])["settings"]["refine"]

    assert refines("run", "--images", raw)
    assert not refines("run", "--images", raw, "--no-refine")
    assert not refines(*shlex.split(shell_command(Settings(images=raw)))[1:])


def test_raw_particles_get_no_lines_unless_a_setting_asks_for_them(raw, tmp_path):
    many = str(write_project(tmp_path / "many", 200)[0])
    assert not has_lines(Settings(images=many, refine=True))
    for more in (
        {"refine": False},
        {"solver": "robust"},
        {"denoise": "vdm"},
        {"averages": 0},
        {"images": raw},
    ):
        assert has_lines(Settings(**{"images": many, "refine": True} | more))
    result = front.run(images=many, out=tmp_path / "out")
    summary = front.load(tmp_path / "out").summary()
    assert result.lines is None and (summary["cost"], summary["trust"]) == (None, "reliable")
