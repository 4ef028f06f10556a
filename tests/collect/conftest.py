import pytest

from orient_core.collect.follower import Follower
from orient_core.collect.store import Store
from orient_core.runtime.control import Control
from tests.projects import write_project


class Project:
    """Simulated particles whose table is written a few rows at a time."""

    def __init__(self, folder, count, **changes):
        table, self.truth = write_project(folder, count, **changes)
        lines = table.read_text().splitlines(keepends=True)
        self.head = "".join(line for line in lines if "@" not in line).rstrip() + "\n"
        self.rows = [line.replace("@", f"@{folder}/") for line in lines if "@" in line]


class Night:
    """A follower that is driven a step at a time."""

    def __init__(self, folder, head=""):
        self.out = folder / "out"
        self.table = folder / "live" / "particles.star"
        self.out.mkdir(exist_ok=True)
        self.table.parent.mkdir(exist_ok=True)
        self.head = head
        self.open(Store.begin(self.out, self.table, {}))

    def open(self, store=None):
        self.store = store or Store(self.out)
        self.follower = Follower(self.store, Control())

    def write(self, rows, end=""):
        self.table.write_text(self.head + "".join(rows) + end)
        return self.settle()

    def settle(self):
        """Until two looks in a row have found nothing."""
        while self.follower.step() or self.follower.step():
            self.store.save()
        return self.store.state.status


@pytest.fixture(scope="session")
def even(tmp_path_factory):
    return Project(tmp_path_factory.mktemp("even") / "project", 700)


@pytest.fixture
def night(tmp_path, even):
    return Night(tmp_path, even.head)
