"""The verdict of common lines against the truth, on a simulated grid. The gauntlet judges refined runs.

The levels for lines, in `orient_core.diagnose.verdicts`, were set on `--calibration`. The default grid has
other seeds, and two maps that calibration never saw.
"""

import json
import random
from collections.abc import Iterator
from itertools import pairwise
from typing import Annotated, Any

import typer

from benchmarks.report import OUT, Report, data_file, in_workers
from orient_core import Settings, run

Rows = list[dict[str, Any]]

_BANDS = (0, 0.05, 0.3, 1, 99)
_VIEWS = ["uniform", "uniform", "preferred", "side"]
_VERDICTS = ("reliable", "doubtful", "failed")
_SOLVERS = ("eig", "ls-pgd", "lud-pgd", "resync", "resync-norm", "robust")


def main(
    calibration: Annotated[bool, typer.Option(help="Run the grid that the levels were set on.")] = False,
    lines: Annotated[int, typer.Option(help="Sets of synthetic lines, each solved three ways.")] = 60,
    images: Annotated[int, typer.Option(help="Sets of images, each solved three ways.")] = 160,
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
    OUT.mkdir(exist_ok=True)
    (OUT / f"trust{'-calibration' * calibration}.json").write_text(json.dumps(rows))
    print(_confusion(rows))

    report = Report("The verdict of lines")
    report.at_most("Runs with MSE > 1 that are `reliable`", _count(rows, 1, 99), 0)
    right = sum(_count(rows, 0, 0.05, verdict) for verdict in _VERDICTS)
    report.at_least("Runs with MSE < 0.05 that are", 100 * _count(rows, 0, 0.05) / right, 95, "%")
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


def _count(rows: Rows, low: float, high: float, verdict: str = "reliable") -> int:
    return sum(low <= row["mse"] < high and row["trust"] == verdict for row in rows)


def _confusion(rows: Rows) -> str:
    bands = list(pairwise(_BANDS))
    table = [f"| MSE | {' | '.join(f'from {low}' for low, _ in bands)} |", "|---" * len(_BANDS) + "|"]
    for verdict in _VERDICTS:
        table.append(f"| `{verdict}` | {' | '.join(str(_count(rows, *band, verdict)) for band in bands)} |")
    return "\n".join(table) + "\n"


if __name__ == "__main__":
    typer.run(main)
