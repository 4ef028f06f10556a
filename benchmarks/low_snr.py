"""The paper's remedies for low SNR, with the default detector."""

from benchmarks.report import SEEDS, Report, data_file, mse_of
from orient_core import Settings, run
from orient_core.pipeline.warmup import warm_up


def main() -> None:
    warm_up()
    report = Report("The norm constraint and class averaging")
    base = Settings(map=data_file("maps/ribosome_50s.mrc"), k=3000, solver="resync-norm")
    for inverse, limit in ((16, 0.0062), (32, 0.018), (64, 0.25)):
        errors, free_errors, ratios = [], [], []
        for seed in SEEDS:
            bound, free = (
                run(base, snr=1 / inverse, seed=seed, solver=name) for name in (base.solver, "resync")
            )
            errors.append(mse_of(bound))
            free_errors.append(mse_of(free))
            ratios.append(bound.seconds["solve"] / free.seconds["solve"])
        report.at_most(f"50S, K=3000, SNR 1/{inverse}: MSE of `resync-norm`", errors, limit)
        report.note("MSE of `resync`", free_errors)
        report.at_most("time of `resync-norm` over that of `resync`", ratios, 1.3, "×")

    results = [run(base, snr=1 / 128, denoise="vdm", seed=seed) for seed in SEEDS]
    report.at_most("SNR 1/128 with `vdm`: MSE of `resync-norm`", list(map(mse_of, results)), 0.72)
    report.at_most("denoising", [result.seconds["denoise"] for result in results], 60, "s")

    errors = [mse_of(run(base, k=300, snr=1 / 32, solver="sdr-admm", seed=seed)) for seed in SEEDS]
    report.at_most("K=300, SNR 1/32: MSE of `sdr-admm`", errors, 0.15)
    report.finish()


if __name__ == "__main__":
    main()
