import mrcfile
import numpy as np
from playwright.sync_api import expect

from benchmarks.driving import chart_value
from orient_core.data import DensityMap
from orient_core.volume.maps import flip_map


def download(page, path):
    with page.expect_download() as waiting:
        page.locator(".st-key-molecule-download").get_by_role("button").first.click()
    waiting.value.save_as(path)
    with mrcfile.open(path) as file:
        return DensityMap(file.data.copy(), float(file.voxel_size.x))


def test_the_map_is_made_on_demand_and_downloads_in_either_hand(page, tmp_path):
    page.goto("/?k=100&box=40&snr=2")
    page.get_by_role("tab", name="Molecule").click()
    assert chart_value(page, "molecule-surface", "traces.map(trace => trace.i.length > 500)") == [True, True]
    assert chart_value(page, "molecule-fsc", "traces.map(trace => trace.y[2] > 0.9)") == [True, True]
    expect(page.get_by_text("not refined independently")).to_be_visible()

    shown = download(page, tmp_path / "shown.mrc")
    assert shown.data.shape == (40, 40, 40) and shown.voxel_size > 0
    page.get_by_text("Flip hand").click()
    expect(page.get_by_role("switch", name="Align to the truth")).not_to_be_checked()
    flipped = download(page, tmp_path / "flipped.mrc").data
    np.testing.assert_allclose(flipped, flip_map(shown).data, atol=1e-5 * flipped.max())


def test_a_run_without_images_says_how_to_get_a_map(page):
    page.goto("/?k=50&detection_rate=0.5")
    page.get_by_role("tab", name="Molecule").click()
    expect(page.get_by_text("A map needs images")).to_be_visible()
