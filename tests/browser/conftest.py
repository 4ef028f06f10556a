from urllib.parse import urlsplit

import pytest

sync_api = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")

from benchmarks import driving  # noqa: E402

sync_api.expect.set_options(timeout=90_000)

# Streamlit keeps an element until a rerun ends. So one that moves, because another came or went above it, is
# on the page twice for a moment. That flickers; the remedy is a container of its own for what comes and goes.
_WATCH_FOR_TWINS = """new MutationObserver(() => {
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
        browser = driving.open_browser(playwright)
        yield browser
        browser.close()


@pytest.fixture(scope="session")
def server(browser, tmp_path_factory):
    with driving.serve(tmp_path_factory.mktemp("server")) as server:
        yield server


@pytest.fixture(scope="session")
def classroom(browser, tmp_path_factory):
    with driving.serve(tmp_path_factory.mktemp("classroom"), classroom=True) as server:
        yield server


@pytest.fixture
def visit(browser):
    """Opens a URL as a new visitor. A script error, a doubled element or a request to another host fails."""
    pages, faults = [], []

    def note(request):
        if request.url.startswith("http") and urlsplit(request.url).hostname != "127.0.0.1":
            faults.append(request.url)

    def visit(url, **options):
        page = driving.new_page(browser, **options)
        pages.append(page)
        page.context.on("request", note)
        page.expose_function("reportTwin", lambda key: faults.append(f"{key} is shown twice"))
        page.add_init_script(_WATCH_FOR_TWINS)
        page.on("pageerror", lambda error: faults.append(str(error)))
        if url:
            page.goto(url)
        return page

    yield visit
    for page in pages:
        page.context.close()
    assert not set(faults), sorted(set(faults))


@pytest.fixture
def page(visit, server):
    """A blank page, on which `page.goto("/Learn")` opens the shared server."""
    return visit(None, base_url=server.url)
