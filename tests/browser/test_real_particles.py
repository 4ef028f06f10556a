import starfile
from playwright.sync_api import expect

from benchmarks.driving import chart_value, wait_for_status


def test_a_symmetric_run_with_junk_shows_its_group_and_lets_the_cut_move(page, tmp_path):
    page.goto("/?map=tetramer&k=150&box=24&snr=4&junk=0.08&refine=true")
    wait_for_status(page)
    expect(page.locator("#lab-symmetry")).to_have_text("D2")
    expect(page.get_by_text("Groups tested")).to_be_visible()
    page.get_by_role("tab", name="Molecule").click()
    assert chart_value(page, "molecule-surface", "layout.scene.annotations[0].text") == "2-fold"
    page.get_by_role("tab", name="Particles").click()
    page.get_by_role("slider", name="Images to keep").press("End")
    expect(page.get_by_text("Set aside: 0")).to_be_visible()
    with page.expect_download() as started:
        page.get_by_role("button", name="selected.star").click()
    started.value.save_as(tmp_path / "selected.star")
    assert starfile.read(tmp_path / "selected.star")["particles"]["rlnClassNumber"].tolist() == [1] * 150


def test_raw_particles_switch_refinement_on(page, shared_data):
    page.goto("/?k=20&box=16")
    wait_for_status(page)
    page.get_by_role("button", name="Use your own data").click()
    field = page.get_by_role("textbox", name="Images or lines: path")
    field.fill(str(shared_data / "betagal/Extract/job009/particles.star"))
    field.press("Enter")
    expect(page.get_by_role("switch", name="Refine afterwards")).to_be_checked()
