"""Runs that are built to fail for one cause: `python -m benchmarks.causes [SECTION ...]`."""

from typing import Any

from benchmarks.report import SEEDS, Report, data_file, in_workers, run_sections
from orient_core import Settings, run
from orient_core.pipeline.inputs import load_map
from orient_core.runtime.cache import StageCache

_USUAL = Settings(k=400, box=48, snr=0.3, ctf=True, shift=2, refine=True)
_MAPS = ("maps/emd_1832.map", "maps/emd_1080.map", "maps/emd_1883.map")
_FAULTS: dict[str, dict[str, Any]] = {
    "neighbours": {"neighbours": 2, "diameter": "wide"},
    "junk": {"junk": 0.75, "averages": 0, "k": 600, "snr": 0.15},
    "mixture": {"mix": "ribosome"},
    "symmetry": {"symmetry": "C3"},
    "faint": {"snr": 0.02},
    "few": {"k": 50},
    "lines": {"snr": 0.1, "refine": False},
}
_RANKS = {"failed": 0, "doubtful": 1, "reliable": 2}


def _trial(cause: str, seed: int) -> tuple[str | None, bool]:
    """The cause that the run names, and whether its next step gives a better verdict."""
    changes: dict[str, Any] = {**_FAULTS[cause], "map": data_file(_MAPS[seed]), "seed": seed}
    if "diameter" in changes:
        changes["diameter"] = round(
            2.4
            * (run(_USUAL.replace(**changes | {"diameter": "auto"}), refine=False, averages=1).diameter or 0)
        )
        changes["diameter"] = min(changes["diameter"], round(1.4 * _width(changes["map"])))
    result = run(_USUAL, **changes, watch=False)
    assert result.diagnosis and result.diagnosis.next_step
    if result.diagnosis.trust == "reliable":
        return None, False
    after = run(result.settings, **result.diagnosis.next_step.changes, watch=False).diagnosis
    assert after
    return result.diagnosis.cause, _RANKS[str(after.trust)] > _RANKS[str(result.diagnosis.trust)]


def _width(name: str) -> float:
    density = load_map(name)
    return len(density.data) * (density.voxel_size or 1)


def named(report: Report) -> None:
    trials = [(cause, seed) for cause in _FAULTS for seed in SEEDS]
    found = dict(zip(trials, in_workers(_trial, trials), strict=True))
    for cause in _FAULTS:
        own = [found[cause, seed] for seed in SEEDS]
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
