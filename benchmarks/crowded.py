"""Crowded fields, real and simulated: `python -m benchmarks.crowded [SECTION ...]`."""

from typing import Any

import numpy as np

from benchmarks import apoferritin as ferritin
from benchmarks.particles import RIGHT_DEG, refined
from benchmarks.report import OUT, SEEDS, Report, data_file, in_workers, run_sections
from orient_core.geometry.registration import register_consensus
from orient_core.geometry.symmetry import point_group
from orient_core.storage.folder import write_run

_GROUPS = {"neighbours": "D7", "junk": "D7", "false-trust": "C1"}


def _simulated(name: str, seed: int) -> dict[str, Any]:
    files = {
        key: data_file(f"crowded/{name}/{file}.star")
        for key, file in (("images", "particles"), ("truth", "truth"))
    }
    result = refined(**files, seed=seed)
    assert result.scorer and result.rotations is not None
    rows = result.scorer.rows(1)
    fit = register_consensus(
        result.rotations[rows], result.scorer.rotations[rows], point_group(_GROUPS[name])
    )
    return result.summary() | {"placed": 100 * float(np.mean(fit.errors_deg < RIGHT_DEG))}


def simulated(report: Report) -> None:
    runs = iter(in_workers(_simulated, [(name, seed) for name in _GROUPS for seed in SEEDS]))
    for name, group in _GROUPS.items():
        own = [next(runs) for _ in SEEDS]
        report.equal(
            f"{name}: group and trust",
            [f"{run['symmetry']} {run['trust']}" for run in own],
            f"{group} reliable",
        )
        report.at_least(f"{name}: placed", [run["placed"] for run in own], 90 if group == "C1" else 95, "%")
        if name == "junk":
            report.equal(f"{name}: coverage", [run["coverage"] for run in own], "even")


def _apoferritin(changes: dict[str, Any]) -> dict[str, Any]:
    result = refined(images=data_file(ferritin.PARTICLES), **changes)
    assert result.reconstruction
    return result.summary() | {"score": ferritin.score(result.reconstruction.density)}


def apoferritin(report: Report) -> None:
    cases: dict[str, list[dict[str, Any]]] = {
        "Apoferritin": [{"seed": seed} for seed in SEEDS],
        "With `--symmetry O`": [{"seed": seed, "symmetry": "O"} for seed in SEEDS],
        "With O, and diameters of 120 and 160 Å": [
            {"diameter": each, "symmetry": "O"} for each in (120, 160)
        ],
    }
    runs = iter(in_workers(_apoferritin, [(each,) for changes in cases.values() for each in changes]))
    for name, changes in cases.items():
        own = [next(runs) for _ in changes]
        report.equal(f"{name}: group", [run["symmetry"] for run in own], "O")
        report.note("Trust", ", ".join(run["trust"] for run in own))
        report.at_least("Mean FSC with 4OYN from 14 to 8.7 Å", [run["score"] for run in own], 0.55)
        report.note("Diameter", [run["diameter"] for run in own], "Å")
        report.note("Time on one core", [sum(run["seconds"].values()) for run in own], "s")


def trpv1(report: Report) -> None:
    """There are no poses to score by, so the maps are written to benchmarks/out to be looked at."""
    for name, found in zip(("auto", "C4"), in_workers(_trpv1, [("auto",), ("C4",)]), strict=True):
        text = "{symmetry}, {trust}, cause {cause}".format(**found)
        report.note(
            f"TRPV1 with `--symmetry {name}`", f"{text}, {sum(found['seconds'].values()):.0f} s on one core"
        )


def _trpv1(symmetry: str) -> dict[str, Any]:
    result = refined(images=data_file("trpv1/particles.star"), symmetry=symmetry)
    write_run(OUT / f"trpv1-{symmetry}", result)
    return result.summary()


if __name__ == "__main__":
    run_sections("Crowded fields", (simulated, apoferritin, trpv1))
