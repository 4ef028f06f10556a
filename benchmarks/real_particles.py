"""Real particles, junk and mixtures: `python -m benchmarks.real_particles [SECTION ...]`."""

import json
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from benchmarks import betagal as picks
from benchmarks.particles import refined, score
from benchmarks.report import SEEDS, Report, data_file, in_workers, run_sections
from orient_core import Result
from orient_core.imaging.fsc import correlate_shells
from orient_core.io import read_map
from orient_core.storage.folder import write_run

RIBOSOME = "maps/ribosome_50s.mrc"


def _betagal(seed: int) -> dict[str, Any]:
    result = refined(images=data_file(picks.PARTICLES), seed=seed)
    assert result.stack and result.sorting and result.rotations is not None
    assert result.reconstruction
    names = result.stack.metadata.image_names()
    placed, reached = picks.score(names, result.rotations, result.reconstruction.density)
    kept = 100 * np.mean(result.sorting.classes[picks.known_rows(names)] > 0)
    return result.summary() | {
        "placed": placed,
        "kept": kept,
        "reached": reached,
        "relion": _agreement_with_relion(result),
    }


def _agreement_with_relion(result: Result) -> float:
    """The mean FSC, to half of Nyquist, between our map and RELION's from the poses that we keep."""
    assert result.stack and result.reconstruction and result.rotations is not None
    with TemporaryDirectory() as folder:
        write_run(folder, result)
        picks.copy_for_relion(Path(folder, "selected.star"), Path(folder))
        command = ["relion_reconstruct", "--i", "copy.star", "--o", "relion.mrc", "--sym", "D2", "--ctf"]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        curve = correlate_shells(result.reconstruction.density.data, read_map(f"{folder}/relion.mrc").data)
    return float(np.mean(curve.values[1 : len(curve.values) // 2]))


def betagal(report: Report) -> None:
    runs = in_workers(_betagal, [(seed,) for seed in SEEDS])

    def column(name: str) -> list[Any]:
        return [run[name] for run in runs]

    report.equal("β-galactosidase: group", column("symmetry"), "D2")
    report.equal("Trust", column("trust"), "reliable")
    report.at_least("Reference poses within 15°", column("placed"), 95, "%")
    report.at_least("Reference particles kept", column("kept"), 90, "%")
    report.note("All picks set aside", [100 * share for share in column("junk")], "%")
    report.at_most("FSC 0.5 with the published map", column("reached"), 10, "Å")
    report.note("Claimed resolution", column("resolution"), "Å")
    report.at_most("Gap between the two", [abs(run["reached"] - run["resolution"]) for run in runs], 2.5, "Å")
    report.at_least("Mean FSC with `relion_reconstruct --sym D2`", column("relion"), 0.95)
    report.note("Seconds on one core", [sum(times.values()) for times in column("seconds")], "s")


def _seeds(**changes: Any) -> list[dict[str, Any]]:
    return in_workers(score, [(changes | {"seed": seed},) for seed in SEEDS])


def junk(report: Report) -> None:
    runs = _seeds(map=data_file(RIBOSOME), k=1000, box=96, snr=0.05, junk=0.2, neighbours=2)
    name = "50S, K=1000, SNR 0.05, 20% junk, two neighbours"
    report.at_least(f"{name}: junk caught", [run["caught"] for run in runs], 80, "%")
    report.at_most(f"{name}: particles lost", [run["lost"] for run in runs], 5, "%")
    report.equal(f"{name}: trust", [run["trust"] for run in runs], "reliable")


def faint(report: Report) -> None:
    runs = _seeds(map=data_file("maps/emd_1883.map"), k=2000, box=96, snr=0.02, junk=0.3, noise="coloured")
    name = "EMD-1883, K=2000, SNR 0.02, 30% junk, coloured noise"
    report.at_least(f"{name}: placed", [run["placed"] for run in runs], 75, "%")
    report.note(f"{name}: trust", ", ".join(run["trust"] for run in runs))


def _separated(seed: int) -> float:
    """The share of the 60S and 80S averages that are in the class where most of their kind are."""
    sorting = refined(images=data_file("stacks/mixture_2D.mrcs"), classes=2, seed=seed).sorting
    assert sorting is not None
    labels = json.loads(Path(data_file("stacks/mixture_2D_labels.json")).read_text())
    small, large = (sorting.classes[labels[name]] for name in ("60S", "80S"))
    right = max(np.sum(small == one) + np.sum(large == 3 - one) for one in (1, 2))
    return float(100 * right / (len(small) + len(large)))


def mixtures(report: Report) -> None:
    runs = _seeds(map=data_file(RIBOSOME), mix=data_file("maps/emd_1832.map"), k=2000, classes=2)
    name = "50S with EMD-1832, K=2000, SNR 0.1"
    report.at_least(f"{name}: in the right class", [run["sorted"] for run in runs], 90, "%")
    report.at_least(
        f"{name}: placed, of the worse species", [min(run["each placed"]) for run in runs], 85, "%"
    )
    shares = in_workers(_separated, [(seed,) for seed in SEEDS])
    report.at_least("Real 60S and 80S averages separated, two classes", shares, 85, "%")


if __name__ == "__main__":
    run_sections("Real particles", (betagal, junk, faint, mixtures))
