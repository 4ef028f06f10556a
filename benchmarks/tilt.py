"""The tilt decision: `python -m benchmarks.tilt [SECTION ...]`."""

import json
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.clumped_sets import averages_folder
from benchmarks.commands import orientlab
from benchmarks.diagnosis import write_million
from benchmarks.gauntlet.sets import draw_clumps
from benchmarks.relion_jobs import MOLECULES, refined_job
from benchmarks.report import Report, data_file, in_workers, run_sections
from orient_core import run
from orient_core.diagnose import Diagnosis, diagnose_poses
from orient_core.diagnose.impact import Impact
from orient_core.diagnose.wedge import suggest_symmetry
from orient_core.geometry.rotations import random_rotations
from orient_core.io import read_poses
from orient_core.simulate.views import tilt_poses
from orientlab import diagnose

_REAL = {
    "poses/cryosparc_P12_J24_001_particles.cs": "C1",
    "poses/cryosparc_J744/cryosparc_P2_J744_005_particles.cs": "C1",
    "poses/run_it016_data.star": "D2",
}
_FRESH = range(1083, 1123)
_NEAR_TILT_DEG = 10


def _impact(diagnosis: Diagnosis) -> Impact:
    assert diagnosis.impact is not None
    return diagnosis.impact


def _agrees(found: Diagnosis, truth: Diagnosis) -> bool:
    wanted = _impact(truth)
    impact = found.impact
    return bool(
        impact and impact.level == wanted.level and abs(impact.tilt_deg - wanted.tilt_deg) <= _NEAR_TILT_DEG
    )


def _verdict(diagnosis: Diagnosis) -> str:
    impact = diagnosis.impact
    return f"{diagnosis.coverage.symmetry}, " + (
        f"{impact.level}, {impact.tilt_deg}°" if impact else "no answer"
    )


def stage(report: Report) -> None:
    """Real poses, tilted by calculation by 0 to 50° about a random axis."""
    rng = np.random.default_rng(0)
    for name, symmetry in _REAL.items():
        poses = read_poses(data_file(name)).rotations
        level = _impact(diagnose_poses(poses, symmetry)).tilt_deg
        tilts = [*range(0, 51, 5), *rng.uniform(0, 50, 19)]
        found = [diagnose_poses(tilt_poses(poses, tilt, rng.uniform(0, 360)), symmetry) for tilt in tilts]
        read = np.array([each.stage.degrees for each in found], float)
        advised = np.array([_impact(each).tilt_deg for each in found])
        report.at_most(
            f"{Path(name).name}, 30 tilts: worst error of the present one", np.abs(read - tilts).max(), 5, "°"
        )
        report.at_most(f"Worst change of the advice from {level}°", np.abs(advised - level).max(), 5, "°")
    cases = list(product((100, 1000, 10_000), ("C1", "D2", "O"), range(10)))
    sources = [
        diagnose_poses(random_rotations(count, rng), symmetry).stage.source for count, symmetry, _ in cases
    ]
    report.at_least(
        f"{len(cases)} even sets: `unknown`", 100 * sources.count("unknown") / len(cases), 100, "%"
    )


def clumps(report: Report) -> None:
    """A true clump is no wedge."""
    rng = np.random.default_rng(1)
    wedges = [suggest_symmetry(draw_clumps(int(rng.choice([300, 3000])), rng)[:, :, 2]) for _ in range(300)]
    report.at_most("300 clumped sets: taken for a wedge", sum(map(bool, wedges)), 0)


def _from_averages(seed: int) -> tuple[bool, bool]:
    folder = averages_folder(seed)
    symmetry = json.loads((folder / "set.json").read_text())["symmetry"]
    images = str(folder / "class_averages.star")
    found = run(images=images, refine=True, watch=False).diagnosis
    assert found is not None
    poses = np.load(folder / "truth.npz")
    truth = diagnose_poses(poses["rotations"][poses["real"]], symmetry)
    print(f"{seed}: {found.trust}, {_verdict(found)} for the true {_verdict(truth)}", flush=True)
    return found.trust == "reliable", _agrees(found, truth)


def averages(report: Report) -> None:
    reliable, right = np.array(in_workers(_from_averages, [(seed,) for seed in _FRESH])).T
    name = f"{len(_FRESH)} clumped sets from their class averages: `reliable`"
    report.at_least(name, 100 * reliable.mean(), 75, "%")
    report.at_least("Of those: the true impact, and a tilt within 10°", 100 * right[reliable].mean(), 85, "%")


def relion(report: Report) -> None:
    """Each job is given by its folder alone."""
    for symmetry, views in product(MOLECULES, ("even", "top")):
        folder = refined_job(symmetry, views)
        found = diagnose(folder)
        truth = diagnose_poses(np.load(folder.parents[1] / "truth.npy"), symmetry)
        name = f"{views.capitalize()} views: {_verdict(found)} for the true {_verdict(truth)}"
        report.check(name, found.coverage.symmetry == symmetry and _agrees(found, truth))


def million(report: Report) -> None:
    """In processor time, beside the release that read no job and no stage tilt."""
    with TemporaryDirectory() as folder:
        for path, flags in product(write_million(Path(folder)), ((), ("--symmetry", "D2"))):
            words = "diagnose", path, "--json", *flags
            pairs = [(orientlab(*words), orientlab(*words, released="5210db9")) for _ in range(2)]
            ours, before = (
                min(usage.processor_seconds for usage in each) for each in zip(*pairs, strict=True)
            )
            name = f"A million poses, {path.suffix} {' '.join(flags)}: {ours:.1f} s over {before:.1f} s"
            report.at_most(name, ours / before, 1.3)


if __name__ == "__main__":
    run_sections("The tilt decision", (stage, clumps, averages, relion, million))
