"""The examples of the README and the manual run as they are written, in a small simulated RELION project."""

import re
import shlex
import shutil
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from orient_core.data import DensityMap
from orient_core.geometry.resampling import resize
from orient_core.geometry.rotations import random_rotations
from orient_core.imaging.projection import project
from orient_core.io import read_poses, write_map
from orient_core.io.star import Table
from orient_core.simulate.molecules import build_map
from orientlab import simulate

ROOT = Path(__file__).parents[1]
EXAMPLE = re.compile(r"^```(sh|python|toml)\n(.*?)^```", re.S | re.M)
# The commands of benchmarks.md are the measurements themselves.
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))
    if page.name != "benchmarks.md" and EXAMPLE.search(page.read_text("utf-8"))
]
CLUSTER = "tests/sweep/test_workers.py"
ELSEWHERE = {
    "./run": "run",
    "dask scheduler": CLUSTER,
    "dask worker": CLUSTER,
    "orientlab sweep sweep.toml --out results --scheduler": CLUSTER,
    "python -m benchmarks.paper": "benchmarks/paper.py",
}
"""Commands that install, need a cluster or measure, each with the file that does or tests that work."""


def write_classification(folder):
    rng = np.random.default_rng(1)
    images = project(resize(build_map("ribosome").data, 32), random_rotations(24, rng))
    folder.mkdir(parents=True)
    stack = folder / "run_it025_classes.mrcs"
    write_map(stack, DensityMap(images + rng.normal(0, 0.1 * images.std(), images.shape), 8.0))
    columns = {
        "rlnReferenceImage": [f"{row + 1}@{stack.name}" for row in range(24)],
        "rlnClassDistribution": np.full(24, 1 / 24),
    }
    (folder / "run_it025_model.star").write_text(Table("model_classes").updated(columns).text())


@pytest.fixture(scope="module")
def project_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("project")
    (folder / "class-maps").mkdir()
    write_classification(folder / "Class2D/job008")
    for seed, (extracted, refined) in enumerate([("job009", "job012"), ("job015", "job019")]):
        job = folder / "Extract" / extracted
        simulate(out=job, k=100, box=32, snr=1, ctf=True, seed=seed)
        (folder / "Refine3D" / refined).mkdir(parents=True)
        truth = (job / "key/truth.star").read_text()
        posed = re.sub(r"@\S*particles.mrcs", f"@Extract/{extracted}/particles.mrcs", truth)
        (folder / "Refine3D" / refined / "run_data.star").write_text(posed)
        shutil.rmtree(job / "key")
    return folder


@pytest.fixture
def follow(project_folder, orientlab, monkeypatch):
    """Runs a page's examples in turn. Returns what each command printed, and the names that Python set.

    All pages use one folder, so that they share the cached stages. The browser tests start real servers.
    """
    monkeypatch.chdir(project_folder)
    monkeypatch.setattr(import_module("orient_ui.cli.serve"), "launch", lambda *given, **_: print(*given))
    inputs = set(project_folder.iterdir())

    def call(page):
        printed, names = [], {}
        for language, text in EXAMPLE.findall(page.read_text("utf-8")):
            if language == "python":
                exec(text, names)
            elif language == "toml":
                Path(re.match(r"# (\S+)", text)[1]).write_text(text)
            else:
                printed += map(command, (line for line in text.splitlines() if not is_elsewhere(line)))
        return "".join(printed), names

    def command(line):
        program, *words = shlex.split(line, comments=True)
        assert program == "orientlab", line
        code, output, errors = orientlab(*words)
        assert (code, bool(output)) == (0, True), f"{line}\n{errors}"
        return output

    yield call
    for path in set(project_folder.iterdir()) - inputs:
        shutil.rmtree(path) if path.is_dir() else path.unlink()


def is_elsewhere(line):
    return line.startswith(tuple(ELSEWHERE))


def count(path):
    return len(read_poses(path).rotations)


def text_of(path):
    return Path(path).read_text("utf-8")


def finished_runs(folder):
    return pd.read_csv(f"{folder}/results.csv")["mse"].count()


OUTCOMES = {
    "README.md": lambda printed, names: count("result/poses.star") == 100 and "reliable" in printed,
    "api.md": lambda printed, names: names["mine"].mse < 0.01 and names["again"].k == 100,
    "app.md": lambda printed, names: printed == "8600 127.0.0.1 None\n",
    "classroom.md": lambda printed, names: printed == "None 0.0.0.0 class-maps\n",
    "cli.md": lambda printed, names: '"trust": "reliable"' in printed,
    "collecting.md": lambda printed, names: re.search(r'"particles": 100\b', text_of("live/status.json")),
    "compare.md": lambda printed, names: (
        names["standings"].table().loc["shrinking, cooling 0.8", "mse"] < 1e-3
        and "Long steps" in text_of("race/standings.tex")
    ),
    "diagnosis.md": lambda printed, names: (
        count("rest.star") == 70
        and "Carbon" in text_of("grids.html")
        and "Thin ice" in text_of("report.html")
    ),
    "maps.md": lambda printed, names: (
        count("more/poses.star") == 200
        and "relion_refine" in text_of("other-hand/next_steps.txt")
        and Path("classes/averages.mrcs").exists()
    ),
    "saved-runs.md": lambda printed, names: names["result"].k == 100 and names["result"].mse < 0.01,
    "sweeps.md": lambda printed, names: (
        finished_runs("results") == 12 and finished_runs("search") > 12 and len(names["rows"]) == 4
    ),
    "teaching.md": lambda printed, names: len(pd.read_csv("homework/key/answers.csv")) == 2,
    "tutorial.md": lambda printed, names: (
        "reliable" in printed
        and "Practice specimen" in text_of("result/report.html")
        and "relion_refine" in text_of("result/next_steps.txt")
    ),
}


@pytest.mark.parametrize("page", [page for page in PAGES if page.name != "paper.md"], ids=lambda p: p.name)
def test_the_examples_of_a_page_do_what_it_says(page, follow):
    printed, names = follow(page)
    assert OUTCOMES[page.name](printed, names), printed


def test_each_command_that_is_left_out_is_in_the_manual_and_has_its_file():
    lines = [line for page in PAGES for line in text_of(page).splitlines()]
    for start, file in ELSEWHERE.items():
        assert any(line.startswith(start) for line in lines), start
        assert (ROOT / file).is_file()
    ((_, paper),) = EXAMPLE.findall(text_of(ROOT / "docs/paper.md"))
    assert all(map(is_elsewhere, paper.splitlines()))
