"""The `robust` solver on synthetic lines, down to the lowest rate it solves."""

from itertools import count

from benchmarks.paper_tables import PAPER
from benchmarks.report import SEEDS, Report, mse_of, run_sections
from orient_core import run
from orient_core.pipeline.warmup import warm_up

_SOLVED, _ROUGHLY_SOLVED = 1e-4, 0.1


def accuracy(report: Report) -> None:
    warm_up()
    best = [min(row["mse"][column] for row in PAPER["synthetic"]["3000"].values()) for column in range(3)]
    for rate, limit in zip((0.5, 0.3, 0.1, 0.05), (*best, 1e-5), strict=True):
        results = [run(k=3000, detection_rate=rate, solver="robust", seed=seed) for seed in SEEDS]
        report.at_most(f"K=3000, rate {rate}: MSE", list(map(mse_of, results)), limit)
    report.at_most(
        "its time with the start", [r.seconds["init"] + r.seconds["solve"] for r in results], 6, "s"
    )

    lowest = 0.05
    for rate in (0.045, 0.04, 0.035, 0.03, 0.025, 0.02):
        errors = [mse_of(run(k=3000, detection_rate=rate, solver="robust", seed=seed)) for seed in SEEDS]
        report.note(f"rate {rate}: MSE", errors)
        if max(errors) > _SOLVED:
            break
        lowest = rate
    report.note(f"The lowest rate with MSE ≤ {_SOLVED:g} on every seed", lowest)


def threshold(report: Report) -> None:
    def solved(k: int, factor: float) -> bool:
        runs = (
            run(k=k, box=16, detection_rate=factor / k**0.5, solver="robust", seed=seed, watch=False)
            for seed in SEEDS
        )
        return all(mse_of(result) < _ROUGHLY_SOLVED for result in runs)

    for k in (400, 1600):
        lowest = next(tenths / 10 for tenths in count(14, 2) if solved(k, tenths / 10))
        report.note(f"K={k}: √K times the lowest rate with MSE < {_ROUGHLY_SOLVED} on every seed", lowest)


if __name__ == "__main__":
    run_sections("The robust solver", (accuracy, threshold))
