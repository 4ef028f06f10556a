"""What a release offers through its docs, as plain data: names, flags, JSON keys and links.

`python -m tests.release.offers`, in a checkout of a release, prints that release's fixture.
"""

import contextlib
import importlib
import io
import json
import re
import tempfile
from pathlib import Path

import mrcfile
import typer

from orient_core import Settings, run
from orient_ui.cli import cli
from orient_ui.compare.address import race_query, read_race
from orient_ui.learn.page import LESSONS, ROUTES
from orient_ui.links import lab_link

ROOT = Path(__file__).parents[2]


def documented_names():
    """Those that the reference shows, by module."""
    reference = (ROOT / "docs/reference.md").read_text("utf-8")
    modules = re.findall(r"automodule:: (\S+)", reference)
    names = {path: sorted(importlib.import_module(path).__all__) for path in modules}
    for path, name in re.findall(r"auto(?:function|class):: ([\w.]+)\.(\w+)", reference):
        names.setdefault(path, []).append(name)
    return names


def flags():
    """For each command, how many values each flag or argument takes."""
    root = typer.main.get_command(cli)
    return {
        name: {
            flag: 0 if getattr(each, "is_flag", False) else each.nargs
            for each in command.params
            for flag in each.opts
        }
        for name, command in {"": root, **root.commands}.items()
    }


def json_keys(folder):
    """The keys that the commands print, with a dot between a key and those inside it."""
    simulated = run(k=64, box=24, snr=4, map="spiral")
    mrcfile.write(folder / "stack.mrcs", simulated.stack.images, voxel_size=8)
    poses = folder / "out/poses.star"
    halves = [folder / f"out/half{half}.mrc" for half in (1, 2)]
    extras = ["--rebalance", 10, "--split", "half-set", "--compare", poses, "--halves", *halves, "--check"]
    commands = {
        "run": ["run", "-k", 20, "--box", 24],
        "run --refine": ["run", "--images", folder / "stack.mrcs", "--refine", "--out", folder / "out"],
        "diagnose": ["diagnose", poses, *extras],
    }
    return {name: sorted(_keys(_printed(words))) for name, words in commands.items()}


def links():
    race = read_race({"solvers": "lud-pgd,resync-bsgd", "k": "100", "detection_rate": "0.1,0.3"})
    return {
        "pages": sorted(path.name for path in (ROOT / "pages").glob("*.py")),
        "lab": lab_link(Settings(k=60, snr="1/8", refine=True, symmetry="D2", junk=0.1)),
        "compare": race_query(race),
        "lessons": {str(number): module.__name__ for number, (_, module) in LESSONS.items()},
        "routes": list(ROUTES),
    }


def _printed(words):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        cli([*map(str, words), "--json"], standalone_mode=False)
    return json.loads(output.getvalue())


def _keys(value):
    if isinstance(value, list):
        return {key for item in value for key in _keys(item)}
    if not isinstance(value, dict):
        return set()
    # What a next step changes depends on the run.
    inner = {f"{key}.{each}" for key, item in value.items() if key != "changes" for each in _keys(item)}
    return set(value) | inner


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        offers = {"flags": flags(), "json": json_keys(Path(scratch)), "links": links()}
    offers["names"] = documented_names()
    parts = [
        f"{json.dumps(title)}: {{\n"
        + ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in part.items())
        + "\n}"
        for title, part in offers.items()
    ]
    print("{\n" + ",\n".join(parts) + "\n}")
