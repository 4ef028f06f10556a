"""Race ASPIRE's `CommonlineLUD` on the same stack, and its ADMM on the same lines.

ASPIRE is GPL-3 and no dependency: it is installed by pip into an environment of its own and run there.
"""

import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median
from typing import Annotated

import mrcfile
import numpy as np
import typer

from benchmarks.report import OUT, Report, data_file, mse_of, timed
from orient_core import Result, Settings, run
from orient_core.data import Array
from orient_core.geometry.registration import mse
from orient_core.pipeline.warmup import warm_up
from orient_core.runtime.cache import StageCache

_REQUIREMENT = "aspire==0.14.3"


def main(
    env: Annotated[Path, typer.Option(help="ASPIRE's environment; made if missing.")] = OUT / "aspire-env",
    limit: Annotated[float, typer.Option(help="Seconds that ASPIRE gets for each race.")] = 900,
    seed: int = 0,
) -> None:
    python = env.absolute() / "bin" / "python"
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", env], check=True)
    subprocess.run([python, "-m", "pip", "install", "--quiet", _REQUIREMENT], check=True, stdout=sys.stderr)
    warm_up()
    report = Report(f"Against {_REQUIREMENT}")
    base = Settings(map=data_file("maps/ribosome_50s.mrc"), snr=1 / 32, seed=seed)
    with tempfile.TemporaryDirectory() as scratch:
        _race_images(report, base.replace(k=500), python, Path(scratch), limit)
        _race_admm(report, base.replace(k=300, solver="sdr-admm"), python, Path(scratch), limit)
    report.finish()


def _race_images(report: Report, settings: Settings, python: Path, folder: Path, limit: float) -> None:
    made = run(settings)
    assert made.stack is not None and made.truth is not None
    mrcfile.write(folder / "stack.mrcs", made.stack.images)

    def orient(watch: bool) -> tuple[Result, float]:
        """The median of five, as one time is so short."""
        runs = [
            timed(lambda: run(images=folder / "stack.mrcs", cache=StageCache(), watch=watch))
            for _ in range(5)
        ]
        return runs[0][0], median(seconds for _, seconds in runs)

    (ours, seconds), (_, unwatched) = orient(True), orient(False)
    assert ours.rotations is not None
    rotations, (detect, solve) = _run_peer(python, folder, made.stack.images, None, limit)
    theirs = mse(rotations, made.truth)
    report.note("50S, K=500, SNR 1/32: ASPIRE's detection and solver", [detect, solve], "s")
    report.note("OrientLab's defaults, from the file to the diagnosis", seconds, "s")
    report.at_least("speed-up", (detect + solve) / seconds, 300, "×")
    report.note("the same with `watch=False`, which scores no pass but the last", unwatched, "s")
    report.note("speed-up", (detect + solve) / unwatched, "×")
    report.at_most("OrientLab's MSE, against ASPIRE's", mse(ours.rotations, made.truth), round(theirs, 4))


def _race_admm(report: Report, settings: Settings, python: Path, folder: Path, limit: float) -> None:
    ours = run(settings)
    assert ours.stack is not None and ours.truth is not None
    seconds = ours.seconds["init"] + ours.seconds["solve"]
    rotations, (_, solve) = _run_peer(python, folder, ours.stack.images, ours.lines, limit)
    report.note("K=300, the same lines, α=2/3: ASPIRE's ADMM, and `sdr-admm`", [solve, seconds], "s")
    report.at_least("speed-up", solve / seconds, 3, "×")
    report.note("MSE of ASPIRE, and of `sdr-admm`", [mse(rotations, ours.truth), mse_of(ours)])


def _run_peer(
    python: Path, folder: Path, images: Array, lines: Array | None, limit: float
) -> tuple[Array, Array]:
    np.savez(folder / "in.npz", images=images, lines=np.empty(0) if lines is None else lines)
    command = [python, "-P", Path(__file__).resolve().with_name("aspire_peer.py")]
    try:
        subprocess.run(command, cwd=folder, check=True, timeout=limit, stdout=sys.stderr)  # type: ignore[arg-type]
    except subprocess.TimeoutExpired:
        sys.exit(f"ASPIRE had not finished after {limit:g} s: raise --limit.")
    with np.load(folder / "out.npz") as answer:
        return answer["rotations"], answer["seconds"]


if __name__ == "__main__":
    typer.run(main)
