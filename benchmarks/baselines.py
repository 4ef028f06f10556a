"""Voting, Sync3N and the least-squares SDP against ASPIRE's versions, on the same lines.

Both sides have one thread, and their processor time counts. ASPIRE needs about an hour, so its answers are
kept in benchmarks/out/aspire-answers. Delete that folder on another machine.
"""

import hashlib
import os
import time
from itertools import product
from pathlib import Path
from statistics import median
from typing import Annotated

import numpy as np
import typer

from benchmarks.aspire_race import ENVIRONMENT, REQUIREMENT, install_peer, run_peer
from benchmarks.report import OUT, Report, mse_of
from orient_core import Settings, run
from orient_core.data import Array
from orient_core.geometry.registration import mse
from orient_core.runtime.cache import StageCache

_METHODS = {"voting": "CLSyncVoting", "sync3n": "CLSync3N", "ls-sdp": "CommonlineSDP"}
_COUNTS, _RATES = (100, 300), (0.5, 0.3)


def main(
    env: Annotated[Path, typer.Option(help="ASPIRE's environment; made if missing.")] = ENVIRONMENT,
    limit: Annotated[float, typer.Option(help="Seconds that ASPIRE gets for each run.")] = 7200,
    seed: int = 1,
) -> None:
    python = install_peer(env)
    os.environ.update(ORIENTLAB_THREADS="1", OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    # With CVXPY's usual backend, ASPIRE's SDP needs over 20 GB for 300 images.
    os.environ["CVXPY_DEFAULT_CANON_BACKEND"] = "COO"
    report = Report(f"The baselines against {REQUIREMENT}")
    for count, solver, rate in product(_COUNTS, _METHODS, _RATES):
        settings = Settings(k=count, box=16, detection_rate=rate, solver=solver, seed=seed)
        ours = run(settings, watch=False)
        assert isinstance(ours.lines, np.ndarray) and ours.truth is not None
        rotations, theirs = _peers_answer(python, _METHODS[solver], ours.lines, limit)
        errors = [mse_of(ours), mse(rotations, ours.truth)]
        seconds = median(_processor_seconds(settings, ours.lines) for _ in range(3))
        report.note(f"`{solver}`, K={count}, rate {rate}: our MSE, and ASPIRE's", errors)
        report.at_most("ours over ASPIRE's", errors[0] / errors[1], 1.1, "×")
        report.note("our time, and ASPIRE's", [seconds, theirs], "s")
        if solver != "ls-sdp":
            report.at_least("speed-up", theirs / seconds, 20, "×")
    report.finish()


def _processor_seconds(settings: Settings, lines: Array) -> float:
    """Of a whole run from the lines, with its start and its diagnosis."""
    np.save(path := OUT / "lines.npy", lines)
    began = time.process_time()
    run(lines=path, solver=settings.solver, cache=StageCache(), watch=False)
    return time.process_time() - began


def _peers_answer(python: Path, method: str, lines: Array, limit: float) -> tuple[Array, float]:
    folder = OUT / "aspire-answers" / f"{method}-{hashlib.sha256(lines.tobytes()).hexdigest()[:12]}"
    if not (folder / "out.npz").exists():
        folder.mkdir(parents=True, exist_ok=True)
        run_peer(python, folder, method, np.zeros((len(lines), 16, 16), np.float32), lines, limit)
    with np.load(folder / "out.npz") as answer:
        return answer["rotations"], float(answer["processor_seconds"])


if __name__ == "__main__":
    typer.run(main)
