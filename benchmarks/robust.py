"""The `robust` solver on synthetic lines, down to the lowest rate it solves."""

from benchmarks.paper_tables import PAPER
from benchmarks.report import SEEDS, Report, mse_of
from orient_core import run
from orient_core.pipeline.warmup import warm_up

_SOLVED = 1e-4


def main() -> None:
    warm_up()
    report = Report("The robust solver")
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
    report.finish()


if __name__ == "__main__":
    main()
