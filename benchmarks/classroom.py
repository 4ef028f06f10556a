"""A class on one server, each visitor with a run of their own; then memory over many runs in a row."""

import argparse
import asyncio
import tempfile
import time
from contextlib import AsyncExitStack
from pathlib import Path

import numpy as np
import psutil

from benchmarks.driving import Server, serve
from benchmarks.report import Report
from benchmarks.visitors import Visitor, visit
from orient_core import run
from orient_ui.text import figure_text

_CHECKED_SEEDS = 10


def memory_gb(server: Server) -> float:
    return float(psutil.Process(server.pid).memory_info().rss / 1e9)


async def hold_class(report: Report, server: Server, count: int, arrival: float) -> None:
    async def attend(seed: int) -> Visitor:
        await asyncio.sleep(arrival * (seed - 1) / count)
        visitor = await tabs.enter_async_context(visit(server.url))
        await visitor.watch(f"seed={seed}")
        return visitor

    # The teacher has opened the app, and every tab stays open until the last run has ended.
    async with AsyncExitStack() as tabs:
        await (await tabs.enter_async_context(visit(server.url))).watch("")
        began, memory = time.perf_counter(), []
        everyone = asyncio.gather(*map(attend, range(1, count + 1)))
        while not everyone.done():
            memory.append(memory_gb(server))
            await asyncio.sleep(0.2)
        visitors, seconds = everyone.result(), time.perf_counter() - began
    waits = np.concatenate([visitor.waits for visitor in visitors])
    found = [visitor.figures["mse"] for visitor in visitors[:_CHECKED_SEEDS]]
    expected = [figure_text(run(seed=seed).mse) for seed in range(1, len(found) + 1)]
    finished = all(visitor.state == "done" for visitor in visitors)
    report.check(f"{count} visitors, arriving within {arrival:g} s, each see their run end", finished)
    report.check(f"The first {len(found)} have the MSE of their own seed", found == expected)
    report.note("Until the last run has ended", seconds, "s")
    report.at_most("Peak memory of the server", max(memory), 4, "GB")
    report.note(f"Time to draw a page or its plots, median of {len(waits):,}", float(np.median(waits)), "s")
    report.at_most("The longest", waits.max(), 2, "s")


async def repeat_runs(report: Report, server: Server, filling: int, runs: int) -> None:
    memory = []
    for seed in range(1000, 1000 + filling + runs):
        async with visit(server.url) as visitor:
            await visitor.watch(f"seed={seed}")
            memory.append(memory_gb(server))
    window = max(1, runs // 5)
    first, last = float(np.median(memory[filling:][:window])), float(np.median(memory[-window:]))
    name = f"Memory over {runs} runs, after {filling} to fill the caches: first and last fifth"
    report.note(name, [first, last], "GB")
    report.at_most("Its growth", 100 * (last / first - 1), 5, "%")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sessions", type=int, default=100, help="visitors in the class")
    parser.add_argument("--arrival", type=float, default=30, help="seconds within which they open the page")
    parser.add_argument("--filling", type=int, default=40, help="runs before memory is measured")
    parser.add_argument("--runs", type=int, default=100)
    options = parser.parse_args()
    report = Report("A classroom on loopback")
    with tempfile.TemporaryDirectory() as home, serve(Path(home), classroom=True) as server:
        if options.runs:
            asyncio.run(repeat_runs(report, server, options.filling, options.runs))
        if options.sessions:
            asyncio.run(hold_class(report, server, options.sessions, options.arrival))
    report.finish()


if __name__ == "__main__":
    main()
