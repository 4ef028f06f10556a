"""Run the sets of some seeds, and report. A run that was cut short goes on, while the engine is unchanged."""

import argparse
import hashlib
from pathlib import Path

import numpy as np

from benchmarks.gauntlet.probabilities import fit_weights, report_claims
from benchmarks.gauntlet.sets import FOLDER, KINDS
from benchmarks.gauntlet.sheet import write_sheet
from benchmarks.gauntlet.trial import SOLVABLE, Outcome, is_solvable, run_trial
from benchmarks.report import ROOT, Report, in_workers
from orient_core.settings.specs import Indices

_SEEDS = {"random": "1065-1150", "clumped": "1083-1124", "faint": "1000-1002"}


def main() -> None:
    parser = argparse.ArgumentParser()
    for kind, seeds in _SEEDS.items():
        parser.add_argument(f"--{kind}", metavar="SEEDS", help=f"{seeds} if no kind of set is named")
    parser.add_argument("--solvable", action="store_true", help="leave out sets that cannot be solved")
    parser.add_argument(
        "--fit", action="store_true", help="also fit the weights that calibrate probabilities"
    )
    asked = parser.parse_args()
    named = {kind: seeds for kind in KINDS if (seeds := getattr(asked, kind))} or _SEEDS
    names = [f"{kind}-{seed}" for kind, seeds in named.items() for seed in Indices("", "").parse(kind, seeds)]
    folder = FOLDER / _engine_digest()
    folder.mkdir(parents=True, exist_ok=True)
    outcomes = list(filter(None, in_workers(_run, [(name, folder, asked.solvable) for name in names])))
    failures = [each for each in outcomes if _is_failure(each)]
    write_sheet(
        folder / "failures.png", [(_describe(each), folder / f"{each['name']}.png") for each in failures]
    )
    print(f"\nThe failures are drawn in {folder.relative_to(ROOT) / 'failures.png'}.\n")
    if asked.fit:
        print(f"The weights that fit these sets best are {fit_weights(outcomes)}.\n")
    _summarise(outcomes)


def _run(name: str, folder: Path, only_solvable: bool) -> Outcome | None:
    if only_solvable and not is_solvable(name):
        return None
    outcome = run_trial(name, folder)
    word = "solved" if outcome["solved"] else "FAILED" if _is_failure(outcome) else "unsolvable"
    print(f"{word:10}", _describe(outcome).replace("\n", " "), flush=True)
    return outcome


def _engine_digest() -> str:
    sources = sorted((ROOT / "orient_core").rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:10]


def _is_failure(outcome: Outcome) -> bool:
    return bool(outcome["wrongly trusted"] or (outcome["ceiling"] >= SOLVABLE and not outcome["solved"]))


def _describe(outcome: Outcome) -> str:
    text = (
        "{name}: {molecule} {symmetry}, {extent:.2f} of {box}, K {count}, SNR {snr}, shift {shift}, "
        "junk {junk}, neighbours {neighbours}, a {preference}.\n"
        "Ceiling {ceiling:.0f}, placed {placed:.0f}, {found} {trust}, lost {lost:.0f}, {seconds:.0f} s"
    ).format(**outcome)
    if outcome["diameter found"]:
        text += f", {outcome['diameter found'] / outcome['diameter']:.2f} diameters"
    return text + ", mixture" * outcome["false mixture"]


def _summarise(outcomes: list[Outcome]) -> None:
    report = Report(f"The gauntlet: {len(outcomes)} sets")
    solvable = [each for each in outcomes if each["ceiling"] >= SOLVABLE]
    for kind in KINDS:
        if some := [each["solved"] for each in solvable if each["name"].startswith(kind)]:
            report.at_least(
                f"Solved, of {len(some)} solvable {kind} sets", 100 * float(np.mean(some)), 88, "%"
            )
    report.at_most("`reliable` with under half placed", sum(each["wrongly trusted"] for each in outcomes), 0)
    tilts = [each["wrong tilt"] for each in outcomes if each["trust"] == "reliable"]
    report.at_most(
        f"A tilt over 10° off, of {len(tilts)} `reliable` runs", 100 * sum(tilts) / max(len(tilts), 1), 5, "%"
    )
    report.at_most("Even views called a preference", sum(each["false preference"] for each in outcomes), 0)
    causes = [each["cause"] for each in outcomes if each["cause"]]
    report.at_most(f"`unknown`, of {len(causes)} causes", causes.count("unknown"), len(causes) // 4)
    report.at_most("False warnings of a mixture", sum(each["false mixture"] for each in outcomes), 2)
    right = [each["trust"] == "reliable" for each in solvable if each["right"]]
    report.at_least(f"`reliable`, of {len(right)} right runs", 100 * sum(right) / max(len(right), 1), 95, "%")
    ratios = [
        each["resolution"] / each["true resolution"]
        for each in outcomes
        if each["trust"] == "reliable" and each["resolution"]
    ]
    near = 100 * sum(abs(ratio - 1) <= 0.15 for ratio in ratios) / max(len(ratios), 1)
    report.at_least(
        "`reliable` runs whose resolution is within 15% of that against the true map", near, 100, "%"
    )
    report.note(
        "Their resolution over that: least, median and most", np.quantile(ratios or [0], [0, 0.5, 1]).tolist()
    )
    report_claims(report, outcomes)
    seconds = np.quantile([each["seconds"] for each in outcomes], [0.5, 1])
    report.note("Processor time of a set: median and longest", seconds.tolist(), "s")
    report.finish()
