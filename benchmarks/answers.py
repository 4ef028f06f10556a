"""Impact, tilt and the check of poses: `python -m benchmarks.answers [SECTION ...]`."""

from dataclasses import replace
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy.stats import spearmanr

from benchmarks.report import SEEDS, Report, data_file, run_sections, timed
from orient_core import Settings, run
from orient_core.data import Array, DensityMap, Stack
from orient_core.diagnose import Diagnosis, Inspection, compare_halves, diagnose_poses, inspect_poses
from orient_core.diagnose.impact import LEVELS, Impact
from orient_core.geometry.resampling import resize
from orient_core.geometry.rotations import random_rotations
from orient_core.geometry.symmetry import IDENTITY
from orient_core.imaging.fsc import ShellCorrelation
from orient_core.imaging.projection import project
from orient_core.io import read_map, read_poses, write_map, write_poses
from orient_core.io.metadata import Metadata
from orient_core.io.star import Table
from orient_core.pipeline.inputs import simulate_images
from orient_core.simulate.noise import add_noise, noise_deviation
from orient_core.simulate.views import tilt_poses
from orient_core.volume.reconstruction import reconstruct

RIBOSOME = "maps/ribosome_50s.mrc"
_MOLECULES = (RIBOSOME, "maps/emd_1883.map", "maps/emd_1066.map.gz")
# The number of clumps, and how tightly the views gather in each. A negative strength gives side views.
_PREFERENCES = (
    *((1, strength) for strength in (0, -30, 1.5, 2.5, 3.5, 5, 8)),
    *((2, strength) for strength in (1.5, 3, 5, 10)),
    *((4, strength) for strength in (2, 5, 12, 40)),
)
_MOST_SIMULATED = 15_000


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


def clumped(count: int, strength: float, clumps: int, seed: int) -> Array:
    """Poses whose views gather about this many random axes. The axes depend only on their number."""
    rng = np.random.default_rng(seed)
    axes = random_rotations(clumps, np.random.default_rng(100 + clumps))[:, :, 2]
    pool = random_rotations(60 * count, rng)
    weights = np.exp(strength * (pool[:, :, 2] @ axes.T) ** 2).sum(axis=1)
    return pool[rng.choice(len(pool), count, replace=False, p=weights / weights.sum())]


def _against_truth(truth: Array, poses: Array, deviation: float, seed: int) -> tuple[Array, Diagnosis]:
    """The cycles up to which the map has an FSC of 0.5 with the truth in each cone, and its diagnosis."""
    images = project(truth, poses, len(truth))
    add_noise(images, deviation, seed)
    found = reconstruct(Stack(images), poses)
    assert found.halves is not None
    curves = compare_halves(found.density, DensityMap(truth)).curves
    cycles = np.array([ShellCorrelation(curve).crossing(0.5) or len(curve) for curve in curves])
    return cycles, diagnose_poses(poses).with_views(poses[:, :, 2], IDENTITY, compare_halves(*found.halves))


def _molecule(name: str, snr: float) -> tuple[Array, float]:
    truth = resize(read_map(data_file(name)).data, 40)
    return truth, noise_deviation(project(truth, watson(200, 0, 0), 40), snr)


def impact(report: Report) -> None:
    for name, power, wanted in (("Even", 0, "none"), ("Side", -200, "none"), ("exp(8 z²)", 8, "severe")):
        levels = [impact_of(watson(2000, power, seed)).level for seed in SEEDS]
        report.equal(f"{name} views: impact", levels, wanted)
    harms: dict[str, list[tuple[int, float]]] = {"one clump": [], "several clumps": []}
    for name, seed in product(_MOLECULES, SEEDS):
        truth, deviation = _molecule(name, 0.07)
        even = np.quantile(_against_truth(truth, watson(1000, 0, seed + 20), deviation, seed + 20)[0], 0.02)
        for clumps, strength in _PREFERENCES:
            cycles, found = _against_truth(truth, clumped(1000, strength, clumps, seed), deviation, seed)
            assert found.impact is not None
            harm = 100 * float(1 - np.quantile(cycles, 0.02) / even)
            harms["one clump" if clumps == 1 else "several clumps"].append(
                (LEVELS.index(found.impact.level), harm)
            )
    for kind, pairs in harms.items():
        medians = []
        for rank, level in enumerate(LEVELS):
            lost = np.quantile(own := [harm for each, harm in pairs if each == rank], [0, 0.5, 1]).tolist()
            medians.append(lost[1])
            report.note(
                f"{kind}, {len(own)} sets with `{level}`: detail lost; least, median, most", lost, "%"
            )
        report.at_least(
            f"{kind}: least rise of the median from level to level", min(np.diff(medians)), 0, "%"
        )
        report.note(f"{kind}: rank correlation of impact and loss", spearmanr(*zip(*pairs, strict=True))[0])


def more(report: Report) -> None:
    """Add as many particles as advised, and measure the worst direction against the truth."""
    ratios: dict[str, list[float]] = {"untilted": [], "tilted": []}
    for name, seed, (clumps, strength) in product(_MOLECULES, SEEDS, ((1, 2.5), (1, 4), (2, 5), (3, 10))):
        truth, deviation = _molecule(name, 0.03)
        poses = clumped(500, strength, clumps, seed)
        today, found = _against_truth(truth, poses, deviation, seed)
        assert found.impact is not None
        plans = {
            "untilted": (found.impact.more_untilted, 0),
            "tilted": (found.impact.more_tilted, found.impact.tilt_deg),
        }
        for kind, (count, tilt_deg) in plans.items():
            if count and count <= _MOST_SIMULATED:
                new = tilted(clumped(count, strength, clumps, seed + 10), tilt_deg, seed)
                after = _against_truth(truth, np.concatenate([poses, new]), deviation, seed)[0]
                ratios[kind].append(float(np.quantile(after, 0.02) / np.quantile(today, 0.98)))
    for kind, found_ratios in ratios.items():
        name = f"{len(found_ratios)} sets, {kind}: worst detail over the earlier best; least, median, most"
        report.note(name, np.quantile(found_ratios, [0, 0.5, 1]).tolist())


def tilted(poses: Array, tilt_deg: float, seed: int) -> Array:
    """As a tilted stage shows particles that lie at any angle to its axis."""
    return tilt_poses(poses, tilt_deg, np.random.default_rng(seed).uniform(0, 360))


def tilt(report: Report) -> None:
    for count, strength in ((500, 4), (5000, 2.5), (5000, 4), (5000, 8), (5000, 30)):
        gaps = []
        for seed in SEEDS:
            advice = impact_of(watson(count, strength, seed))
            again = tilted(watson(count, strength, seed + 10), advice.tilt_deg, seed)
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
    table = Metadata(Table("particles").updated({"rlnImageName": names}), None, None, 4.0, images.shape[-1])
    stack = Stack(np.broadcast_to(images[0], (len(names), *images.shape[1:])), 4.0, metadata=table)
    write_poses(folder / "poses.star", np.tile(rotations, (repeats, 1, 1)), stack)
    return folder / "poses.star"


def _checked(settings: Settings, case: str, folder: Path, repeats: int = 1) -> tuple[Inspection, float]:
    made = simulate_images(read_map(settings.map), settings, settings.count)
    assert made.stack is not None and made.table.truth is not None
    poses, piled = made.table.truth.copy(), watson(settings.count, 30, settings.seed)
    if case == "collapse":
        collapsed = run(settings, detector="paper", solver="resync", watch=False).rotations
        assert collapsed is not None
        poses = collapsed
    elif case != "true":
        rows = made.table.species == 0 if case == "junk" else np.arange(len(poses)) % 10 < int(case)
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
    run_sections("Answers on views", (impact, more, tilt, check))
