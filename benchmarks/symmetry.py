"""Symmetric molecules: `python -m benchmarks.symmetry [SECTION ...]`."""

from typing import Any

import numpy as np

from benchmarks.particles import assembly_file, refined, score, true_cycles
from benchmarks.report import SEEDS, Report, data_file, in_workers, run_sections
from orient_core.geometry.symmetry import point_group

GROUPS = ("C2", "C3", "C4", "C7", "D2", "D3", "D7", "T", "O", "I")
_FEW, _FAINT = 100, 0.05


def groups(report: Report) -> None:
    cases: list[tuple[str, str, list[dict[str, Any]]]] = [
        (name, name, [{"map": assembly_file(name, seed)} for seed in SEEDS]) for name in GROUPS
    ]
    cases.append(("GroEL, EMD-1080", "D7", [{"map": data_file("maps/emd_1080.map")}] * 3))
    cases.append(("Ferritin, 4OYN, K=800", "O", [{"map": data_file("models/4OYN.pdb"), "k": 800}] * 3))
    for title, group, maps in cases:
        runs = in_workers(score, [(each | {"seed": seed},) for seed, each in zip(SEEDS, maps, strict=True)])
        verdicts = [f"{run['symmetry']} {run['trust']} {run['coverage']}" for run in runs]
        report.equal(f"{title}: group and verdicts", verdicts, f"{group} reliable even")
        report.at_least(f"{title}: poses within 15°", [run["placed"] for run in runs], 95, "%")


def sides(report: Report) -> None:
    """Rings seen only from the side, where a wrong number of subunits may fit as well as the right one."""
    rings = {
        "GroEL, D7": data_file("maps/emd_1080.map"),
        "`ring`, C7": "ring",
        "Random, C4": assembly_file("C4", 0),
    }
    for title, name in rings.items():
        runs = in_workers(
            score, [({"map": name, "views": "side", "k": 400, "seed": seed},) for seed in range(5)]
        )
        report.note(
            f"{title}, from the side, K=400", ", ".join(f"{run['symmetry']} {run['trust']}" for run in runs)
        )
        wrong = sum(run["trust"] == "reliable" and run["placed"] < 90 for run in runs)
        report.at_most("`reliable` with under 90% within 15°", wrong, 0)


def asymmetric(report: Report) -> None:
    maps = [data_file(f"maps/{name}") for name in ("ribosome_50s.mrc", "emd_1832.map", "emd_1883.map")]
    maps += ["ribosome", "motor", "spiral", *(assembly_file("C1", seed) for seed in range(4))]
    runs = in_workers(score, [({"map": name, "seed": seed, "k": 300},) for name in maps for seed in range(5)])
    invented = sum(run["symmetry"] != "C1" for run in runs)
    report.at_most(f"Groups invented in {len(runs)} runs on {len(maps)} asymmetric maps, K=300", invented, 0)
    for name in ("C4", "D3"):
        runs = in_workers(score, [({"map": assembly_file(name, seed, 1), "seed": seed},) for seed in SEEDS])
        report.equal(f"{name} with one subunit missing: group", [run["symmetry"] for run in runs], "C1")


def reached(name: str, seed: int, count: int, symmetry: str) -> float:
    result = refined(map=name, seed=seed, k=count, snr=_FAINT, symmetry=symmetry)
    fit = result.registration()
    assert fit is not None and result.density is not None
    return true_cycles(result, result.density.data, fit)


def saving(report: Report) -> None:
    """A few images with the group, against as many without it as give the same resolution."""
    for name in ("D7", "O"):
        counts = _FEW * len(point_group(name)) // np.array([3, 1])
        steps = [(_FEW, name), *((int(count), "C1") for count in counts)]
        trials = [(assembly_file(name, seed), seed, *step) for seed in SEEDS for step in steps]
        cycles = np.reshape(in_workers(reached, trials), (len(SEEDS), -1))
        for (count, symmetry), column in zip(steps, cycles.T, strict=True):
            report.note(
                f"{name}, K={count} as {symmetry}: FSC 0.5 with the truth", (220 / column).tolist(), "Å"
            )
        wanted, *without = cycles.mean(axis=0)
        needed = np.exp(np.polyval(np.polyfit(without, np.log(counts), 1), wanted))
        report.note(f"{name}: times as many images without the group", float(needed / _FEW))


if __name__ == "__main__":
    run_sections("Symmetry", (groups, sides, asymmetric, saving))
