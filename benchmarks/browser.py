"""The Lab in Chromium: how soon the default run ends, and how its curve refreshes."""

import tempfile
import time
from pathlib import Path

from playwright.sync_api import Browser, sync_playwright

from benchmarks.driving import chart_selector, new_page, open_browser, serve, wait_for_status
from benchmarks.report import Report
from orient_core.pipeline.warmup import warm_up

_TRIALS, _WATCH_SECONDS = 3, 5
_WATCH = """async ([selector, seconds]) => {
  const plot = document.querySelector(selector), end = performance.now() + 1000 * seconds;
  const lengths = new Set();
  let blank = 0;
  while (performance.now() < end) {
    await new Promise(requestAnimationFrame);
    blank += !(plot.isConnected && plot.querySelector(".js-line"));
    lengths.add(plot._fullData?.at(-1).x.length);
  }
  return [(lengths.size - 1) / seconds, blank];
}"""


def time_default_run(browser: Browser, url: str) -> float:
    """From asking for the page, with an empty browser cache, until it says Converged and shows the plots."""
    page = new_page(browser)
    began = time.perf_counter()
    page.goto(url, wait_until="commit")
    page.wait_for_function(
        """(chart) => document.querySelector("#lab-status")?.textContent === "Converged"
            && document.querySelector(`${chart} .js-line`)
            && document.querySelector(".st-key-lab-molecule image")""",
        arg=chart_selector("lab-curve"),
    )
    seconds = time.perf_counter() - began
    page.context.close()
    return seconds


def watch_curve(browser: Browser, url: str) -> tuple[float, int]:
    """New curves a second during a run that does not converge, and the screen frames that showed none."""
    page = new_page(browser)
    page.goto(f"{url}/?tolerance=0&max_iterations=2000")
    wait_for_status(page, "Running")
    page.locator(f"{chart_selector('lab-curve')} .js-line").first.wait_for(state="attached")
    rate, blank = page.evaluate(_WATCH, [chart_selector("lab-curve"), _WATCH_SECONDS])
    page.context.close()
    return rate, blank


def main() -> None:
    warm_up(everything=False)
    report = Report("The Lab in a browser")
    times, watched = [], []
    with sync_playwright() as playwright:
        browser = open_browser(playwright)
        for _ in range(_TRIALS):
            # A new server each time: only what it prepares by itself at its start is cached.
            with tempfile.TemporaryDirectory() as home, serve(Path(home)) as server:
                time.sleep(1)  # As long as a browser takes to open.
                times.append(time_default_run(browser, server.url))
                watched.append(watch_curve(browser, server.url))
    report.at_most("Page load to the end of the default run", times, 5, "s")
    report.at_least("Refreshes of the MSE curve", [rate for rate, _ in watched], 2, "a second")
    report.at_most("Frames in which the curve was missing", [float(blank) for _, blank in watched], 0)
    report.finish()


if __name__ == "__main__":
    main()
