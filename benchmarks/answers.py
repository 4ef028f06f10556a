"""Impact, tilt and the check of poses: `python -m benchmarks.answers [SECTION ...]`."""

from dataclasses import replace
from itertools import combinations
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy.spatial.transform import Rotation
from scipy.stats import spearmanr

from benchmarks.report import SEEDS, Report, data_file, run_sections, timed
from orient_core import Settings, run
from orient_core.data import Array, DensityMap, Stack
from orient_core.diagnose import Inspection, compare_halves, diagnose_poses, inspect_poses
from orient_core.diagnose.impact import LEVELS, Impact
from orient_core.geometry.resampling import resize
from orient_core.geometry.rotations import random_rotations
from orient_core.imaging.projection import project
from orient_core.io import read_map, read_poses, write_map, write_poses
from orient_core.io.particles import Particles
from orient_core.io.star import Table
from orient_core.pipeline.inputs import simulate_images
from orient_core.simulate.noise import add_noise, noise_deviation
from orient_core.volume.reconstruction import reconstruct

RIBOSOME = "maps/ribosome_50s.mrc"
_STRENGTHS = (0, -3, -30, 1, 2, 3, 4, 6, 8)


def watson(count: int, strength: float, seed: int) -> Array:
    """Poses whose views have the density exp(strength · z²)."""
    rng = np.random.default_rng(seed)
    pool = random_rotations(50 * count, rng)
    weights = np.exp(strength * pool[:, 2, 2] ** 2)
    return pool[rng.choice(len(pool), count, replace=False, p=weights / weights.sum())]


def impact_of(rotations: Array) -> Impact:
    impact = diagnose_poses(rotations).impact
    assert impact is not None
    return impact


def impact(report: Report) -> None:
    for name, strength, wanted in (("Even", 0, "none"), ("Side", -200, "none"), ("exp(8 z²)", 8, "severe")):
        report.equal(
            f"{name} views: impact", [impact_of(watson(2000, strength, s)).level for s in SEEDS], wanted
        )
    truth, found, reached = resize(read_map(data_file(RIBOSOME)).data, 40), [], []
    for strength in _STRENGTHS:
        cycles, scores = [], []
        for seed in SEEDS:
            images = project(truth, poses := watson(1000, strength, seed), 40)
            add_noise(images, noise_deviation(images, 0.1), seed)
            halves = reconstruct(Stack(images), poses).halves
            assert halves is not None
            directional = compare_halves(*halves)
            cycles.append(np.quantile(directional.cycles, 0.02))
            scores.append((directional.cfar, directional.even_cfar))
        found.append(impact_of(poses))
        reached.append(float(np.mean(cycles)))
        cfar, even = np.mean(scores, axis=0)
        text = (
            f"{found[-1].level}, {found[-1].worst_sampling:.2f}; {reached[-1]:.1f} cycles; "
            f"{cfar:.2f} ({even:.2f})"
        )
        report.note(f"exp({strength} z²): impact, worst sampling; worst resolution; cFAR (even)", text)
    ranked = [(LEVELS.index(each.level), cycles) for each, cycles in zip(found, reached, strict=True)]
    wrong = sum((a[0] - b[0]) * (a[1] - b[1]) > 0 for a, b in combinations(ranked, 2))
    report.at_most("Pairs in which the greater impact has the better resolution", wrong, 0)
    report.note(
        "Rank correlation of worst sampling and resolution",
        spearmanr([e.worst_sampling for e in found], reached)[0],
    )


def tilt(report: Report) -> None:
    for count, strength in ((500, 4), (5000, 2.5), (5000, 4), (5000, 8), (5000, 30)):
        gaps = []
        for seed in SEEDS:
            advice = impact_of(watson(count, strength, seed))
            spins = np.random.default_rng(seed).uniform(0, 360, count)
            stage = Rotation.from_euler(
                "ZY", np.column_stack([spins, 0 * spins + advice.tilt_deg]), degrees=True
            )
            again = watson(count, strength, seed + 10) @ stage.as_matrix()
            gaps.append(abs(diagnose_poses(again).coverage.scf - advice.tilt_scf))
        report.at_most(
            f"exp({strength} z²), K={count}, advised {advice.tilt_deg}°: error of the SCF", gaps, 0.03
        )


def write_particles(folder: Path, images: Array, rotations: Array, repeats: int = 1) -> Path:
    """A stack and its table, which lists it under so many names."""
    write_map(folder / "0.mrcs", DensityMap(images, 4.0))
    for copy in range(1, repeats):
        (folder / f"{copy}.mrcs").unlink(missing_ok=True)
        (folder / f"{copy}.mrcs").symlink_to("0.mrcs")
    names = [f"{n + 1}@{copy}.mrcs" for copy in range(repeats) for n in range(len(images))]
    table = Particles(Table("particles").updated({"rlnImageName": names}), None, None, 4.0, images.shape[-1])
    stack = Stack(np.broadcast_to(images[0], (len(names), *images.shape[1:])), 4.0, source=table)
    write_poses(folder / "poses.star", np.tile(rotations, (repeats, 1, 1)), stack)
    return folder / "poses.star"


def _checked(settings: Settings, case: str, folder: Path, repeats: int = 1) -> tuple[Inspection, float]:
    made = simulate_images(read_map(settings.map), settings, settings.count)
    assert made.stack is not None and made.truth is not None
    poses, piled = made.truth.copy(), watson(settings.count, 30, settings.seed)
    if case == "collapse":
        collapsed = run(settings, detector="paper", solver="resync", watch=False).rotations
        assert collapsed is not None
        poses = collapsed
    elif case != "true":
        rows = made.truth_classes == 0 if case == "junk" else np.arange(len(poses)) % 10 < int(case)
        poses[rows] = piled[rows]
    path = write_particles(folder, made.stack.images, poses, repeats)
    return timed(lambda: inspect_poses(read_poses(path), check=True))


def check(report: Report) -> None:
    base = Settings(map=data_file(RIBOSOME), k=600, box=64, snr=0.1, shift=1)
    cases = {
        "True preferred views": (base.replace(views="preferred"), "true", "reliable"),
        "All poses wrong and clustered": (base, "10", "not reliable"),
        "A solver's collapse": (base.replace(snr=0.04, shift=0), "collapse", "not reliable"),
        "30% misassigned to one view": (base, "3", "misassigned"),
        "30% junk in one view": (base.replace(junk=0.3), "junk", "junk"),
    }
    with TemporaryDirectory() as folder:
        for name, (settings, case, wanted) in cases.items():
            found = [
                _checked(replace(settings, seed=seed), case, Path(folder))[0].diagnosis for seed in SEEDS
            ]
            words = ["reliable" if each.trust == "reliable" else "not reliable" for each in found]
            report.equal(name, words if "reliable" in wanted else [each.pile for each in found], wanted)
        seconds = _checked(base.replace(k=1000, box=256, snr=0.01), "true", Path(folder), 500)[1]
        report.at_most("500,000 images of 256 pixels: time", seconds, 30, "s")
    real, seconds = timed(
        lambda: inspect_poses(read_poses(data_file("betagal/reference_poses.star")), "D2", check=True)
    )
    report.equal("β-galactosidase, RELION's poses, D2", [real.diagnosis.trust], "reliable")
    report.at_most("β-galactosidase: time", seconds, 30, "s")


if __name__ == "__main__":
    run_sections("Answers on views", (impact, tilt, check))
