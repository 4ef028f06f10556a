import io
import re
from pathlib import Path

import pytest
from PIL import Image
from playwright.sync_api import expect

from benchmarks.driving import chart_selector, chart_value, run_slowly, wait_for_status
from orient_core import run
from orient_core.io import map_bytes, read_poses
from orient_core.simulate.molecules import build_map
from orient_ui.text import figure_text

SMALL = "/?k=60&box=33"
# Five minutes at the Slow speed, but only a quarter of one at the speed at which a link starts it.
LONG = SMALL + "&tolerance=0&max_iterations=2000"


def press(page, name):
    page.get_by_role("button", name=re.compile(rf"(^| ){name}$")).click()


def choose(page, label, option):
    page.get_by_role("combobox", name=label).click()
    page.get_by_role("option", name=option).click()


def type_in(page, label, text):
    box = page.get_by_test_id("stSidebar").get_by_label(label, exact=True)
    box.fill(text)
    box.press("Enter")


def curve_length(page):
    return chart_value(page, "lab-curve-plot", "traces.at(-1).x?.length ?? 0")


def await_curve_beyond(page, length):
    script = "([chart, length]) => document.querySelector(chart)?._fullData.at(-1).x?.length > length"
    page.wait_for_function(script, arg=[chart_selector("lab-curve-plot"), length])


def settled_passes(page):
    """The passes that the page shows once a click has made the round trip to the server."""
    for name, title in (("Time", "Solver time"), ("Passes", "Iteration")):
        page.get_by_role("radio", name=name).click()
        expect(page.locator(chart_selector("lab-curve-plot"))).to_contain_text(title)
    return int(page.locator("#lab-passes").inner_text())


def export(page, kind):
    page.locator(chart_selector("lab-curve")).hover()
    page.locator('.st-key-lab-curve [data-title^="Export at"]').click()
    page.get_by_label("Width").fill("500")
    page.get_by_label("Height").fill("300")
    with page.expect_download() as download:
        page.locator("dialog").get_by_role("button", name=kind).click()
    return Path(download.value.path()).read_bytes()


def expect_mse(page, **settings):
    expect(page.locator("#lab-mse")).to_have_text(figure_text(run(**settings, watch=False).mse))
    wait_for_status(page)


def test_the_default_run_starts_by_itself_with_controls_and_plots_in_view(page):
    page.goto("/")
    wait_for_status(page)
    assert float(page.locator("#lab-mse").inner_text()) < 0.01
    assert 0.5 < float(page.locator("#lab-rate").inner_text()) < 1
    for key in ("lab-source", "setting-snr", "lab-count", "lab-mode", "setting-solver", "lab-run"):
        expect(page.locator(f".st-key-{key}")).to_be_in_viewport(ratio=0.99)
    for key in ("lab-projections", "lab-views", "lab-curve", "lab-molecule"):
        expect(page.locator(chart_selector(key))).to_be_in_viewport(ratio=0.99)
    for part in (".st-key-lab-verdict", ".st-key-lab-options"):
        expect(page.locator(part)).to_be_in_viewport(ratio=0.99)
    expect(page.locator(".verdict.reliable")).to_contain_text("✓ Reliable")
    expect(page.locator(".st-key-lab-about")).to_contain_text("arXiv 2411.14021")
    assert chart_value(page, "lab-images", "layout.images.length") == 16

    page.locator(chart_selector("lab-views")).click(position={"x": 430, "y": 100})
    expect(page.locator(chart_selector("lab-projections"))).to_contain_text("Its reprojection")
    keys = ("lab-projections", "lab-views", "lab-curve", "lab-molecule")
    draws = [page.locator(chart_selector(key)).get_attribute("data-draws") for key in keys]
    page.get_by_role("slider", name="Replay").press("Home")
    expect(page.locator("#lab-passes")).to_have_text("0")
    for key, before in zip(keys, draws, strict=True):
        expect(page.locator(chart_selector(key))).not_to_have_attribute("data-draws", before)


def test_the_curve_grows_in_place_and_pause_step_and_stop_act(page):
    page.goto(LONG)
    await_curve_beyond(page, 1)
    run_slowly(page, 61)
    # The run before stays as a faint curve.
    page.wait_for_function(f"document.querySelector('{chart_selector('lab-curve-plot')}')._fullData[1]")
    await_curve_beyond(page, 1)
    plot = page.locator(chart_selector("lab-curve-plot")).element_handle()
    await_curve_beyond(page, curve_length(page))
    press(page, "Pause")
    wait_for_status(page, "Paused")
    held = settled_passes(page)
    press(page, "Step")
    expect(page.locator("#lab-passes")).to_have_text(str(held + 1))

    page.get_by_role("link", name="Diagnose").click()
    expect(page.get_by_text("The run is paused")).to_be_visible()
    expect(page.locator("#lab-status")).to_have_count(0)
    assert not plot.evaluate("plot => plot.isConnected")
    page.get_by_role("link", name="Lab").first.click()
    wait_for_status(page, "Paused")
    plot = page.locator(chart_selector("lab-curve-plot")).element_handle()
    type_in(page, "SNR", "1/2")
    assert settled_passes(page) == held + 1

    press(page, "Resume")
    await_curve_beyond(page, held + 3)
    press(page, "Stop")
    wait_for_status(page, "Stopped")
    assert settled_passes(page) == settled_passes(page) < 2000
    assert plot.evaluate("plot => plot.isConnected"), "the chart was mounted again, which flickers"


def test_controls_make_a_run_whose_link_repeats_it_and_whose_poses_download(page, visit, tmp_path):
    page.goto(SMALL)
    wait_for_status(page)
    page.get_by_role("radio", name="Set by hand").click()
    type_in(page, "Rate by hand", "0.4")
    choose(page, "Solver", "LUD-PGD")
    press(page, "Run")
    settings = {"k": 60, "box": 33, "detection_rate": 0.4, "solver": "lud-pgd"}
    expect_mse(page, **settings)
    assert chart_value(page, "lab-curve-plot", "traces.map((trace) => trace.opacity < 1)") == [True, False]
    expect(page).to_have_url(re.compile("lud-pgd"))
    expect_mse(visit(page.url), **settings)

    page.get_by_role("tab", name="Download").click()
    with page.expect_download() as download:
        press(page, "poses.star")
    download.value.save_as(tmp_path / "poses.star")
    assert read_poses(tmp_path / "poses.star").rotations == pytest.approx(run(**settings).rotations, abs=1e-4)

    page.emulate_media(color_scheme="dark")
    picture = Image.open(io.BytesIO(export(page, "PNG")))
    assert picture.size == (1500, 900) and picture.getpixel((2, 2))[:3] == (255, 255, 255)
    drawing = export(page, "SVG").decode()
    assert 'width="500"' in drawing and "@font-face" in drawing and "data:font" in drawing
    assert float(export(page, "CSV").decode().splitlines()[-1].split(",")[-1]) == run(**settings).mse


def test_a_preset_fills_the_controls_and_runs(page):
    page.goto(SMALL)
    choose(page, "Preset", "Outliers")
    expect(page.get_by_role("radio", name="Set by hand")).to_be_checked()
    expect(page.get_by_text("Detection rate, set by hand")).to_be_visible()
    wait_for_status(page)
    expect(page.get_by_role("combobox", name="Preset")).to_have_value("Outliers")


def test_a_setting_under_advanced_shows_and_resets_and_a_failed_run_is_headed_so(page):
    page.goto("/?k=40&box=16&snr=0.001&detector=paper")
    wait_for_status(page, "Failed")
    expect(page.locator(".verdict.failed")).to_contain_text("✕ Failed")
    page.get_by_role("button", name="detector paper").click()
    expect(page.get_by_role("button", name="detector paper")).to_have_count(0)
    press(page, "Run")
    expect(page).to_have_url(re.compile("detector=pca"))


def test_bad_input_is_named_as_plain_text_and_the_last_result_stays(page):
    page.goto(SMALL + "&solver=" + "![x](http://127.0.0.1:1/a) **b** :smile:")
    alert = page.get_by_test_id("stAlertContentError")
    expect(alert).to_contain_text("This link cannot be used. Solver must be one of")
    assert "**b** :smile:" in alert.inner_text().replace("\u2060", "") and not alert.locator("a, img").count()

    page.goto(SMALL)
    wait_for_status(page)
    mse = page.locator("#lab-mse").inner_text()
    type_in(page, "Images K", "2")
    expect(alert).to_contain_text("K must be a whole number from 3 to 200,000, or to 1,000,000 with Refine")
    type_in(page, "Images K", "50")
    choose(page, "Density map", "Upload a map")
    upload = page.locator(".st-key-lab-map-file input")
    upload.set_input_files({"name": "*notes*.mrc", "mimeType": "text/plain", "buffer": b"not a map" * 200})
    expect(page.get_by_text("Press Run to apply")).to_be_visible()
    press(page, "Run")
    expect(alert).to_contain_text("MRC")
    expect(page.locator("#lab-mse")).to_have_text(mse)
    assert curve_length(page) > 10


def test_a_long_run_in_a_link_waits_for_the_user(page):
    page.goto("/?k=5000&solver=sdr-admm")
    expect(page.get_by_text("press Run to start it")).to_be_visible()
    expect(page.get_by_text("A long run: about")).to_be_visible()
    wait_for_status(page, "Ready")


def test_maps_come_from_a_folder_an_upload_and_emdb(page, maps, mirror):
    content = map_bytes(build_map("motor"))
    for path in (maps / "mine.mrc", mirror.folder / "EMD-1832" / "map" / "emd_1832.map.gz"):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    page.goto(SMALL)
    for option, name in (("mine.mrc", "mine.mrc"), ("Upload a map", "sent.map"), ("EMDB", "EMD-1832")):
        choose(page, "Density map", option)
        if name == "sent.map":
            file = {"name": name, "mimeType": "application/octet-stream", "buffer": content}
            page.locator(".st-key-lab-map-file input").set_input_files(file)
            expect(page.get_by_text("Upload a map in the side bar")).to_have_count(0)
        expect(page.get_by_text("Press Run to apply")).to_be_visible()
        press(page, "Run")
        expect(page).to_have_url(re.compile(name))
        expect_mse(page, k=60, box=33, map=maps / "mine.mrc")
    mirror.shutdown()
    mirror.server_close()
    type_in(page, "EMDB entry or PDB id", "1883")
    press(page, "Run")
    expect(page.get_by_test_id("stAlertContentError")).to_contain_text("offline")
