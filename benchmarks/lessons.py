"""How soon a lesson's figure answers its control in Chromium: `python -m benchmarks.lessons`.

The clock runs in the page, from the key press or click to the frame after the figure is redrawn. Sliders move
to values not shown before.
"""

import statistics
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from playwright.sync_api import Page, sync_playwright

from benchmarks import driving
from benchmarks.report import Report

TARGET_MS = 300
_SLIDERS = {
    1: {"rot": 8, "projection-snr": 5},
    2: {"swing": 8, "offset": 5},
    3: {"detection-snr": 6, "pair": 5},
    4: {"hinge": 13},
    5: {"wrong": 6},
    6: {"step": 9},
    7: {"block-of-4": 3, "ratio": 1},
    9: {"cycles": 7},
    10: {"longitude": 5, "latitude": 5},
    11: {"added": 8},
    12: {"halved": 3},
    13: {"defocus": 7},
    14: {"ring-images": 2},
    15: {"stage-tilt": 6},
    16: {},
    17: {"window": 5},
    18: {},
}
"""The controls' keys, and how often each moves to the right."""
_BUTTONS = {
    6: ("stage", (1, 2, 0)),
    8: ("remedy", (1, 2, 3, 0, 1, 2, 3)),
    14: ("group", (1, 2, 3, 4)),
    16: ("reference", (1, 2, 0)),
}
_CLASSES_CLICKED = {18: range(6)}
_WATCH = """plot => {
  window.answer = new Promise((done, fail) => {
    setTimeout(() => fail(new Error("The figure did not answer")), 30000);
    let began;
    const begin = () => began ??= performance.now();
    for (const kind of ["keydown", "mouseup"]) addEventListener(kind, begin, true);
    const redrawn = () => requestAnimationFrame(() => done(performance.now() - began));
    new MutationObserver(redrawn).observe(plot, { attributeFilter: ["data-draws"] });
  });
}"""


def measure(page: Page, number: int) -> list[float]:
    """Milliseconds for each move."""
    figure = "lesson-gallery" if number in _CLASSES_CLICKED else "lesson-figure"
    plot = page.locator(driving.chart_selector(figure))
    plot.wait_for()
    if number == 8:
        page.locator(".st-key-specimen button").last.click()
        page.locator(".st-key-remedy button").last.click()
        page.get_by_text("500 images").get_by_text("%").wait_for(timeout=300_000)
    page.wait_for_timeout(1000)
    moves: list[Callable[[], None]] = [
        partial(page.locator(f".st-key-{key}").get_by_role("slider").press, "ArrowRight")
        for key, count in _SLIDERS.get(number, {}).items()
        for _ in range(count)
    ]
    key, places = _BUTTONS.get(number, ("", ()))
    moves += [page.locator(f".st-key-{key} button[role=radio]").nth(place).click for place in places]
    moves += [partial(driving.click_point, page, figure, x, 0) for x in _CLASSES_CLICKED.get(number, ())]
    times = []
    for move in moves:
        plot.evaluate(_WATCH)
        move()
        times.append(page.evaluate("window.answer"))
        page.wait_for_timeout(200)
    return times


def main() -> None:
    report = Report("Lessons")
    with (
        tempfile.TemporaryDirectory() as home,
        driving.serve(Path(home)) as server,
        sync_playwright() as driver,
    ):
        page = driving.new_page(driving.open_browser(driver))
        # Lesson 8 comes first: its runs load every kernel, so the server's own warming-up disturbs no other.
        for number in (8, *_SLIDERS):
            page.goto(f"{server.url}/Learn?lesson={number}")
            median = statistics.median(measure(page, number))
            report.at_most(f"Lesson {number}, median answer", median, TARGET_MS, "ms")
    report.finish()


if __name__ == "__main__":
    main()
