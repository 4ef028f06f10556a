import gc
import os
import shutil
import subprocess
from pathlib import Path

import pytest
from hypothesis import settings

from orient_core.runtime.parallel import serial_blas
from orient_core.solvers.registry import SOLVERS

settings.register_profile("seeded", derandomize=True, max_examples=30, deadline=None, database=None)
settings.load_profile("seeded")

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(autouse=True)
def forget_own_solvers():
    yield
    for name in [name for name, solver in SOLVERS.items() if solver.own]:
        del SOLVERS[name]


@pytest.fixture(scope="session")
def held_solver():
    """The file that registers the solver `held`."""
    return str(Path(__file__).with_name("held_solver.py"))


@pytest.fixture(scope="session", autouse=True)
def one_thread():
    """The other test process has the second core, so more threads only add work. Tests of threads set two."""
    with pytest.MonkeyPatch.context() as patch, serial_blas():
        patch.setenv("ORIENTLAB_THREADS", "1")
        yield


@pytest.fixture(scope="session")
def shared_data():
    if not SHARED_DATA.is_dir():
        pytest.skip("the test data folder ../shared/data is absent")
    return SHARED_DATA


@pytest.fixture(scope="session")
def relion():
    """Runs one of RELION's programs, and returns what it prints."""
    if not shutil.which("relion_reconstruct"):
        pytest.skip("RELION is not installed")

    def call(program, *arguments):
        done = subprocess.run([f"relion_{program}", *map(str, arguments)], capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    return call


@pytest.fixture
def orientlab(tmp_path, monkeypatch, capsys):
    """Runs the command in an empty folder, and returns its exit code, output and errors."""
    from orient_ui.cli import main

    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        monkeypatch.setattr("sys.argv", ["orientlab", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code or 0, *capsys.readouterr()

    return call


@pytest.fixture(scope="session", autouse=True)
def private_home(tmp_path_factory):
    """Keep downloads and run history out of the real user's folders."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ORIENTLAB_HOME", str(tmp_path_factory.mktemp("home")))
        yield


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("ORIENTLAB_NO_SKIPS"):
        report.outcome = "failed"
        report.longrepr = f"skipped where nothing may be: {report.longrepr[2]}"
    return report


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A file's tests share their fixtures, and all browser tests share one server."""
    for item in items:
        group = "browser" if item.path.parent.name == "browser" else item.path.stem
        item.add_marker(pytest.mark.xdist_group(group))


def pytest_collection_finish():
    """What has been imported stays to the end, so the garbage collector need not go through it."""
    gc.freeze()
