import numpy as np
from playwright.sync_api import expect

from benchmarks.diagnosis import drag_over
from orient_core.geometry.rotations import random_rotations
from orient_core.io import read_poses, write_poses

PLOT = ".st-key-diagnose-plot .chart[data-draws]"


def wait_for_plot(page, condition):
    script = (
        f"(s) => {{ const traces = document.querySelector(s)?._fullData; return traces && {condition}; }}"
    )
    page.wait_for_function(script, arg=PLOT)


def lasso_the_north(page):
    wait_for_plot(page, "traces[0].type == 'heatmap'")
    drag_over(page, page.locator(PLOT), [(0.02, 0.05), (0.6, 0.05), (0.6, 0.2), (0.8, 0.35), (0.02, 0.35)])
    expect(page.get_by_text("in the lasso")).to_be_visible()


def download(page, folder):
    with page.expect_download() as started:
        page.locator("[class*=st-key-diagnose-download][class*=-star] button:visible").click()
    path = folder / started.value.suggested_filename
    started.value.save_as(path)
    return path


def choose(page, key, option):
    page.locator(f".st-key-{key} input").click()
    page.get_by_role("option", name=option).click()


def test_the_examples_tell_a_preference_from_a_collapse_and_the_next_step_runs(page):
    page.goto("/Diagnose")
    expect(page.get_by_text("the specimen prefers some orientations")).to_be_visible()
    for view, condition in {
        "Sphere": "traces[0].type == 'surface'",
        "Azimuth–elevation": "traces.length == 2 && traces[1].x.length == 400",
        "Residuals": "traces[0].y[0] > 10 * traces[1].y[0]",
        "Replay": "document.querySelector('.chart-player input')?.max > 5",
    }.items():
        page.get_by_text(view, exact=True).click()
        wait_for_plot(page, condition)
    choose(page, "diagnose-example", "A solver that collapsed")
    expect(page.get_by_text("the solver collapsed, so")).to_be_visible()
    page.get_by_role("button", name="Refine the poses").click()
    expect(page).to_have_title("Lab · OrientLab")
    expect(page.locator(".st-key-setting-refine input")).to_be_checked()


def test_a_lasso_shows_images_and_splits_the_export(page, tmp_path):
    page.goto("/Diagnose")
    lasso_the_north(page)
    images = page.get_by_role("img", name="An image in the lasso")
    expect(images).to_have_count(18)
    expect(page.get_by_role("img", name="A mean of images")).to_have_count(2)
    cluster = read_poses(download(page, tmp_path))
    first = images.first.get_attribute("src")
    page.get_by_text("Everything else").click()
    expect(images.first).not_to_have_attribute("src", first)
    rest = read_poses(download(page, tmp_path))
    assert len(cluster) + len(rest) == 400 and 100 < len(cluster) < 250
    assert np.linalg.norm(cluster.rotations[:, :, 2].mean(axis=0)) > 0.8


def test_a_pose_file_is_refused_by_cause_or_judged_with_its_symmetry(page, shared_data):
    page.goto("/Diagnose")
    page.get_by_text("Pose file", exact=True).click()
    page.locator(".st-key-poses-upload input[type=file]").set_input_files(
        shared_data / "poses/run_it016_data.star"
    )
    expect(page.get_by_text("D2, as the poses fill one wedge")).to_be_visible()
    expect(page.get_by_text("Coverage: even")).to_be_visible()
    page.locator(".st-key-diagnose-symmetry input").fill("c1")
    page.keyboard.press("Enter")
    expect(page.get_by_text("The cause cannot be judged")).to_be_visible()
    page.locator(".st-key-poses-path input").fill(str(shared_data / "poses/empty_loop.star"))
    page.keyboard.press("Enter")
    expect(page.get_by_text("has an empty table")).to_be_visible()


def test_unticked_images_stay_out_of_a_run_on_an_uploaded_table(page, shared_data, tmp_path):
    page.goto("/")
    choose(page, "lab-source", "My own images")
    files = [shared_data / f"stacks/empiar_10076_7.{suffix}" for suffix in ("mrc", "star")]
    page.locator(".st-key-own-data-upload input[type=file]").set_input_files(files)
    page.get_by_role("button", name="Choose images (7 of 7)").click()
    page.locator(".st-key-own-tick-2 label").click()
    expect(page.get_by_text("6 of 7 ticked")).to_be_visible()
    page.get_by_role("button", name="Done").click()
    expect(page.get_by_role("button", name="Choose images (6 of 7)")).to_be_visible()
    page.locator(".st-key-lab-run button").click()
    expect(page.get_by_text("phase-flipped").first).to_be_attached()
    page.get_by_role("link", name="Diagnose").first.click()
    expect(page.get_by_text("Export all 6 poses")).to_be_visible()
    names = read_poses(download(page, tmp_path)).image_names()
    assert names == [f"{number}@empiar_10076_7.mrc:mrcs" for number in (1, 2, 4, 5, 6, 7)]


def test_a_file_is_checked_rebalanced_reported_and_kept_over_a_reload(page, shared_data, tmp_path):
    page.goto(f"/Diagnose?poses={shared_data}/betagal/reference_poses.star&symmetry=D2&rebalance=30")
    page.get_by_role("button", name="Check the poses").click()
    expect(page.get_by_text("Trust: reliable")).to_be_visible()
    for tab, key in {"Does it matter?": "cones", "Why?": "check", "What do I do?": "left"}.items():
        page.get_by_role("tab", name=tab).click()
        expect(page.locator(f".st-key-diagnose-{key} .chart[data-draws]")).to_be_attached()
    assert len(read_poses(download(page, tmp_path))) == 380
    with page.expect_download() as started:
        page.get_by_role("button", name="report.html").click()
    started.value.save_as(tmp_path / "report.html")
    page.reload()
    expect(page.get_by_text("Trust: reliable")).to_be_visible()
    expect(page.locator(".st-key-diagnose-left .chart[data-draws]")).to_be_attached()
    page.goto((tmp_path / "report.html").as_uri())
    expect(page.locator(".js-plotly-plot")).to_have_count(8)


def test_a_cryosparc_file_shows_every_tab_and_gives_its_own_format(page, shared_data, tmp_path):
    page.goto(f"/Diagnose?poses={shared_data}/poses/cryosparc_P12_J24_001_particles.cs")
    with page.expect_download() as started:
        page.locator("button:visible", has_text=".cs").click()
    started.value.save_as(tmp_path / "poses.cs")
    assert len(read_poses(tmp_path / "poses.cs")) == 2019
    page.get_by_role("tab", name="What do I do?").click()
    expect(page.locator(".st-key-diagnose-left .chart[data-draws]")).to_be_attached()
    expect(page.locator("button:visible", has_text=".cs")).to_be_visible()


def test_an_uploaded_folder_gives_its_last_poses_and_its_group(page, tmp_path):
    job = tmp_path / "job012"
    job.mkdir()
    for number in (1, 2):
        write_poses(
            job / f"run_it00{number}_data.star", random_rotations(100 * number, np.random.default_rng(0))
        )
    (job / "run_it002_sampling.star").write_text("data_sampling_general\n_rlnSymmetryGroup C5\n")
    page.goto("/Diagnose")
    page.get_by_text("Pose file", exact=True).click()
    page.get_by_text("Upload a job's folder").click()
    page.locator(".st-key-poses-folder input[type=file]").set_input_files(job)
    expect(page.get_by_text("200 poses · Symmetry: C5, from run_it002_sampling.star")).to_be_visible()
