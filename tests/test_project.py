"""The docs and the layering."""

import inspect
import re
from importlib import import_module
from pathlib import Path

import pytest

from orient_core import run
from orient_core.settings import SPECS
from orient_core.solvers.registry import SOLVERS, Solver

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]


def run_examples(page):
    blocks, names = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.S), {}
    for block in blocks:
        exec(block, names)
    return names


def test_the_example_solver_works_once_registered(monkeypatch):
    monkeypatch.setitem(SOLVERS, "resync", Solver(run_examples("CONTRIBUTING.md")["solve"], "", ""))
    assert run(solver="resync", detection_rate=0.5, k=100, box=16).mse < 1e-3


def test_the_reference_describes_every_public_name():
    modules = re.findall(r"automodule:: (\S+)", (ROOT / "docs/reference.md").read_text("utf-8"))
    members = {
        name: getattr(module, name) for module in map(import_module, modules) for name in module.__all__
    }
    described = {name: inspect.getdoc(each) or "" for name, each in members.items() if callable(each)}
    assert len(described) > 50
    # A dataclass without a docstring gets its signature as one.
    assert [name for name, text in described.items() if not text or text.startswith(f"{name}(")] == []


def test_every_setting_is_documented():
    page = (ROOT / "docs/cli.md").read_text("utf-8")
    assert [name for name, spec in SPECS.items() if spec.help not in page] == []


def anchors(page):
    prose = re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.S)
    titles = re.findall(r"^#{1,3} (.+)", prose, re.M)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    broken = []
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"{name}#{anchor}")
    assert broken == []


@pytest.mark.parametrize("package", ["orient_core", "orient_ui"])
def test_a_package_has_few_loose_files(package):
    assert 0 < len(list((ROOT / package).glob("*.py*"))) <= 7


def test_only_one_file_reaches_into_streamlit():
    inside = re.compile(r"from streamlit import|streamlit\.(?!components\.v1\b)[a-z]")
    files = [ROOT / "app.py", *(ROOT / "pages").glob("*.py"), *(ROOT / "orient_ui").rglob("*.py")]
    assert [path.name for path in files if inside.search(path.read_text("utf-8"))] == ["internals.py"]
