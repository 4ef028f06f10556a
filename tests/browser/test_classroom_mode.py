import re

import mrcfile
import numpy as np
from playwright.sync_api import expect

from benchmarks.driving import run_slowly, wait_for_status

SMALL = "/?k=40&box=33"


def test_one_visitors_stop_leaves_the_same_run_going_for_another(classroom, visit):
    link = classroom.url + SMALL + "&tolerance=0&max_iterations=2000&stationarity=true"
    first = visit(link)
    run_slowly(first, 41)
    second = visit(link)
    ahead = int(first.locator("#lab-passes").inner_text())
    run_slowly(second, 41)
    assert int(second.locator("#lab-passes").inner_text()) >= ahead, "it began a run of its own"
    first.get_by_role("button", name="Stop").click()
    wait_for_status(first, "Stopped")
    passes = second.locator("#lab-passes")
    expect(passes).not_to_have_text(passes.inner_text())
    second.get_by_role("button", name="Stop").click()
    wait_for_status(second, "Stopped")


def test_neither_a_link_nor_an_uploaded_table_reads_the_servers_files(classroom, visit, tmp_path):
    decoy = tmp_path / "decoy.mrcs"
    mrcfile.write(decoy, np.random.default_rng(0).normal(size=(8, 32, 32)).astype(np.float32))
    page = visit(f"{classroom.url}/?images={decoy}")
    alert = page.get_by_test_id("stAlertContentError")
    expect(alert).to_contain_text("reads only files that you uploaded")

    page.goto(classroom.url + SMALL)
    page.get_by_role("combobox", name="Density map").click()
    page.get_by_role("option", name="My own images").click()
    table = "data_\nloop_\n_rlnImageName\n" + "".join(f"{row}@{decoy}\n" for row in range(1, 9))
    file = {"name": "particles.star", "mimeType": "text/plain", "buffer": table.encode()}
    page.locator(".st-key-lab-own-data input[type=file]").first.set_input_files(file)
    expect(alert).to_contain_text("was not found")
    page.get_by_role("button", name="Run", exact=True).click()
    expect(page.locator("#lab-status")).to_contain_text("Refused")
    expect(alert.last).to_contain_text(re.compile("decoy"))
    expect(page.locator("#lab-count")).to_have_text("40")
