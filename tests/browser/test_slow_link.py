"""Live pages behind a proxy on loopback that passes 1 Mbit/s, and that can be cut."""

import math

import pytest
from playwright.sync_api import expect

from benchmarks.driving import chart_selector, chart_value, wait_for_status
from benchmarks.slow_link import BITS_PER_SECOND, slow_link

SOLVERS = "ls-pgd,lud-pgd,lud-irls,resync,resync-sgd,resync-bcd,resync-bsgd"


@pytest.fixture(scope="module")
def link(server):
    with slow_link(server) as link:
        yield link


def open_slowly(page, link, address):
    """The app's scripts take a minute at this rate, so they come at full speed."""
    link.bits_per_second = math.inf
    page.goto(link.url + address)
    page.locator(".chart[data-draws]").first.wait_for()
    link.bits_per_second = BITS_PER_SECOND


def test_a_small_figure_2_outlasts_a_lost_connection_and_ends_with_every_curve(page, link):
    open_slowly(page, link, f"/Compare?solvers={SOLVERS}&k=200&detection_rate=0.1,0.3,0.5")
    link.is_down = True
    link.cut()
    notice = "getComputedStyle(document.querySelector('.stApp'), '::after').content.includes('was lost')"
    page.wait_for_function(notice)
    link.is_down = False
    expect(page.locator(".st-key-compare-status")).to_contain_text("Done: 21 of 21")
    assert not page.evaluate(notice)
    last = chart_selector("compare-iteration-2-of-3")
    page.wait_for_function(f"document.querySelector('{last}')._fullData.every(({{ y }}) => y?.length > 1)")


def test_a_refined_run_ends_with_its_last_round_on_screen(page, link):
    open_slowly(page, link, "/?k=60&box=24&snr=8&refine=true&symmetry=C1&reference=ribosome")
    wait_for_status(page)
    expect(page.locator(chart_selector("lab-views-plot"))).to_contain_text("Refined viewing directions")
    expect(page.locator(chart_selector("lab-curve-plot"))).to_contain_text("refinement (ours)")
    shown = float(page.locator("#lab-mse").inner_text())
    assert chart_value(page, "lab-curve-plot", "traces.at(-1).y.at(-1)") == pytest.approx(shown, rel=0.06)
