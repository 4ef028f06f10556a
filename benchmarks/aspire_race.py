"""Race three of ASPIRE's methods on the same stack, and its ADMM on the same lines.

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

REQUIREMENT = "aspire==0.14.3"
ENVIRONMENT = OUT / "aspire-env"
_METHODS = {"LUD": "CommonlineLUD", "voting": "CLSyncVoting", "Sync3N": "CLSync3N"}
# Without a graphics card Sync3N loops over all triples of images in Python, which is far too slow for 500.
_ENTRANTS = {100: ("LUD", "voting", "Sync3N"), 500: ("LUD", "voting")}


def main(
    env: Annotated[Path, typer.Option(help="ASPIRE's environment; made if missing.")] = ENVIRONMENT,
    limit: Annotated[float, typer.Option(help="Seconds that ASPIRE gets for each race.")] = 900,
    seed: int = 0,
) -> None:
    python = install_peer(env)
    warm_up()
    report = Report(f"Against {REQUIREMENT}")
    base = Settings(map=data_file("maps/ribosome_50s.mrc"), snr=1 / 32, seed=seed)
    with tempfile.TemporaryDirectory() as scratch:
        for count in _ENTRANTS:
            _race_images(report, base.replace(k=count), python, Path(scratch), limit)
        _race_admm(report, base.replace(k=300, solver="sdr-admm"), python, Path(scratch), limit)
    report.finish()


def install_peer(env: Path) -> Path:
    """Returns its Python."""
    python = env.absolute() / "bin" / "python"
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", env], check=True)
    subprocess.run([python, "-m", "pip", "install", "--quiet", REQUIREMENT], check=True, stdout=sys.stderr)
    return python


def _race_images(report: Report, settings: Settings, python: Path, folder: Path, limit: float) -> None:
    made = run(settings)
    assert made.stack is not None and made.truth is not None
    mrcfile.write(folder / "stack.mrcs", made.stack.images, overwrite=True)

    def orient(watch: bool) -> tuple[Result, float]:
        """The median of five, as one time is so short."""
        runs = [
            timed(lambda: run(images=folder / "stack.mrcs", cache=StageCache(), watch=watch))
            for _ in range(5)
        ]
        return runs[0][0], median(seconds for _, seconds in runs)

    (ours, seconds), (_, unwatched) = orient(True), orient(False)
    assert ours.rotations is not None
    times, errors = [], []
    for name in _ENTRANTS[settings.count]:
        rotations, (detect, solve) = run_peer(python, folder, _METHODS[name], made.stack.images, None, limit)
        times.append(detect + solve)
        errors.append(mse(rotations, made.truth))
        report.note(f"K={settings.count}, ASPIRE's {name}: detection and solver", [detect, solve], "s")
        report.note("its MSE", errors[-1])
    report.note("OrientLab's defaults, from the file to the diagnosis", seconds, "s")
    report.at_least("speed-up over ASPIRE's quickest", min(times) / seconds, 300, "×")
    report.note("the same with `watch=False`, which scores no pass but the last", unwatched, "s")
    report.at_most(
        "OrientLab's MSE, against ASPIRE's best", mse(ours.rotations, made.truth), round(min(errors), 4)
    )


def _race_admm(report: Report, settings: Settings, python: Path, folder: Path, limit: float) -> None:
    ours = run(settings)
    assert ours.stack is not None and ours.truth is not None
    seconds = ours.seconds["init"] + ours.seconds["solve"]
    assert isinstance(ours.lines, np.ndarray)
    rotations, (_, solve) = run_peer(python, folder, _METHODS["LUD"], ours.stack.images, ours.lines, limit)
    report.note("K=300, the same lines, α=2/3: ASPIRE's ADMM, and `sdr-admm`", [solve, seconds], "s")
    report.at_least("speed-up", solve / seconds, 3, "×")
    report.note("MSE of ASPIRE, and of `sdr-admm`", [mse(rotations, ours.truth), mse_of(ours)])


def run_peer(
    python: Path, folder: Path, method: str, images: Array, lines: Array | None, limit: float
) -> tuple[Array, Array]:
    np.savez(folder / "in.npz", images=images, lines=np.empty(0) if lines is None else lines)
    command = [python, "-P", Path(__file__).resolve().with_name("aspire_peer.py"), method]
    try:
        subprocess.run(command, cwd=folder, check=True, timeout=limit, stdout=sys.stderr)  # type: ignore[arg-type]
    except subprocess.TimeoutExpired:
        sys.exit(f"ASPIRE had not finished after {limit:g} s: raise --limit.")
    with np.load(folder / "out.npz") as answer:
        return answer["rotations"], answer["seconds"]


if __name__ == "__main__":
    typer.run(main)
