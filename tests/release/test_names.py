"""A program written against a release keeps working."""

import ast
import importlib
import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

from orient_core.old_paths import MOVED
from tests.release.public_names import describe

ROOT = Path(__file__).parents[2]
FIXTURES = Path(__file__).parent / "fixtures"
RELEASED = {
    "6f649b7": json.loads((FIXTURES / "names-6f649b7.json").read_text()),
    "d65a97b": json.loads((FIXTURES / "offers-d65a97b.json").read_text())["names"],
}


def assert_still_callable(old, new, name):
    """Old parameters keep their order, kind and default, and new ones are optional."""
    by_position = [[text for text in each if text[0] not in ":*"] for each in (old, new)]
    assert by_position[1][: len(by_position[0])] == by_position[0], name
    assert set(old) <= set(new), name
    assert all("=" in text or text[0] == "*" for text in set(new) - set(old)), name


@pytest.mark.parametrize(("release", "path"), [(each, path) for each in RELEASED for path in RELEASED[each]])
def test_released_names_keep_their_paths_and_signatures(release, path):
    module = importlib.import_module(path)
    for name, old in RELEASED[release][path].items():
        new = describe(getattr(module, name))
        if isinstance(old, list):
            assert_still_callable(old, new, name)
        elif old:
            assert old.keys() <= new.keys(), name
            for member in filter(old.get, old):
                assert_still_callable(old[member], new[member], f"{name}.{member}")


@pytest.mark.parametrize("old", [path for path in MOVED if ":" not in path])
def test_an_old_path_is_the_same_module_as_its_new_one(old):
    assert importlib.import_module(old) is importlib.import_module(MOVED[old])
    assert importlib.import_module(old).__name__ == MOVED[old]


def test_old_paths_work_in_a_program_that_imports_nothing_else():
    program = """
from orient_core.refine.estimate import certain
from orient_ui.history.store import History
from orient_core.io import saved_run
import orient_core, orient_ui.panels.history.store
assert orient_core.cache.SHARED_CACHE is orient_core.runtime.cache.SHARED_CACHE
assert History is orient_ui.panels.history.store.History
assert not hasattr(orient_core, "nothing") and not hasattr(orient_core.io, "nothing")
"""
    subprocess.run([sys.executable, "-c", program], cwd=ROOT, check=True)


def test_type_checkers_see_the_paths_that_docs_have_named():
    text = "".join(page.read_text("utf-8") for page in (ROOT / "docs").glob("*.md"))
    named = {"orient_core.inputs", "orient_core.reproduce", "orient_core.io.saved_run"}
    named |= {"orient_core.simulate.projection"}
    for path in named | set(re.findall(r"from (orient_core\S*) import", text)):
        place = ROOT / path.replace(".", "/")
        if path in MOVED:
            (statement,) = ast.parse(place.with_suffix(".pyi").read_text("utf-8")).body
            assert (statement.module, statement.names[0].name) == (MOVED[path], "*")
        else:
            assert place.with_suffix(".py").exists() or (place / "__init__.py").exists()
