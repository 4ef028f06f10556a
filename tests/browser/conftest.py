import threading
from collections import defaultdict
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

import pytest

sync_api = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")

from benchmarks import driving  # noqa: E402

sync_api.expect.set_options(timeout=90_000)

# Streamlit keeps an element until a rerun ends. So one that moves, because another came or went above it, is
# on the page twice for a moment. That flickers; the remedy is a container of its own for what comes and goes.
_WATCH_FOR_TWINS = """new MutationObserver((changes) => {
  // Plots change all the time, and hold none of Streamlit's elements.
  if (changes.every(({ target }) => target.closest?.(".chart"))) return;
  const keys = [...document.querySelectorAll("[class*=st-key-]")]
    .map((node) => node.className.match(/st-key-\\S+/)[0]);
  keys.filter((key, place) => keys.indexOf(key) < place).forEach((key) => reportTwin(key));
}).observe(document, { subtree: true, childList: true });"""


@pytest.fixture(scope="session")
def browser():
    with sync_api.sync_playwright() as playwright:
        if driving.chromium_path(playwright) is None:
            pytest.skip(
                "no Chromium: install one, set ORIENTLAB_CHROMIUM, or run `playwright install chromium`"
            )
        # A page lives for seconds here, which is too short to repay the optimising compilers.
        browser = driving.open_browser(playwright, "--js-flags=--no-turbofan --no-maglev")
        yield browser
        browser.close()


@pytest.fixture(scope="session")
def maps(tmp_path_factory):
    """The shared server's folder of maps."""
    return tmp_path_factory.mktemp("maps")


@pytest.fixture(scope="session")
def mirror(tmp_path_factory):
    """Serves its `folder` on loopback, as the shared server's EMDB."""
    folder = tmp_path_factory.mktemp("mirror")
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=folder)) as mirror:
        mirror.folder = folder
        threading.Thread(target=mirror.serve_forever, daemon=True).start()
        yield mirror
        mirror.shutdown()


@pytest.fixture(scope="session")
def server(browser, maps, mirror, tmp_path_factory):
    places = {"ORIENTLAB_MAPS": str(maps), "ORIENTLAB_EMDB_URL": f"http://127.0.0.1:{mirror.server_port}"}
    with driving.serve(tmp_path_factory.mktemp("server"), ORIENTLAB_THREADS="2", **places) as server:
        yield server


@pytest.fixture(scope="session")
def classroom(browser, tmp_path_factory):
    with driving.serve(tmp_path_factory.mktemp("classroom"), classroom=True, ORIENTLAB_THREADS="2") as server:
        yield server


class Tab:
    """A page that notes each script error, doubled element and request to another host."""

    def __init__(self, browser, options):
        self.page, self.faults = driving.new_page(browser, **options), []
        self.page.context.on("request", self._note)
        self.page.expose_function("reportTwin", lambda key: self.faults.append(f"{key} is shown twice"))
        self.page.add_init_script(_WATCH_FOR_TWINS)
        self.page.on("pageerror", lambda error: self.faults.append(str(error)))

    def _note(self, request):
        if request.url.startswith("http") and urlsplit(request.url).hostname != "127.0.0.1":
            self.faults.append(request.url)

    def leave(self):
        """Forget the visitor, and return the faults that they met."""
        faults = set(self.faults)
        self.page.goto("about:blank")
        self.page.context.clear_cookies()
        self.page.emulate_media(color_scheme="light")
        self.faults.clear()
        return faults


@pytest.fixture(scope="session")
def spare_tabs():
    """A tab that has compiled the app's scripts opens a page in half the time."""
    return defaultdict(list)


@pytest.fixture
def visit(browser, spare_tabs):
    """Opens a URL as a new visitor. Any fault that their tab notes fails the test."""
    used = []

    def visit(url, **options):
        spares = spare_tabs[tuple(options.items())]
        tab = spares.pop() if spares else Tab(browser, options)
        used.append((tab, spares))
        if url:
            tab.page.goto(url)
        return tab.page

    yield visit
    faults = set()
    for tab, spares in reversed(used):
        faults |= tab.leave()
        spares.append(tab)
    assert not faults, sorted(faults)


@pytest.fixture
def page(visit, server):
    """A blank page, on which `page.goto("/Learn")` opens the shared server."""
    return visit(None, base_url=server.url)
