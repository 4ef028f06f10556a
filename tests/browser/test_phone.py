"""A small screen without a pointer."""

import pytest
from playwright.sync_api import expect

from benchmarks.driving import chart_selector

COVERED = """() => [...document.querySelectorAll(".chart:has(.modebar)")].filter((plot) => {
  const bar = plot.querySelector(".modebar").getBoundingClientRect();
  const frame = plot.parentElement.getBoundingClientRect();
  const top = plot.getBoundingClientRect().top;
  return bar.bottom > top + 1 || bar.top < frame.top - 1 || bar.left < frame.left - 1;
}).map((plot) => plot.parentElement.ariaLabel)"""


@pytest.fixture
def phone(visit, server):
    page = visit(None, base_url=server.url, has_touch=True, is_mobile=True)
    page.set_viewport_size({"width": 390, "height": 844})
    return page


def test_run_uncovers_the_result_no_toolbar_hides_a_title_and_next_opens_a_lesson_at_its_top(phone):
    phone.goto("/Compare?solvers=resync-bsgd,ls-pgd&k=100&detection_rate=0.5")
    expect(phone.get_by_text("Done: 2 of 2")).to_be_visible()
    phone.get_by_test_id("stExpandSidebarButton").tap()
    run = phone.locator(".st-key-compare-run button")
    run.tap()
    expect(run).not_to_be_in_viewport()
    expect(phone.locator(".chart[data-draws]")).to_have_count(6)
    assert phone.evaluate(COVERED) == []

    phone.get_by_role("link", name="Learn").tap()
    phone.locator(chart_selector("lesson-figure")).wait_for()
    title = phone.get_by_role("heading", level=1)
    first = title.inner_text()
    phone.get_by_role("button", name="Next:").tap()
    expect(title).not_to_have_text(first)
    expect(title).to_be_in_viewport(ratio=1)
