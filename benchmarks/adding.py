"""Add one micrograph of the β-galactosidase picks to a run of the other four, against a run of all five."""

import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks import betagal
from benchmarks.report import Report, data_file
from orient_core import Result, Settings, run
from orient_core.geometry.registration import register_consensus
from orient_core.geometry.symmetry import point_group
from orient_core.io import read_poses
from orient_core.pipeline.saved_run import save_run
from orient_core.runtime.cache import StageCache

_MICROGRAPHS = [f"_{number:05}_" for number in range(21, 26)]


def split(folder: Path, micrograph: int) -> tuple[Path, Path]:
    """The tables without and with only one micrograph, counted from 0."""
    table = Path(data_file(betagal.PARTICLES))
    lines = table.read_text().replace("@Extract/", f"@{table.parents[1]}/").splitlines(keepends=True)
    name = _MICROGRAPHS[micrograph]
    (folder / "four.star").write_text("".join(line for line in lines if name not in line))
    (folder / "fifth.star").write_text("".join(line for line in lines if name in line or "@" not in line))
    return folder / "four.star", folder / "fifth.star"


def placed(result: Result, micrograph: int) -> float:
    """The per cent of that micrograph's reference particles within 15°, in the frame of all of them."""
    assert result.rotations is not None
    names = result.particles()["image"].tolist()
    rows = betagal.known_rows(names)
    known = read_poses(data_file("betagal/reference_poses.star")).rotations
    errors = register_consensus(result.rotations[rows], known, point_group("D2")).errors_deg
    own = [_MICROGRAPHS[micrograph] in names[row] for row in rows]
    return 100 * float(np.mean(errors[own] < betagal.RIGHT_DEG))


def _timed(settings: Settings) -> tuple[Result, float]:
    began = time.perf_counter()
    result = run(settings, cache=StageCache(), watch=False)
    return result, time.perf_counter() - began


def main() -> None:
    report = Report("Adding a micrograph to a saved run")
    added = []
    seconds = []
    with tempfile.TemporaryDirectory() as scratch:
        saved = Path(scratch, "run.olrun")
        for micrograph in range(len(_MICROGRAPHS)):
            four, fifth = split(Path(scratch), micrograph)
            save_run(saved, run(images=four, refine=True, watch=False))
            result, taken = _timed(Settings(images=str(fifth), onto=str(saved)))
            added.append(placed(result, micrograph))
            seconds.append(taken)
    whole, all_seconds = _timed(Settings(images=data_file(betagal.PARTICLES), refine=True))
    together = [placed(whole, micrograph) for micrograph in range(len(_MICROGRAPHS))]
    report.note("Each micrograph's particles placed, once added", added, "%")
    report.note("The same in a run of all five", together, "%")
    report.at_most("Points lost, on average", float(np.mean(together) - np.mean(added)), 1)
    report.note("Time to add one, and to run all five", [float(np.median(seconds)), all_seconds], "s")
    report.at_most("The longest addition, over the run of all five", max(seconds) / all_seconds, 0.2)
    report.finish()


if __name__ == "__main__":
    main()
