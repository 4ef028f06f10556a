"""What every benchmark shares: the test data, the hardware line, and a Markdown table of targets."""

import argparse
import json
import os
import platform
import resource
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from multiprocessing import get_context
from pathlib import Path
from typing import Any, TypeVar
from unittest import mock

from orient_core.analysis.result import Result
from orient_core.runtime.parallel import core_count

T = TypeVar("T")

ROOT = Path(__file__).resolve().parents[1]
OUT = ROOT / "benchmarks" / "out"
SEEDS = (0, 1, 2)


def data_file(name: str) -> str:
    """A file of the test data, which lies in `ORIENTLAB_DATA` or in ../shared/data."""
    path = Path(os.environ.get("ORIENTLAB_DATA", ROOT.parent / "shared" / "data")) / name
    if not path.exists():
        sys.exit(f"{path} is missing: set ORIENTLAB_DATA to the folder that holds {name}.")
    return str(path)


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    model = next((line.split(":")[1].strip() for line in lines if "model name" in line), platform.machine())
    return f"{model}, {core_count()} cores, {platform.system()}, Python {platform.python_version()}"


def mse_of(result: Result) -> float:
    assert result.mse is not None
    return result.mse


def timed(work: Callable[[], T]) -> tuple[T, float]:
    began = time.perf_counter()
    return work(), time.perf_counter() - began


def in_workers(work: Callable[..., T], trials: Iterable[tuple[Any, ...]]) -> list[T]:
    """`work(*trial)` for each, a core to a process. `BENCHMARK_WORKERS` limits their number."""
    count = int(os.environ.get("BENCHMARK_WORKERS", core_count()))
    with mock.patch.dict(os.environ, ORIENTLAB_THREADS="1"), get_context("spawn").Pool(count) as pool:
        return pool.starmap(work, trials, chunksize=1)


def run_sections(title: str, sections: Iterable[Callable[["Report"], None]]) -> None:
    """Those named on the command line, or all."""
    named, parser = {section.__name__: section for section in sections}, argparse.ArgumentParser()
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"any of: {', '.join(named)}")
    chosen = parser.parse_args().sections or list(named)
    if unknown := set(chosen) - set(named):
        parser.error(f"no section {', '.join(sorted(unknown))}: choose from {', '.join(named)}")
    report = Report(title)
    for name in chosen:
        named[name](report)
    report.finish()


def in_fresh_process(code: str) -> tuple[Any, float]:
    """Run Python code that sets `answer`. Returns that, through JSON, and the peak memory in GB."""
    ending = "\nimport json, benchmarks.report as r; print(json.dumps([answer, r.peak_gigabytes()]))"
    command = [sys.executable, "-c", code + ending]
    output = subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE)
    answer, peak = json.loads(output.stdout.splitlines()[-1])
    return answer, peak


def peak_gigabytes() -> float:
    """This process's own peak. On Linux `ru_maxrss` would include that of the parent it was forked from."""
    status = Path("/proc/self/status")
    if not status.exists():
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9
    return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9


class Report:
    """Prints each row as it is measured. `finish` exits with 1 if a target was missed."""

    def __init__(self, title: str) -> None:
        self.missed = 0
        print(
            f"## {title}\n\n{hardware()}\n\n| Measure | Result | Target | Met |\n|---|---|---|---|",
            flush=True,
        )

    def at_most(self, name: str, values: float | list[float], limit: float, unit: str = "") -> None:
        """A list is one value a seed, and all must pass."""
        self._row(name, values, unit, f"≤ {limit:g} {unit}", all(value <= limit for value in _listed(values)))

    def at_least(self, name: str, values: float | list[float], limit: float, unit: str = "") -> None:
        self._row(name, values, unit, f"≥ {limit:g} {unit}", all(value >= limit for value in _listed(values)))

    def check(self, name: str, passed: bool) -> None:
        self._row(name, "yes" if passed else "no", "", "yes", passed)

    def equal(self, name: str, values: list[Any], wanted: object) -> None:
        self._row(name, ", ".join(map(str, values)), "", str(wanted), all(each == wanted for each in values))

    def note(self, name: str, values: float | list[float] | str, unit: str = "") -> None:
        """A figure without a target."""
        self._row(name, values, unit, "", None)

    def finish(self) -> None:
        print()
        sys.exit(1 if self.missed else 0)

    def _row(
        self, name: str, values: float | list[float] | str, unit: str, target: str, met: bool | None
    ) -> None:
        self.missed += met is False
        shown = values if isinstance(values, str) else ", ".join(map(figure, _listed(values)))
        verdict = "" if met is None else "yes" if met else "**no**"
        print(f"| {name} | {f'{shown} {unit}'.strip()} | {target.strip()} | {verdict} |", flush=True)


def figure(value: float) -> str:
    """Three digits, or two with an exponent."""
    if 0 < abs(value) < 1e-3:
        return f"{value:.1e}".replace("e-0", "e-")
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def _listed(values: float | list[float]) -> list[float]:
    return values if isinstance(values, list) else [values]
