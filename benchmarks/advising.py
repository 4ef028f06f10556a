"""The advice on simulated collections with clumped views, even views or no molecule.

`python -m benchmarks.advising FIRST LAST` takes those seeds. Each comes 150 particles at a time.
"""

import json
import sys
import tempfile
import time
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import mrcfile
import numpy as np

from benchmarks.gauntlet.sets import draw_conditions, write_set
from benchmarks.report import OUT, Report, in_workers
from orient_core.collect.follower import Follower
from orient_core.collect.following import opened
from orient_core.diagnose import diagnose_poses
from orient_core.runtime.control import Control

KINDS = ("clumped", "even", "no molecule")
_COUNT = 2400
_BOX = 64
_PER_MICROGRAPH = 150
_SAME_TILT_DEG = 10


def collection(seed: int) -> Path:
    """The gauntlet's clumped conditions. Without a molecule, only the junk of a larger set is kept."""
    folder = OUT / "collections" / str(seed)
    if not (folder / "set.json").exists():
        kind = KINDS[seed % 3]
        given = replace(draw_conditions(f"clumped-{seed}"), box=_BOX, count=_COUNT, clumped=kind == "clumped")
        if kind == "no molecule":
            given = replace(given, count=round(1.2 * _COUNT), junk=0.9, neighbours=0)
        rng = np.random.default_rng([seed, 39])
        write_set(folder, given, rng)
        if kind == "no molecule" and seed % 2:
            with mrcfile.open(folder / "particles.mrcs", "r+") as stack:
                stack.data[:] = rng.standard_normal(stack.data.shape)
    return folder


def trial(seed: int) -> dict[str, Any]:
    folder = collection(seed)
    facts = json.loads((folder / "set.json").read_text())
    truth = np.load(folder / "truth.npz")
    lines = (folder / "particles.star").read_text().splitlines(keepends=True)
    rows = [line for line in lines if "@" in line]
    right, degrees, impact = "stop", 0, None
    if KINDS[seed % 3] == "no molecule":
        rows = np.array(rows)[~truth["real"]].tolist()[:_COUNT]
    else:
        found = diagnose_poses(truth["rotations"][truth["real"]], facts["symmetry"], stage_tilt=0)
        assert found.impact is not None
        right = "tilt" if found.action == "tilt" else "continue"
        degrees, impact = found.impact.tilt_deg, found.impact.level
    table = folder / "growing.star"
    table.write_text("".join(line for line in lines if "@" not in line))
    steps = []
    began = time.process_time()
    with tempfile.TemporaryDirectory() as out, opened(table, Path(out), {}) as store:
        follower = Follower(store, Control())
        for start in range(0, len(rows), _PER_MICROGRAPH):
            with table.open("a") as file:
                file.writelines(rows[start : start + _PER_MICROGRAPH])
            while follower.step():
                store.save()
                status = store.state.status
                if follower.is_behind:
                    continue
                steps.append(
                    (status.particles, time.process_time() - began, status.advice, status.tilt["degrees"])
                )
        searches = [(each.images, each.trust) for each in store.state.searches]
    is_right = [
        advice == right and (right != "tilt" or abs((angle or 0) - degrees) <= _SAME_TILT_DEG)
        for _, _, advice, angle in steps
    ]
    holds = next((step for place, step in enumerate(steps) if all(is_right[place:])), None)
    words = [advice for _, _, advice, _ in steps if advice != "wait"]
    return {
        "seed": seed,
        "set": f"{KINDS[seed % 3]}, {facts['molecule']} {facts['symmetry']}, SNR {facts['snr']}",
        "truth": [right, degrees, impact],
        "final": [*steps[-1][2:], status.symmetry, status.trust, status.impact],
        "holds": holds and [holds[0], round(holds[1], 1)],
        "misled": impact == "severe" and "continue" in words,
        "changes": sum(one != other for one, other in pairwise(words)),
        "searches": searches,
    }


def _told(seed: int) -> dict[str, Any]:
    found = trial(seed)
    print(json.dumps(found), file=sys.stderr, flush=True)
    return found


def main() -> None:
    first, last = map(int, sys.argv[1:3] or (100, 129))
    trials = in_workers(_told, [(seed,) for seed in range(first, last + 1)])
    report = Report(f"The advice on collections {first} to {last}")
    for kind in KINDS:
        own = [bool(each["holds"]) for each in trials if each["set"].startswith(kind)]
        report.note(f"Right in the end: {kind}", f"{sum(own)} of {len(own)}")
    report.at_least(
        "Right in the end", 100 * float(np.mean([bool(each["holds"]) for each in trials])), 90, "%"
    )
    same = [each["final"][0] == each["truth"][0] for each in trials]
    report.note("The same without the test of the angle", 100 * float(np.mean(same)), "%")
    report.note("Still waiting in the end", sum(each["final"][0] == "wait" for each in trials))
    report.at_most("Ever told to continue on severe views", sum(each["misled"] for each in trials), 0)
    report.note("Changes between continue, tilt and stop, in all", sum(each["changes"] for each in trials))
    particles, seconds = np.median([each["holds"] or [np.inf] * 2 for each in trials], axis=0)
    report.at_most("Particles until the right advice holds, median", particles, 1500)
    report.note("Processor time until then, median", seconds, "s")
    report.finish()


if __name__ == "__main__":
    main()
