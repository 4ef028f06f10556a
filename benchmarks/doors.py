"""Every feature through Python, the command line and the app: `python -m benchmarks.doors [FEATURE ...]`.

The work itself is the call in a process that has loaded everything, with nothing cached. A door's gap is its
time over that work and over the least that the door can cost: loading the numerics, or an empty page.
"""

import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

import numpy as np
from playwright.sync_api import Browser, sync_playwright

import orientlab as front
from benchmarks import commands
from benchmarks.betagal import PARTICLES
from benchmarks.driving import new_page, open_browser, serve
from benchmarks.report import ROOT, Report, data_file, figure, timed
from orient_core.io import write_poses
from orient_core.pipeline.warmup import warm_up
from orient_core.runtime.cache import SHARED_CACHE
from orient_core.runtime.streams import stream
from orient_core.simulate.views import draw_rotations

_SEED = 40
_LAB_DONE = '.figures[data-state="done"]'
_NUMERICS = "import numpy, numba, scipy.fft, scipy.spatial"


@dataclass(frozen=True)
class Case:
    name: str
    function: str
    """Of `orientlab`, with its `arguments` and `keywords`."""
    arguments: tuple[Any, ...]
    keywords: dict[str, Any]
    words: tuple[Any, ...] = ()
    """The command, if there is one."""
    link: str = ""
    shows: str = _LAB_DONE
    """What the page has once the link's work is done."""
    is_released: bool = True


def _flags(keywords: dict[str, Any]) -> list[Any]:
    pairs = ((f"--{name.replace('_', '-')}", value) for name, value in keywords.items())
    return [word for flag, value in pairs for word in ([flag] if value is True else [flag, value])]


def _run(name: str, **settings: Any) -> Case:
    settings["seed"] = _SEED
    return Case(name, "run", (), settings, ("run", *_flags(settings)), f"/?{urlencode(settings)}")


def lines(folder: Path) -> Iterator[Case]:
    return (_run(f"Lines, {count:,} images", k=count, snr="1/16", box=64) for count in (150, 2500))


def refine(folder: Path) -> Iterator[Case]:
    yield _run("Refine 200 images", k=200, snr="1/4", box=40, refine=True)
    yield _run("Refine β-galactosidase", images=data_file(PARTICLES), refine=True)


def diagnose(folder: Path) -> Iterator[Case]:
    for count in (3000, 200_000):
        path = folder / f"{count}.star"
        write_poses(path, draw_rotations(count, "preferred", 0.6, stream(_SEED, "doors")))
        link = f"/Diagnose?{urlencode({'poses': path})}"
        yield Case(
            f"Diagnose {count:,} poses",
            "diagnose",
            (str(path),),
            {},
            ("diagnose", path),
            link,
            ".chart[data-draws]",
        )


def sweep(folder: Path) -> Iterator[Case]:
    for seeds in (1, 8):
        plan = folder / f"{seeds}.toml"
        plan.write_text(
            f"[settings]\nk = 400\n[vary]\ndetection_rate = [0.2, 0.4, 0.6]\nseed = {list(range(seeds))}\n"
        )
        out = folder / "out"
        yield Case(
            f"Sweep {3 * seeds} runs", "sweep", (str(plan), str(out)), {}, ("sweep", plan, "--out", out)
        )


def race(folder: Path) -> Iterator[Case]:
    solvers = ["resync-bsgd", "lud-pgd"]
    for count in (100, 1000):
        data = {"k": count, "detection_rate": 0.4, "seed": _SEED}
        link = f"/Compare?{urlencode(data | {'solvers': ','.join(solvers)})}"
        yield Case(
            f"Race on {count:,} images",
            "race",
            (solvers,),
            data,
            (),
            link,
            ".st-key-compare-status:has-text('Done')",
        )


def simulate(folder: Path) -> Iterator[Case]:
    for count in (300, 8000):
        asked = {"k": count, "box": 64, "out": str(folder / "out")}
        yield Case(
            f"Simulate {count:,} images",
            "simulate",
            (),
            asked,
            ("simulate", *_flags(asked)),
            is_released=False,
        )


def watch(folder: Path) -> Iterator[Case]:
    for count in (400, 6000):
        front.simulate(out=folder / str(count), k=count, box=48, snr="1/4", ctf=True, seed=_SEED)
        table = str(folder / str(count) / "particles.star")
        asked = {"out": str(folder / "out"), "until_idle": 0}
        yield Case(
            f"Follow {count:,} particles",
            "watch",
            (table,),
            asked,
            ("watch", table, *_flags(asked)),
            is_released=False,
        )


def add(folder: Path) -> Iterator[Case]:
    imaging: dict[str, Any] = {"box": 48, "snr": "1/4", "ctf": True}
    front.simulate(out=folder / "first", k=300, seed=_SEED, **imaging)
    front.run(images=folder / "first" / "particles.star", out=folder / "run", progress=False)
    for count in (200, 5000):
        front.simulate(out=folder / str(count), k=count, seed=count, **imaging)
        asked = {
            "images": str(folder / str(count) / "particles.star"),
            "onto": str(folder / "run" / "run.olrun"),
        }
        asked["out"] = str(folder / "out")
        yield Case(
            f"Add {count:,} particles, with the report",
            "run",
            (),
            asked,
            ("run", *_flags(asked)),
            is_released=False,
        )


def _python(code: str) -> float:
    return commands.measure([sys.executable, "-c", code], ROOT).seconds


def _in_app(browser: Browser, link: str, shows: str) -> float:
    page = new_page(browser)
    began = time.perf_counter()
    page.goto(link, wait_until="commit")
    page.locator(shows).first.wait_for()
    seconds = time.perf_counter() - began
    page.context.close()
    return seconds


def _time(case: Case, folder: Path, app: Callable[[str, str], float]) -> dict[str, float]:
    """Seconds through each door that the case has."""
    call = f"import orientlab; orientlab.{case.function}(*{case.arguments!r}, **{case.keywords!r})"
    doors: dict[str, Callable[[], float]] = {
        "work": lambda: timed(lambda: getattr(front, case.function)(*case.arguments, **case.keywords))[1],
        "Python": lambda: _python(call),
    }
    if case.words:
        doors["command"] = lambda: commands.orientlab(*case.words).seconds
    if case.words and case.is_released:
        doors["release"] = lambda: commands.orientlab(*case.words, released=commands.RELEASE).seconds
    if case.link:
        doors["app"] = lambda: app(case.link, case.shows)
    times = {}
    for door, measure in doors.items():
        SHARED_CACHE.clear()
        shutil.rmtree(folder / "out", ignore_errors=True)
        times[door] = measure()
    return times


def main() -> None:
    features = {each.__name__: each for each in (lines, refine, diagnose, sweep, race, simulate, watch, add)}
    report = Report("Every door")
    warm_up()
    with (
        tempfile.TemporaryDirectory() as scratch,
        serve(Path(scratch)) as server,
        sync_playwright() as playwright,
    ):
        browser = open_browser(playwright)

        def app(link: str, shows: str) -> float:
            return _in_app(browser, server.url + link, shows)

        loading = min(_python(_NUMERICS) for _ in range(3))
        floors = {"Python": loading, "command": loading}
        floors["app"] = min(app("/?k=3&detection_rate=1&solver=eig", _LAB_DONE) for _ in range(3))
        report.note("Loading the numerics, and the Lab with nothing to do", [loading, floors["app"]], "s")
        for name in sys.argv[1:] or features:
            folder = Path(tempfile.mkdtemp(dir=scratch))
            for case in features[name](folder):
                times = _time(case, folder, app)
                gaps = [
                    times[door] / (times["work"] + floor) for door, floor in floors.items() if door in times
                ]
                shown = ", ".join(f"{door} {figure(seconds)} s" for door, seconds in times.items())
                report.at_most(f"{case.name}: {shown}. The worst gap", float(np.max(gaps)), 2, "×")
                if "release" in times:
                    report.at_most(
                        "The command over the release's", times["command"] / times["release"], 1.1, "×"
                    )
    report.finish()


if __name__ == "__main__":
    main()
