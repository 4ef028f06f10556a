"""Likelihood refinement on simulated images: `python -m benchmarks.refinement [SECTION ...]`."""

import tracemalloc
from dataclasses import replace
from functools import partial
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from benchmarks.report import Report, data_file, run_sections, timed
from orient_core import Result, Settings, run
from orient_core.data import Array, DensityMap, Stack
from orient_core.geometry.registration import mse
from orient_core.geometry.resampling import resize
from orient_core.geometry.rotations import random_rotations
from orient_core.imaging.projection import project
from orient_core.io import write_map
from orient_core.pipeline.inputs import load_map, simulate_images, true_rotations
from orient_core.pipeline.warmup import warm_up
from orient_core.refine import refine
from orient_core.refine.placing.grid import PoseGrid
from orient_core.refine.placing.views import even_views
from orient_core.runtime.cache import StageCache
from orient_core.runtime.streams import stream
from orient_core.simulate.molecules import build_map, builtin_maps
from orient_core.volume.projector import Projector
from orient_core.volume.reconstruction import reconstruct
from orient_core.volume.self_rotation import measure_group
from orient_core.volume.spectra import disc, reduce_images

SEEDS = (0, 1, 2)
RIBOSOME = "maps/ribosome_50s.mrc"


def run_seeds(seeds: tuple[int, ...] = SEEDS, **changes: Any) -> list[Result]:
    """The whole pipeline with refinement, from the default solver, with nothing cached."""
    return [run(Settings(seed=seed, refine=True, **changes), cache=StageCache()) for seed in seeds]


def errors(results: list[Result]) -> list[float]:
    return [float(result.mse or 0.0) for result in results]


def ribosome(report: Report) -> None:
    for inverse, limit in ((32, 0.002), (128, 0.008), (256, 0.05)):
        results = run_seeds(map=data_file(RIBOSOME), k=1000, snr=1 / inverse)
        name = f"Ribosome, K=1000, SNR 1/{inverse}"
        report.at_most(f"{name}: MSE", errors(results), limit)
        report.note(f"{name}: Cramér–Rao bound", [result.bound or 0.0 for result in results])
        seconds = [sum(result.seconds.values()) - result.seconds["simulate"] for result in results]
        if inverse > 32:
            report.note(
                f"{name}: MSE of the Bayes estimator given the true map", [bayes_error(r) for r in results]
            )
        if inverse < 256:
            report.at_most(f"{name}: images to map", seconds, 20, "s")


def faintest(report: Report) -> None:
    (result,) = run_seeds((0,), map=data_file(RIBOSOME), k=5000, snr=1 / 512)
    name, registration = "Ribosome, K=5000, SNR 1/512, one seed", result.registration()
    assert registration is not None
    report.note(f"{name}: MSE", registration.mse)
    report.note(f"{name}: MSE of the Bayes estimator given the true map", bayes_error(result))
    report.note(f"{name}: median error", float(np.median(registration.errors_deg)), "°")
    report.note(f"{name}: refinement", result.seconds["refine"], "s")


def bayes_error(result: Result, size: int = 40, count: int = 1000, draws: int = 200) -> float:
    """The MSE of the posterior mean given the true map and noise. On average no estimator does better."""
    assert result.stack is not None and result.density is not None and result.truth is not None
    images, truth, volume = result.stack.images[:count], result.truth[:count], result.density.data
    box = result.stack.box
    spectra = reduce_images(images, box, size)
    scale = (len(volume) / size) ** 3 * (box / len(volume)) ** 2 / spectra.unit
    variance = np.var(images - project(volume, truth, box)) * (box / spectra.unit) ** 2
    precision = np.full(len(disc(size).points), 1 / variance, np.float32)
    search = PoseGrid(
        Projector(resize(volume, size) * scale), precision, size, np.radians(3.5), np.eye(3), even_views
    )
    ones, quantiles = np.ones(count), np.tile((np.arange(draws) + 0.5) / draws, (count, 1))
    found, _ = search.draw(
        spectra.values, np.zeros((count, 1, 2)), np.zeros((count, 1)), ones, ones, quantiles
    )
    left, _, right = np.linalg.svd(np.einsum("kc,kcij->kij", found.weights, found.rotations))
    left[:, :, 2] *= np.linalg.det(left @ right)[:, None]
    return mse(left @ right, truth)


def cropped(density: DensityMap) -> DensityMap:
    """The smallest central cube that holds 99% of the energy above the background."""
    volume, centre = density.data, len(density.data) // 2
    reach = np.abs(np.indices(volume.shape) - centre).max(axis=0)
    energy = np.cumsum(np.bincount(reach.ravel(), np.square(volume - np.median(volume)).ravel()))
    half = min(int(np.searchsorted(energy, 0.99 * energy[-1])), centre - 1)
    kept = slice(centre - half, centre + half + 1)
    return replace(density, data=volume[kept, kept, kept])


def maps(report: Report) -> None:
    names = {name: data_file(f"maps/{name}") for name in ("emd_1832.map", "emd_1883.map")}
    names |= {f"built-in {name}": name for name in builtin_maps() if not measure_group(build_map(name).data)}
    with TemporaryDirectory() as folder:
        for index, (name, source) in enumerate(names.items()):
            report.at_most(
                f"{name}, K=600, SNR 1/32: MSE", errors(run_seeds(map=source, k=600, snr=1 / 32)), 0.02
            )
            whole, path = load_map(source), f"{folder}/{index}.mrc"
            write_map(path, tight := cropped(whole))
            report.at_most(
                f"{name} cropped from {len(whole.data)}³ to {len(tight.data)}³: MSE",
                errors(run_seeds(map=path, k=600, snr=1 / 32)),
                0.02,
            )


def moments(rotations: Array | None) -> Array:
    assert rotations is not None
    return np.linalg.eigvalsh(rotations[:, :, 2].T @ rotations[:, :, 2] / len(rotations))


def preferred(report: Report) -> None:
    results = run_seeds(map=data_file(RIBOSOME), k=600, snr=1 / 16, views="preferred", view_strength=0.7)
    name = "Preferred views, K=600, SNR 1/16"
    report.note(f"{name}: true moments, first seed", moments(results[0].truth).tolist())
    report.at_most(f"{name}: MSE", errors(results), 0.02)
    gaps = [float(np.abs(moments(result.rotations) - moments(result.truth)).max()) for result in results]
    report.at_most(f"{name}: largest error of a moment", gaps, 0.03)


def refine_from(stack: Stack, start: Array, seed: int) -> list[Array]:
    return [iterate.rotations for iterate in refine(stack, start, stream(seed, "refine"))]


def scaling(report: Report) -> None:
    """Refinement and reconstruction alone, from random poses."""
    density, counts, seconds, peaks = load_map(data_file(RIBOSOME)), (2000, 4000, 8000), [], []
    for count in counts:
        stack = simulate_images(density, Settings(k=count, snr=1 / 32), count).stack
        assert stack is not None

        def work(stack: Stack = stack) -> None:
            reconstruct(stack, refine_from(stack, random_rotations(len(stack), stream(0, "start")), 0)[-1])

        tracemalloc.start()
        seconds.append(timed(work)[1])
        peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
        tracemalloc.stop()
    for name, values, unit in (("time", seconds, "s"), ("memory beside the images", peaks, "MB")):
        report.note(f"K=2000, 4000, 8000: {name}", values, unit)
        report.at_most(
            f"Exponent of {name} in K", float(np.polyfit(np.log(counts), np.log(values), 1)[0]), 1.1
        )


def starts(report: Report) -> None:
    """What the common-line start saves over a random one."""
    for inverse in (32, 128):
        rows: dict[str, list[tuple[float, float, float]]] = {"common-line": [], "random": []}
        for seed in SEEDS:
            settings = Settings(map=data_file(RIBOSOME), k=1000, snr=1 / inverse, seed=seed)
            solved, truth = run(settings, cache=StageCache()), true_rotations(settings)
            assert solved.stack is not None and solved.rotations is not None
            for name, start in zip(
                rows, (solved.rotations, random_rotations(1000, stream(seed, "start"))), strict=True
            ):
                rounds, seconds = timed(partial(refine_from, solved.stack, start, seed))
                curve = np.array([mse(rotations, truth) for rotations in (start, *rounds)])
                rows[name].append((float(np.argmax(curve < 0.1)), seconds, curve[-1]))
        for name, values in rows.items():
            means = np.mean(values, axis=0)
            text = f"{means[0]:.1f} rounds to MSE 0.1; {means[1]:.1f} s to the end, at MSE {means[2]:.2g}"
            report.note(f"SNR 1/{inverse}, {name} start, mean of the seeds", text)


if __name__ == "__main__":
    warm_up()
    run_sections("Refinement", (ribosome, maps, preferred, starts, scaling, faintest))
