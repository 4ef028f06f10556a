"""Runs that are built to fail for one cause: `python -m benchmarks.causes [SECTION ...]`."""

from typing import Any

from benchmarks.report import SEEDS, Report, data_file, in_workers, run_sections
from orient_core import Settings, run
from orient_core.runtime.cache import StageCache

_USUAL = Settings(k=400, box=48, snr=0.3, ctf=True, shift=2, refine=True)
_MAPS = ("maps/emd_1832.map", "maps/emd_1080.map", "maps/emd_1883.map")
_FAULTS: dict[str, dict[str, Any]] = {
    "junk": {"junk": 0.75, "averages": 0, "k": 600, "snr": 0.15},
    "mixture": {"snr": 0.08},
    "symmetry": {"symmetry": "C3"},
    "faint": {"snr": 0.015},
    "few": {"k": 40, "snr": 0.05},
    "lines": {"snr": 0.1, "refine": False},
}
# Files of crowded particles, each with a diameter that has room for a neighbour.
_CROWDS = {"apoferritin": 200, "crowded/neighbours": 380, "crowded/false-trust": 380}
_RANKS = {"failed": 0, "doubtful": 1, "reliable": 2}
# Other seeds than those that the rules were set on.
_SEEDS = range(3, 7)


def _faulty(cause: str, seed: int) -> Settings:
    if cause == "neighbours":
        name, diameter = list(_CROWDS.items())[seed % len(_CROWDS)]
        return Settings(images=data_file(f"{name}/particles.star"), diameter=diameter, refine=True, seed=seed)
    first, second = (data_file(_MAPS[(seed + step) % len(_MAPS)]) for step in (0, 2))
    return _USUAL.replace(**_FAULTS[cause], map=first, mix=second if cause == "mixture" else None, seed=seed)


def _trial(cause: str, seed: int) -> tuple[str | None, bool]:
    """The cause that the run names, and whether its next step gives a better verdict."""
    result = run(_faulty(cause, seed), watch=False)
    assert result.diagnosis and result.diagnosis.next_step
    if result.diagnosis.trust == "reliable":
        return None, False
    after = run(result.settings, **result.diagnosis.next_step.changes, watch=False).diagnosis
    assert after
    return result.diagnosis.cause, _RANKS[str(after.trust)] > _RANKS[str(result.diagnosis.trust)]


def named(report: Report) -> None:
    causes = "neighbours", *_FAULTS
    trials = [(cause, seed) for cause in causes for seed in _SEEDS]
    found = dict(zip(trials, in_workers(_trial, trials), strict=True))
    for cause in causes:
        own = [found[cause, seed] for seed in _SEEDS]
        words = [f"{name}{' (remedied)' * helped}" if name else "solved all the same" for name, helped in own]
        report.note(f"Built to fail by `{cause}`", ", ".join(words))
    failed = {trial: each for trial, each in found.items() if each[0]}
    right = sum(name == cause for (cause, _), (name, _) in failed.items())
    report.at_least(
        f"Of the {len(failed)} that are not `reliable`, those that name it",
        100 * right / len(failed),
        80,
        "%",
    )
    report.note(
        "Those whose next step gives a better verdict",
        100 * sum(each[1] for each in failed.values()) / len(failed),
        "%",
    )


def _seconds(snr: float, seed: int) -> float:
    # The first run loads the kernels.
    run(k=200, box=24, snr=4, shift=1, refine=True)
    return sum(
        run(_USUAL, k=1000, box=64, snr=snr, seed=seed, watch=False, cache=StageCache()).seconds.values()
    )


def hopeless(report: Report) -> None:
    for name, snr in (("Pure noise", 1e-6), ("SNR 0.008", 0.008)):
        times = in_workers(_seconds, [(each, seed) for seed in SEEDS for each in (0.2, snr)])
        ratios = [hard / easy for easy, hard in zip(times[::2], times[1::2], strict=True)]
        report.at_most(f"{name}: time over that of as many images at SNR 0.2", ratios, 3, "×")


if __name__ == "__main__":
    run_sections("Causes", (named, hopeless))
