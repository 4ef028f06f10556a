import re
from pathlib import Path

from playwright.sync_api import expect

from benchmarks.driving import chart_selector, chart_value, wait_for_status
from orient_core.storage.saved_run import read_header

VERSION_1 = Path(__file__).parents[1] / "release" / "fixtures" / "version-1.olrun"
NAME = "**mine** <b>"


def open_history(page):
    wait_for_status(page)
    page.get_by_role("tab", name="History").click()
    page.wait_for_selector(chart_selector("history-overlay"))


def upload(page, file):
    page.locator("[class*=st-key-history-upload] input").set_input_files(file)


def test_runs_are_named_compared_downloaded_and_reopened_by_their_visitor_alone(visit, classroom):
    link = f"{classroom.url}/?k=40&detection_rate=0.6&box=32"
    page = visit(link)
    open_history(page)
    page.get_by_label("Name of run A").fill(NAME)
    page.keyboard.press("Enter")
    expect(page.get_by_role("button", name="Delete")).to_be_disabled()

    page.goto(f"{link}&rho=0.5")
    open_history(page)
    expect(page.get_by_label("Name of run B")).to_have_value(NAME)
    assert len(chart_value(page, "history-overlay", "traces.map(trace => trace.name)")) == 2
    expect(page.locator("[data-testid=stTable] tr", has_text="Filter ratio")).to_have_text(
        re.compile(r"0\.5\s*0\.1")
    )
    with page.expect_download() as download:
        page.locator("[class*=st-key-history-run-B]").get_by_role("button", name="Download").click()
    assert read_header(Path(download.value.path())).name == NAME

    upload(page, {"name": "cut.olrun", "mimeType": "application/zip", "buffer": VERSION_1.read_bytes()[:999]})
    expect(page.get_by_text("is damaged or cut short")).to_be_visible()
    upload(page, VERSION_1)
    expect(page.get_by_label("Name of run A").first).to_have_value("Format 1")
    expect(page.get_by_label("Name of run A")).to_have_count(1)
    page.locator("[class*=st-key-history-run-A]").get_by_role("button", name="Open").click()
    expect(page.get_by_text("0.0079").first).to_be_visible()
    page.wait_for_url(re.compile("k=24&"))

    (secret,) = (each["value"] for each in page.context.cookies() if each["name"] == "orientlab_visitor")
    assert secret not in page.url
    other = visit(link)
    open_history(other)
    expect(other.get_by_label("Name of run A")).to_have_value("")
    expect(other.get_by_label("Name of run B")).to_have_count(0)
