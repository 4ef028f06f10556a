from urllib.parse import parse_qs, urlsplit

from playwright.sync_api import expect

from benchmarks.driving import chart_value, click_point, wait_for_status
from orient_core.settings import SPECS

LINK = "/?k=240&box=32&snr=1&junk=0.2&averages=8&solver=eig"


def test_classes_are_chosen_looked_at_and_handed_to_the_solvers(page):
    page.goto(LINK)
    wait_for_status(page)
    page.get_by_role("tab", name="2D classes").click()
    kept = chart_value(page, "lab-gallery", "traces[0].text.filter((text) => text.endsWith('kept')).length")
    click_point(page, "lab-gallery", 1, 0)
    expect(page.get_by_text(f"You chose {kept - 1} of 8 classes")).to_be_visible()
    page.get_by_role("button", name="Run with my choice").click()
    expect(page.get_by_text("This run used only the images that you chose")).to_be_visible()
    (linked,) = parse_qs(urlsplit(page.url).query)["keep_averages"]
    assert SPECS["keep_averages"].parse("keep_averages", linked) == (1, *range(3, kept + 1))
    expect(page.locator('[data-stage="average"]')).to_contain_text("cached")

    page.get_by_role("radio", name="Shows its images").click()
    expect(page.get_by_role("radio", name="Shows its images")).to_be_checked()
    click_point(page, "lab-gallery", 2, 0)
    expect(page.get_by_text("Class 3:")).to_be_visible()
    page.get_by_role("button", name="Compare solvers on them").click()
    expect(page.get_by_text("oriented_averages.star").first).to_be_visible()
    assert urlsplit(page.url).path == "/Compare"


def test_a_click_on_the_mean_image_sets_the_diameter(page):
    page.goto(LINK)
    wait_for_status(page)
    click_point(page, "lab-mean-image", 140, 0)
    expect(page.get_by_text("Press Run to use the dotted circle.")).to_be_visible()
    typed = page.get_by_role("textbox", name="Diameter in Å").input_value()
    assert 265 < int(typed) < 295
    page.get_by_role("button", name="Run", exact=True).click()
    expect(page.get_by_text(f"{typed} Å, as asked")).to_be_visible()
