"""The confusion tables of `trust` against the truth, on a simulated grid.

The levels for lines, in `orient_core.diagnose.trust`, were set on `--calibration`. The default grid has
other seeds, and two maps that calibration never saw.
"""

import json
import random
from collections.abc import Iterator
from itertools import pairwise
from typing import Annotated, Any

import numpy as np
import typer

from benchmarks.particles import score
from benchmarks.report import OUT, SEEDS, Report, data_file, in_workers
from orient_core import Settings, run

Rows = list[dict[str, Any]]

_BANDS, _PLACED = (0, 0.05, 0.3, 1, 99), (0, 50, 75, 90, 101)
_VIEWS = ["uniform", "uniform", "preferred", "side"]
_VERDICTS = ("reliable", "doubtful", "failed")
_SOLVERS = ("eig", "ls-pgd", "lud-pgd", "resync", "resync-norm", "robust")


def main(
    calibration: Annotated[bool, typer.Option(help="Run the grid that the levels were set on.")] = False,
    lines: Annotated[int, typer.Option(help="Sets of synthetic lines, each solved three ways.")] = 60,
    images: Annotated[int, typer.Option(help="Sets of images, each solved three ways.")] = 160,
    refined: Annotated[int, typer.Option(help="Sets of images that are refined.")] = 48,
) -> None:
    maps = [
        "ribosome",
        "motor",
        "spiral",
        "ring",
        data_file("maps/ribosome_50s.mrc"),
        data_file("maps/emd_1832.map"),
    ]
    unseen = [] if calibration else [data_file("maps/emd_1883.map"), data_file("maps/emd_1080.map")]
    first_seed = 0 if calibration else 10_000
    rows = in_workers(_solve, [(each,) for each in _grid(maps + unseen, first_seed, lines, images)])
    realistic = _realistic(maps + unseen + ["tetramer", "cage"], first_seed, refined)
    runs = in_workers(score, [(each,) for each in realistic])
    OUT.mkdir(exist_ok=True)
    (OUT / f"trust{'-calibration' * calibration}.json").write_text(json.dumps([rows, runs]))
    print(_confusion("Lines alone, by MSE", rows, "mse", _BANDS))
    print(_confusion("Refined, by % placed", runs, "placed", _PLACED))

    report = Report("Trust")
    report.at_most("Lines alone: runs with MSE > 1 that are `reliable`", _count(rows, "mse", 1, 99), 0)
    report.at_least("Lines alone: runs with MSE < 0.05 that are", _share(rows, "mse", 0, 0.05), 95, "%")
    report.at_most("Refined: runs with under half placed that are", _count(runs, "placed", 0, 50), 0)
    report.at_least("Refined: runs with 90% placed that are", _share(runs, "placed", 90, 101), 95, "%")
    claims = np.array([claim for run in runs if run["trust"] != "failed" for claim in run["claims"]]).reshape(
        -1, 2
    )
    for low, high in pairwise((0, 0.5, 0.9, 0.99, 1.01)):
        some = claims[(low <= claims[:, 0]) & (claims[:, 0] < high)]
        name = f"Kept images with a probability from {low} to {min(high, 1)}: claimed, and right"
        report.note(name, list(100 * some.sum(axis=0) / max(len(some), 1)), "%")
    for name, changes in (("Pure noise", {"snr": 1e-6}), ("Pure junk", {"junk": 1})) if refined else ():
        runs = in_workers(score, [(changes | {"k": 200, "seed": seed},) for seed in SEEDS])
        report.equal(name, [run["trust"] for run in runs], "failed")
    report.finish()


def _solve(settings: Settings) -> dict[str, Any]:
    return run(settings, watch=False).summary()


def _grid(maps: list[str], first_seed: int, lines: int, images: int) -> Iterator[Settings]:
    """Random points of the full product. A box of 65 at four times the SNR is as hard as one of 129."""
    for index in range(lines + images):
        pick = random.Random(first_seed + index).choice
        base = Settings(map=maps[index % len(maps)], box=65, seed=first_seed + index, views=pick(_VIEWS))
        if index < lines:
            rate = pick([0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.5, 0.9])
            base = base.replace(map=maps[0], detection_rate=rate, k=pick([20, 50, 100, 300, 600]))
        else:
            extra: dict[str, Any] = pick([{}] * 7 + [{"detector": "paper"}, {"denoise": "vdm"}, {"shift": 2}])
            snr = 4 / pick([0.25, 4, 8, 16, 16, 32, 32, 64, 128, 256])
            base = base.replace(snr=snr, k=pick([20, 50, 100, 200, 400]), **extra)
        first = pick(_SOLVERS)
        for solver in (base.solver, first, pick([name for name in _SOLVERS if name != first])):
            yield base.replace(solver=solver)


def _realistic(maps: list[str], first_seed: int, count: int) -> Iterator[dict[str, Any]]:
    choices: dict[str, list[Any]] = {
        "views": _VIEWS,
        "snr": [0.4, 0.2, 0.1, 0.1, 0.05, 0.02],
        "k": [100, 250, 400],
        "ctf": [True, True, False],
        "junk": [0, 0.1, 0.25],
        "neighbours": [0, 0, 2],
        "noise": ["white", "coloured"],
    }
    for index in range(count):
        pick = random.Random(first_seed + index).choice
        picked = {name: pick(values) for name, values in choices.items()}
        yield picked | {"map": maps[index % len(maps)], "seed": first_seed + index}


def _count(rows: Rows, key: str, low: float, high: float, verdict: str = "reliable") -> int:
    return sum(low <= row[key] < high and row["trust"] == verdict for row in rows)


def _share(rows: Rows, key: str, low: float, high: float) -> float:
    return 100 * _count(rows, key, low, high) / max(sum(low <= row[key] < high for row in rows), 1)


def _confusion(title: str, rows: Rows, key: str, edges: tuple[float, ...]) -> str:
    bands = list(pairwise(edges))
    table = [f"| {title} | {' | '.join(f'from {low}' for low, _ in bands)} |", "|---" * len(edges) + "|"]
    for verdict in _VERDICTS:
        table.append(
            f"| `{verdict}` | {' | '.join(str(_count(rows, key, *band, verdict)) for band in bands)} |"
        )
    return "\n".join(table) + "\n"


if __name__ == "__main__":
    typer.run(main)
