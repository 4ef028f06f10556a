import zipfile

import starfile
from playwright.sync_api import expect

from benchmarks.driving import chart_value, wait_for_status
from orient_core.storage.saved_run import load_run


def test_real_particles_go_from_the_file_to_one_download_and_a_report(page, shared_data, tmp_path):
    page.goto("/?k=20&box=16")
    wait_for_status(page)
    page.get_by_role("button", name="Use your own data").click()
    field = page.get_by_role("textbox", name="Images or lines: path")
    field.fill(str(shared_data / "betagal/Extract/job009/particles.star"))
    field.press("Enter")
    expect(page.get_by_role("switch", name="Refine afterwards")).to_be_checked()
    page.get_by_role("button", name="Run", exact=True).click()
    # While it waits, `expect` takes processor time from the run.
    page.locator("#lab-kept", has_text="of 1,157").wait_for(timeout=240_000)
    wait_for_status(page)
    expect(page.locator("#lab-symmetry")).to_have_text("D2")
    expect(page.locator("#lab-resolution")).to_contain_text("Å")
    expect(page.locator("#lab-diameter")).to_contain_text("Å")
    expect(page.get_by_text("no truth")).to_have_count(0)
    words = chart_value(page, "lab-projections-plot", "layout.annotations.map(note => note.text)")
    assert {"smoothed", "2D classes", "50 Å"} <= set(words)
    page.screenshot(path=tmp_path / "1-lab.png")

    expect(page.get_by_text("Groups tested")).to_be_hidden()
    page.get_by_text("For experts").click()
    expect(page.get_by_text("Groups tested")).to_be_visible()
    page.get_by_role("tab", name="Molecule").click()
    assert chart_value(page, "molecule-surface", "layout.scene.annotations[0].text") == "2-fold"
    page.get_by_role("tab", name="Particles").click()
    page.get_by_role("slider", name="Images to keep").press("End")
    expect(page.get_by_text("Set aside: 0")).to_be_visible()
    with page.expect_download() as started:
        page.get_by_role("button", name="selected.star").click()
    started.value.save_as(tmp_path / "selected.star")
    assert starfile.read(tmp_path / "selected.star")["particles"]["rlnClassNumber"].tolist() == [1] * 1157

    page.get_by_role("tab", name="Download").click()
    page.get_by_text("Flip hand", exact=True).click()
    expect(page.get_by_text("The hand was flipped")).to_be_visible()
    page.screenshot(path=tmp_path / "2-download.png")
    with page.expect_download() as started:
        page.get_by_role("button", name="Take it to RELION or cryoSPARC").click()
    with zipfile.ZipFile(started.value.path()) as archive:
        assert set(archive.namelist()) == {
            *("poses.star", "selected.star", "map.mrc", "half1.mrc", "half2.mrc", "run.olrun", "report.html"),
            *("averages.mrcs", "averages.star", "averages_data.star", "README.txt"),
        }
        assert load_run(archive.read("run.olrun")).flipped
        assert b"--sym D2 --ctf" in archive.read("README.txt")

    page.get_by_role("link", name="Diagnose").click()
    page.get_by_role("tab", name="Does it matter?").click()
    expect(page.get_by_text("Your map and a single point")).to_be_visible()
    page.screenshot(path=tmp_path / "3-matter.png")
    page.get_by_role("tab", name="Why?").click()
    words = chart_value(page, "diagnose-clumps", "layout.annotations.map(note => note.text)")
    assert {"Mean image", "Projection", "Face"} <= set(words)
    page.screenshot(path=tmp_path / "4-why.png")
    with page.expect_download() as started:
        page.get_by_role("button", name="report.html").click()
    started.value.save_as(tmp_path / "report.html")
    page.goto((tmp_path / "report.html").as_uri())
    expect(page.get_by_role("heading", level=1)).to_have_text("Orientations of particles.star")
    count = page.locator("figcaption").count()
    assert count >= 8
    expect(page.locator("figure .plot-container")).to_have_count(count)
    page.screenshot(path=tmp_path / "5-report.png", full_page=True)
