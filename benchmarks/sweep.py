"""The 6×6 phase diagram from the command line: its time, and the same rows however it is run."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from benchmarks.loopback_cluster import loopback_cluster
from benchmarks.report import ROOT, Report, timed
from orient_core.pipeline.warmup import warm_up
from orient_core.sweep import read_results, sweep_text
from orient_core.sweep.table import TIMES
from orient_ui.tune.draft import draft_of, sweep_of


def start(file: Path, out: Path, *options: str) -> subprocess.Popen[bytes]:
    command = [sys.executable, "-m", "orient_ui", "sweep", str(file), "--out", str(out), *options]
    return subprocess.Popen(command, cwd=ROOT, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


def finish(file: Path, out: Path, *options: str) -> float:
    code, seconds = timed(lambda: start(file, out, *options).wait())
    assert code == 0, f"orientlab sweep {' '.join(options)} ended with {code}"
    return seconds


def lines(out: Path) -> list[str]:
    path = out / "results.csv"
    return path.read_text().split("\n")[1:-1] if path.exists() else []


def figures(out: Path) -> list[tuple[str, dict[str, Any]]]:
    rows, _ = read_results((out / "results.csv").read_bytes())
    return [(row.key, {name: x for name, x in row.figures.items() if name not in TIMES}) for row in rows]


def main() -> None:
    report = Report("Sweeps")
    warm_up(everything=False)
    sweep = sweep_of(draft_of("K against rate"))
    with tempfile.TemporaryDirectory() as name:
        folder, file = Path(name), Path(name, "sweep.toml")
        file.write_text(sweep_text(sweep))
        title = f"6×6 of K against rate, 3 seeds ({len(sweep)} runs)"
        report.at_most(f"{title}, `--workers 2`", finish(file, folder / "two", "--workers", "2"), 20, "s")
        report.at_most(f"{title}, serial, as the page runs it", finish(file, folder / "serial"), 20, "s")
        with loopback_cluster(folder) as cluster:
            seconds = finish(file, folder / "dask", "--scheduler", cluster.address)
        report.note(f"{title}, Dask with two workers on loopback", seconds, "s")

        out = folder / "killed"
        with start(file, out, "--workers", "2") as process:
            while len(lines(out)) < len(sweep) // 2 and process.poll() is None:
                time.sleep(0.05)
            process.kill()
        before = lines(out)
        finish(file, out, "--workers", "2")
        serial = figures(folder / "serial")
        same = len(serial) == len(sweep) and serial == figures(folder / "two") == figures(folder / "dask")
        report.check("Serial, two workers and Dask give the same rows, apart from times", same)
        # A repeated run would have other times, so its line would differ.
        whole = set(before) < set(lines(out)) and len(lines(out)) == len(sweep) and figures(out) == serial
        report.check(f"Killed after {len(before)} runs and resumed: none lost or repeated", whole)
    report.finish()


if __name__ == "__main__":
    main()
