"""Start the app on loopback and drive it in Chromium, for the browser benchmarks and tests."""

import os
import shutil
import socket
import subprocess
import sys
import time
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from playwright.sync_api import Browser, Page, Playwright

ROOT = Path(__file__).resolve().parents[1]
SCREEN: Any = {"width": 1280, "height": 720}
_FEATURES_OFF = (
    # Even a headless window builds the pop-ups of its address bar, which takes a core over a second.
    *("WebUIOmniboxPopup", "WebUIOmniboxAimPopup", "PreloadTopChromeWebUI"),
    # This list replaces Playwright's, which keeps these from calling other hosts.
    *("MediaRouter", "OptimizationHints", "NetworkTimeServiceQuerying", "AimEnabled", "PreconnectToSearch"),
)
_FLAGS = [
    "--disable-background-networking",
    "--enable-unsafe-swiftshader",
    f"--disable-features={','.join(_FEATURES_OFF)}",
]


@dataclass(frozen=True)
class Server:
    url: str
    pid: int
    home: Path


@contextmanager
def serve(home: Path, *, classroom: bool = False, **environment: str) -> Iterator[Server]:
    """The app on a free port of 127.0.0.1, with its data and its log in `home`.

    Its EMDB and PDB mirrors are a missing folder of its own, so no download leaves the machine.
    """
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    url = f"http://127.0.0.1:{port}"
    own = {"ORIENTLAB_HOME": str(home), "ORIENTLAB_CLASSROOM": str(int(classroom)), "no_proxy": "127.0.0.1"}
    own["ORIENTLAB_EMDB_URL"] = own["ORIENTLAB_PDB_URL"] = f"{url}/media/none"
    home.mkdir(parents=True, exist_ok=True)
    command = [
        sys.executable,
        "-c",
        f"from orient_ui.shell.launch import launch; launch({port}, '127.0.0.1', None, False)",
    ]
    with (home / "server.log").open("w") as log:
        process = subprocess.Popen(
            command, cwd=ROOT, env=os.environ | own | environment, stdout=log, stderr=log
        )
    try:
        while not answers(url):
            if process.poll() is not None:
                raise RuntimeError(f"The server did not start:\n{(home / 'server.log').read_text()}")
            time.sleep(0.1)
        yield Server(url, process.pid, home)
    finally:
        process.terminate()
        try:
            process.wait(5)
        except subprocess.TimeoutExpired:
            process.kill()


def answers(url: str) -> bool:
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
            f"{url}/_stcore/health", timeout=30
        ):
            return True
    except OSError:
        return False


def chromium_path(playwright: Playwright) -> str | None:
    """`ORIENTLAB_CHROMIUM`, a Chromium on the PATH, or Playwright's own."""
    names = (os.environ.get("ORIENTLAB_CHROMIUM", ""), "chromium", "chromium-browser", "google-chrome")
    return next(filter(None, map(shutil.which, (*names, playwright.chromium.executable_path))), None)


def open_browser(playwright: Playwright, *flags: str) -> Browser:
    return playwright.chromium.launch(executable_path=chromium_path(playwright), args=[*_FLAGS, *flags])


def new_page(browser: Browser, **options: Any) -> Page:
    """A new visitor, with cookies of their own."""
    page = browser.new_context(**{"viewport": SCREEN} | options).new_page()
    page.set_default_timeout(90_000)
    return page


def wait_for_status(page: Page, text: str | None = None) -> None:
    """Wait until the Lab says so of its run, or by default until the run has come to its end."""
    page.locator("#lab-status" if text else '.figures[data-state="done"]', has_text=text).wait_for()


def chart_selector(key: str) -> str:
    return f".st-key-{key} .chart[data-draws]"


def chart_value(page: Page, key: str, expression: str) -> Any:
    """Evaluate JavaScript on the `traces` and `layout` of the chart with that key, once it is drawn."""
    script = f"({{_fullData: traces, _fullLayout: layout}}) => {expression}"
    return page.locator(chart_selector(key)).evaluate(script)


def set_speed(page: Page, speed: str) -> None:
    """Choose one of the Lab's speeds."""
    page.get_by_role("button", name="View").click()
    page.get_by_role("radio", name=speed).click()
    page.keyboard.press("Escape")


def run_slowly(page: Page, count: int) -> None:
    """Run the Lab's settings on a new number of images, at the Slow speed from the first pass."""
    set_speed(page, "Slow")
    page.get_by_role("spinbutton", name="Images K").fill(str(count))
    page.keyboard.press("Control+Enter")
    page.locator("#lab-count", has_text=str(count)).wait_for()


def click_point(page: Page, key: str, x: float, y: float) -> None:
    """Click a chart at a point in its data's units."""
    chart = page.locator(chart_selector(key))
    chart.scroll_into_view_if_needed()
    place = "[[layout.xaxis, {x}], [layout.yaxis, {y}]].map(([axis, at]) => axis._offset + axis.l2p(at))"
    across, down = chart_value(page, key, place.format(x=x, y=y))
    chart.hover(position={"x": across, "y": down}, force=True)
    chart.locator(".hovertext").wait_for()
    chart.click(position={"x": across, "y": down}, force=True)
