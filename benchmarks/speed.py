"""Whole commands, beside the release where it can run them: `python -m benchmarks.speed [SECTION ...]`."""

import json
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any

import mrcfile
import numpy as np

from benchmarks.betagal import PARTICLES, RIGHT_DEG, score_files
from benchmarks.commands import RELEASE, Usage, orientlab
from benchmarks.particles import write_star
from benchmarks.report import OUT, SEEDS, Report, T, data_file, run_sections, timed
from orient_core import Result, Settings, run
from orient_core.geometry.registration import register
from orient_core.geometry.rotations import random_rotations
from orient_core.io import read_map, read_poses
from orient_core.pipeline.exposing import Exposure
from orient_core.pipeline.warmup import warm_up
from orient_core.runtime.cache import StageCache
from orient_core.runtime.control import no_tick
from orient_core.runtime.parallel import map_batches, serial_blas
from orient_ui.lab.plots import molecule_figure

RIBOSOME = "maps/ribosome_50s.mrc"
_LARGE, _PER_STACK = 100_000, 250
_POLL_SECONDS = 0.45


def _refine_betagal(threads: int, released: bool, seed: int) -> tuple[Usage, float, float]:
    with TemporaryDirectory() as out:
        arguments = "--images", data_file(PARTICLES), "--refine", "--seed", seed, "--out", out
        usage = orientlab("run", *arguments, threads=threads, released=RELEASE if released else None)
        return usage, *score_files(Path(out, "poses.star"), Path(out, "map.mrc"))


def _in_turn(runs: dict[str, Callable[[int], T]]) -> dict[str, list[T]]:
    """Each run on each seed, taking turns, so that a slow spell of the machine meets all alike."""
    rounds = [{name: run_one(seed) for name, run_one in runs.items()} for seed in SEEDS]
    return {name: [each[name] for each in rounds] for name in runs}


def betagal(report: Report) -> None:
    times, runs = {}, {"The release": (2, True), "Two threads": (2, False), "One thread": (1, False)}
    for name, found in _in_turn({name: partial(_refine_betagal, *how) for name, how in runs.items()}).items():
        usages, placed, reached = zip(*found, strict=True)
        times[name] = sum(usage.seconds for usage in usages)
        report.note(f"β-galactosidase. {name}: time", [usage.seconds for usage in usages], "s")
        report.at_most(f"{name}: peak memory", [usage.gigabytes for usage in usages], 1, "GB")
        report.note(f"{name}: reference poses within 15°", list(placed), "%")
        report.note(f"{name}: FSC 0.5 with the published map", list(reached), "Å")
    report.at_most("Time over that of the release", times["Two threads"] / times["The release"], 0.8, "×")
    report.at_least("Two threads against one", times["One thread"] / times["Two threads"], 1.7, "×")


def _watch_betagal(draws: bool, seed: int) -> tuple[float, float, float]:
    """Seconds to the first poses, the first round of refinement and the end."""
    latest, firsts, began = [Result(Settings())], dict[str, float](), time.perf_counter()

    def note(result: Result) -> None:
        latest[0] = result
        firsts.setdefault(result.trace[-1].stage if result.trace else "", time.perf_counter() - began)

    with ThreadPoolExecutor() as pool:
        options: dict[str, Any] = {"images": data_file(PARTICLES), "refine": True, "seed": seed}
        running, drawn = pool.submit(run, on_update=note, cache=StageCache(), **options), None
        while wait([running], _POLL_SECONDS).not_done:
            if draws and drawn != (drawn := latest[0].trace[-1:]):
                molecule_figure(latest[0], 0)
        running.result()
    return firsts["init"], firsts["refine"], time.perf_counter() - began


def watching(report: Report) -> None:
    warm_up()
    found = _in_turn({"drawn": partial(_watch_betagal, True), "not": partial(_watch_betagal, False)})
    poses, rounds, ends = zip(*found["drawn"], strict=True)
    report.note("β-galactosidase on a running server: first poses, and their map", list(poses), "s")
    report.note("The first refined poses, and their map", list(rounds), "s")
    report.note("The end, with the molecule redrawn as in the Lab", list(ends), "s")
    report.note("The end, with nothing drawn", [each[-1] for each in found["not"]], "s")


def cores(report: Report) -> None:
    """A virtual machine's second core may be shared, which bounds the gain of any program."""
    matrix = np.ones((400, 400), np.float32)

    def multiply(batch: slice) -> None:
        for _ in range(500):
            matrix @ matrix

    with serial_blas():
        pairs = [
            (timed(lambda: multiply(slice(1)))[1], timed(lambda: map_batches(multiply, 2, 1))[1])
            for _ in range(6)
        ]
    report.note(
        "Two threads against one, for bare matrix products", [2 * one / two for one, two in pairs], "×"
    )


def lines(report: Report) -> None:
    arguments = "run", "--map", data_file(RIBOSOME), "-k", 3000, "--snr", "1/32", "--json", "--seed"
    usages = [orientlab(*arguments, seed) for seed in SEEDS]
    report.note("50S, K=3000, SNR 1/32: time", [usage.seconds for usage in usages], "s")
    report.note("MSE", [json.loads(usage.output)["mse"] for usage in usages])


def adaptive(report: Report) -> None:
    def seconds_to(target: float, settings: Settings) -> float:
        """The median of three runs, as these times are so short."""
        traces = (run(settings, max_iterations=40).trace for _ in range(3))
        return median(
            next((p.seconds for p in trace if p.mse is not None and p.mse <= target), np.inf)
            for trace in traces
        )

    for rate, target in ((0.3, 5e-6), (0.1, 5e-3)):
        data = [Settings(k=3000, detection_rate=rate, seed=seed) for seed in SEEDS]
        ours = [seconds_to(target, each.replace(schedule="adaptive")) for each in data]
        theirs = [seconds_to(target, each.replace(solver="lud-pgd")) for each in data]
        report.note(f"K=3000, rate {rate}: `lud-pgd` to MSE {target:g}", theirs, "s")
        report.note("BSGD with the adaptive schedule", ours, "s")
        report.at_most(
            "Its time over that of `lud-pgd`", [a / b for a, b in zip(ours, theirs, strict=True)], 1
        )


def large_project() -> Path:
    """A RELION project of simulated particles, 6.6 GB, written once. Delete its folder to free the disk."""
    if (star := OUT / "large" / "particles.star").exists():
        return star
    star.parent.mkdir(parents=True, exist_ok=True)
    truth = random_rotations(_LARGE, np.random.default_rng(1))
    exposure = Exposure(read_map(data_file(RIBOSOME)), None, truth, Settings(box=128, ctf=True, shift=4))
    exposure.calibrate(no_tick)

    def write(rows: slice) -> None:
        with mrcfile.new(star.with_name(f"{rows.start // _PER_STACK}.mrcs"), overwrite=True) as file:
            file.set_data(exposure.make(np.arange(rows.start, rows.stop)))

    map_batches(write, _LARGE, _PER_STACK)
    np.save(star.with_name("truth.npy"), truth)
    assert exposure.imaging.ctf is not None
    names = [f"{row % _PER_STACK + 1}@{row // _PER_STACK}.mrcs" for row in range(_LARGE)]
    return write_star(star, names, exposure.imaging.ctf, exposure.imaging.pixel_size)


def large(report: Report) -> None:
    star, times = large_project(), []
    truth = np.load(star.with_name("truth.npy"))
    for count in (_LARGE // 10, _LARGE):
        with TemporaryDirectory() as out:
            usage = orientlab("run", "--images", star, "-k", count, "--refine", "--out", out, "--json")
            poses = read_poses(Path(out, "poses.star"))
        places = (name.split("@") for name in poses.image_names() or ())
        rows = [int(Path(stack).stem) * _PER_STACK + int(number) - 1 for number, stack in places]
        fit, summary = register(poses.rotations, truth[rows]), json.loads(usage.output)
        times.append(usage.seconds)
        report.at_most(
            f"{count:,} images of 128 pixels, SNR 1/16, with CTF and shifts: time", usage.seconds, 300, "s"
        )
        report.at_most("Peak memory", usage.gigabytes, 3, "GB")
        report.at_least("Within 15°", 100 * float(np.mean(fit.errors_deg < RIGHT_DEG)), 98, "%")
        report.note(
            "MSE, trust and resolution", f"{fit.mse:.2g}, {summary['trust']}, {summary['resolution']:.1f} Å"
        )
    report.at_most("Time for ten times the images", times[1] / times[0], 10, "×")


if __name__ == "__main__":
    run_sections("Speed and scale", (betagal, watching, cores, lines, adaptive, large))
