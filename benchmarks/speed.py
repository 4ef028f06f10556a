"""Whole commands, beside the release where it can run them: `python -m benchmarks.speed [SECTION ...]`."""

import json
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import mrcfile
import numpy as np

from benchmarks.betagal import PARTICLES, RIGHT_DEG, score_files
from benchmarks.commands import RELEASE, Usage, measure, orientlab, release_folder
from benchmarks.particles import write_star
from benchmarks.report import OUT, ROOT, SEEDS, Report, T, data_file, run_sections, timed
from orient_core import Settings
from orient_core.geometry.registration import register
from orient_core.geometry.rotations import random_rotations
from orient_core.io import read_map, read_poses
from orient_core.pipeline.exposing import Exposure
from orient_core.runtime.control import no_tick
from orient_core.runtime.parallel import map_batches, serial_blas

RIBOSOME = "maps/ribosome_50s.mrc"
_LARGE, _PER_STACK = 100_000, 250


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
    report.at_most("Time over that of the release", times["Two threads"] / times["The release"], 0.65, "×")
    report.at_least("Two threads against one", times["One thread"] / times["Two threads"], 1.6, "×")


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


def starting(report: Report) -> None:
    poses = data_file("poses/cryosparc_P12_J24_001_particles.cs")
    commands = {
        "`--version`": (("-m", "orient_ui", "--version"), 0.3),
        "`import orientlab`": (("-c", "import orientlab"), 0.7),
        "`diagnose` of 2,019 poses": (("-m", "orient_ui", "diagnose", poses), 0.7),
    }
    for name, (words, limit) in commands.items():
        folders = ROOT, release_folder(RELEASE)
        ours, before = np.median(
            [[measure([sys.executable, *words], each).seconds for each in folders] for _ in range(5)], axis=0
        )
        report.at_most(f"{name}: {ours:.2f} s over the release's {before:.2f} s", ours / before, limit, "×")


def lines(report: Report) -> None:
    arguments = "run", "--box", 64, "--seed", 40, "--json", "-k"
    ours = orientlab(*arguments, 20_000)
    before = orientlab(*arguments, 20_000, released=RELEASE)
    errors = [json.loads(each.output)["mse"] for each in (ours, before)]
    for name, (own, theirs), limit in (
        ("seconds", (ours.seconds, before.seconds), 0.33),
        ("GB", (ours.gigabytes, before.gigabytes), 0.5),
        ("MSE", errors, 1.1),
    ):
        report.at_most(
            f"20,000 images by lines, {name}: {own:.3g} over the release's {theirs:.3g}",
            own / theirs,
            limit,
            "×",
        )
    most = orientlab(*arguments, 200_000)
    found = f"{most.seconds:.0f} s, {most.gigabytes:.1f} GB, MSE {json.loads(most.output)['mse']:.3g}"
    report.at_most(
        f"200,000 images: {found}. The time over that of 20,000", most.seconds / ours.seconds, 13, "×"
    )


def faint(report: Report) -> None:
    """The paper's hardest case."""
    arguments = (
        "run",
        "--map",
        data_file(RIBOSOME),
        "-k",
        1000,
        "--snr",
        "1/128",
        "--refine",
        "--json",
        "--seed",
    )
    usages = [orientlab(*arguments, seed) for seed in SEEDS]
    report.note("50S, K=1000, SNR 1/128, refined: time", [usage.seconds for usage in usages], "s")
    report.note("MSE", [json.loads(usage.output)["mse"] for usage in usages])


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
    star = large_project()
    truth = np.load(star.with_name("truth.npy"))
    times = {}
    for name, released in (("Today", None), ("The release", RELEASE)):
        with TemporaryDirectory() as out:
            usage = orientlab("run", "--images", star, "--refine", "--out", out, "--json", released=released)
            poses = read_poses(Path(out, "poses.star"))
        places = (image.split("@") for image in poses.image_names() or ())
        rows = [int(Path(stack).stem) * _PER_STACK + int(number) - 1 for number, stack in places]
        errors = register(poses.rotations, truth[rows]).errors_deg
        summary = json.loads(usage.output)
        times[name] = usage.seconds
        found = f"{usage.seconds:.0f} s, {usage.gigabytes:.2f} GB, {summary['resolution']:.1f} Å"
        placed = 100 * float(np.mean(errors < RIGHT_DEG))
        report.at_least(f"{name}, {_LARGE:,} images of 128 pixels: {found}. Within 15°", placed, 98, "%")
    report.at_most("Time over that of the release", times["Today"] / times["The release"], 0.6, "×")


if __name__ == "__main__":
    run_sections("Speed and scale", (starting, betagal, cores, lines, faint, large))
