"""Detection rates, and the solvers' kernel."""

import numpy as np

from benchmarks.plain_lud import lud_subgradient
from benchmarks.report import SEEDS, Report, data_file, mse_of, timed
from orient_core import run
from orient_core.pipeline.warmup import warm_up
from orient_core.solvers.pairs import UNSQUARED, Pairs


def main() -> None:
    warm_up()
    report, ribosome = Report("From images to poses"), data_file("maps/ribosome_50s.mrc")

    lines_file, truth = (data_file(f"lines/ribosome_snr32_k500{end}") for end in (".npy", "_truth.star"))
    for solver, limit in (("resync", 0.06), ("resync-norm", 0.02)):
        error = mse_of(run(lines=lines_file, truth=truth, solver=solver))
        report.at_most(f"The authors' lines: MSE of `{solver}`", error, limit)

    def rates(density: str, detector: str) -> list[float]:
        runs = (run(map=density, snr=1 / 32, detector=detector, solver="eig", seed=seed) for seed in SEEDS)
        return [result.detection_rate or 0 for result in runs]

    report.at_least("50S, SNR 1/32, K=500: detection rate of `pca`", rates(ribosome, "pca"), 0.48)
    report.note("the same with `paper` (about 0.37 expected)", rates(ribosome, "paper"))
    report.note("the same on the built-in `ribosome`, with `paper`", rates("ribosome", "paper"))

    results = [run(k=3000, detection_rate=0.1, seed=seed) for seed in SEEDS]
    report.at_most(
        "Synthetic lines, K=3000, rate 0.1: MSE of `resync-bsgd`", list(map(mse_of, results)), 1e-4
    )
    report.at_most("its time", [result.seconds["solve"] for result in results], 1, "s")
    report.at_most("the time of `eig` before it", [result.seconds["init"] for result in results], 1, "s")

    lines = results[0].lines
    rotations = results[0].truth
    assert isinstance(lines, np.ndarray)
    assert lines is not None and rotations is not None
    pairs = Pairs(lines, 360)
    kernel = min(timed(lambda: pairs.sums(rotations, UNSQUARED))[1] for _ in range(10))
    reference = min(timed(lambda: lud_subgradient(lines, rotations, 360))[1] for _ in range(3))
    report.note("One subgradient at K=3000: kernel, NumPy reference", [1e3 * kernel, 1e3 * reference], "ms")
    report.at_least("the kernel's speed-up", reference / kernel, 25, "×")

    report.finish()


if __name__ == "__main__":
    main()
