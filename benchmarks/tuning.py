"""Search against a grid, and ranking without a truth: `python -m benchmarks.tuning [SECTION ...]`."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.stats import spearmanr

from benchmarks.report import SEEDS, Report, data_file, in_workers, mse_of, run_sections
from orient_core import Settings, run
from orient_core.pipeline.judging import blind_fit
from orient_core.sweep import Study, Sweep, run_sweep
from orient_core.sweep.study import error_of

_STEPS, _DECAYS = (0.003, 3), (0.5, 0.99)
_PROBLEMS: dict[str, dict[str, Any]] = {
    "Synthetic lines at rate 0.3, K=400, 30 passes": {"k": 400, "detection_rate": 0.3, "max_iterations": 30},
    "Images at SNR 1/32, K=400": {"k": 400, "snr": 1 / 32},
}
_METHODS: list[dict[str, Any]] = [
    *(
        {"solver": name}
        for name in ("eig", "ls-pgd", "lud-pgd", "resync", "resync-bsgd", "resync-norm", "robust")
    ),
    {"solver": "resync", "step": 3, "max_iterations": 10},
    {"solver": "resync-bsgd", "max_iterations": 15},
    {"solver": "resync", "denoise": "vdm"},
]
# The largest moment of the views, which is 1/3 for even ones, from which they count as collapsed.
_COLLAPSED = 0.85


def _against_grid(settings: dict[str, Any]) -> tuple[float, float]:
    """The MSE of the search's best trial, and of its confirmed winner, over the grid's best."""
    grid = Sweep(
        settings, {"step": np.geomspace(*_STEPS, 9).tolist(), "decay": np.linspace(*_DECAYS, 9).tolist()}
    )
    best = min(row.figures["mse"] for row in run_sweep(grid))
    study = Study(run_sweep(Sweep(settings, {}, {"trials": 40, "step": _STEPS, "decay": _DECAYS})))
    winner = study.winner()
    assert winner is not None
    return np.exp(error_of(study.finalists()[0].rows)) / best, np.exp(error_of(winner.rows)) / best


def search(report: Report) -> None:
    for name, settings in _PROBLEMS.items():
        found, confirmed = zip(
            *in_workers(_against_grid, [(settings | {"seed": seed},) for seed in SEEDS]), strict=True
        )
        report.at_most(f"{name}: best MSE of 40 trials over that of a 9×9 grid", list(found), 1.5, "×")
        report.note("The same for the winner on fresh seeds", list(confirmed), "×")


def _ranking(data: Settings) -> dict[str, Any]:
    results = [run(data, watch=False, **method) for method in _METHODS]
    errors = np.array(list(map(mse_of, results)))
    scores = {
        "images": np.array([-blind_fit(result) for result in results]),
        # Class averages have lines of their own, which are no common ground.
        "lines": np.array([-blind_fit(replace(result, stack=None)) for result in results[:-1]]),
        "cost": np.array([result.trace[-1].cost for result in results[:-1]]),
    }
    largest = [
        np.linalg.eigvalsh(np.cov(result.rotations[:, :, 2].T))[-1]
        for result in results
        if result.rotations is not None
    ]
    found: dict[str, Any] = {"collapsed": np.array(largest) > _COLLAPSED}
    for name, score in scores.items():
        own = errors[: len(score)]
        found[name] = (
            spearmanr(score, own).statistic,
            own[score.argmin()] / own.min(),
            found["collapsed"][score.argmin()],
        )
    return found


def ranking(report: Report) -> None:
    maps = {
        "ribosome": 1,
        data_file("maps/ribosome_50s.mrc"): 1,
        data_file("maps/emd_1883.map"): 2.5,
        "motor": 1,
    }
    sets = [
        Settings(map=name, k=400, snr=scale / noise, detector="paper", seed=seed)
        for seed, (name, scale) in enumerate(maps.items())
        for noise in (24, 48, 64)
    ]
    found = in_workers(_ranking, [(data,) for data in sets])
    collapses = sum(each["collapsed"].sum() for each in found)
    report.note(
        "Sets, runs, and runs that collapsed", f"{len(sets)}, {len(sets) * len(_METHODS)}, {collapses}"
    )
    for name, title in (
        ("images", "Fit of left-out images"),
        ("lines", "Fit of lines"),
        ("cost", "LUD cost"),
    ):
        ranks, regrets, collapsed = np.array([each[name] for each in found]).T
        report.note(
            f"{title}: rank correlation with the MSE, median and least", [np.median(ranks), ranks.min()]
        )
        report.note(
            f"{title}: MSE of its pick over the best, median and most",
            [np.median(regrets), regrets.max()],
            "×",
        )
        report.note(f"{title}: sets in which it picks a collapse", collapsed.sum())


if __name__ == "__main__":
    run_sections("Tuning", (search, ranking))
