"""A user's actions in the Lab: what the page shows is what its link, history and downloads give."""

import csv
import io
import random
import re
import shlex
import zipfile

import mrcfile
import numpy as np
import pytest
import starfile

from orient_core import Control, Settings, run
from orient_core.io import read_poses
from orient_core.storage.saved_run import load_run, run_bytes
from orient_ui.lab.runs import _compute
from orient_ui.links import read_link
from orient_ui.report.bundle import further_files
from tests.projects import write_project

TABS = ("Images", "2D classes", "Molecule", "Particles", "Download", "Share", "History")
QUICK = {"solver": "eig", "n_theta": "24"}
SIMULATED = QUICK | {"k": "24", "box": "16", "snr": "4"}
# A reference spares the search, which would take most of the time.
REFINED = QUICK | {
    "k": "40",
    "box": "24",
    "snr": "8",
    "refine": "true",
    "symmetry": "C1",
    "reference": "ribosome",
}
CLASSIFIED = QUICK | {"k": "60", "box": "24", "snr": "1", "averages": "5"}


def lab(open_tab, query, details="Images"):
    return open_tab("Lab", query, **{"lab-advanced": True, "lab-details": details})


def look(tab, name):
    tab.state["lab-details"] = name
    return tab.settle()


def linked(tab):
    return read_link({name: text for name, text in tab.address.items() if name != "run"})


def unzipped(tab):
    with zipfile.ZipFile(io.BytesIO(look(tab, "Download").download("Download all"))) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def table(content, folder, block="particles"):
    (folder / "read.star").write_bytes(content)
    return starfile.read(folder / "read.star", always_dict=True)[block]


def particle_ids(tab):
    rows = csv.DictReader(look(tab, "Download").download("poses.csv").decode().splitlines())
    return [int(next(iter(row.values()))) for row in rows]


def give(tab, path):
    return tab.press("lab-bring").set("own-data-path", str(path))


def everything(tab, folder):
    """Opens every tab and takes every download. Returns the files, once they agree with all else."""
    files = unzipped(tab)
    saved = load_run(files.pop("run.olrun"))
    assert saved.settings == linked(tab) and saved.flipped == tab.widget("lab-flip").value
    for name in TABS:
        assert not look(tab, name).errors, name
        for label in tab.offers.keys() - {"Download all", "Download", "Take it to RELION or cryoSPARC"}:
            content = tab.download(label)
            if label.endswith(".mrc") or label.endswith(".mrcs"):
                # A map's header holds the time at which it was written.
                content = content[1024:]
                assert content == files[label][1024:], (name, label)
            else:
                assert content and content == files.setdefault(label, content), (name, label)
    (folder / "poses.star").write_bytes(files["poses.star"])
    np.testing.assert_allclose(read_poses(folder / "poses.star").rotations, saved.rotations, atol=1e-4)
    ids = particle_ids(tab)
    assert ids == saved.table.ids.tolist()
    assert set(tab.figure("lab-views-plot")["data"][-1]["meta"]["particles"]) <= set(ids)
    if saved.sorting:
        kept = look(tab, "Particles").widget("lab-cut").value
        assert len(table(files["selected.star"], folder)) == kept
    return {name: content for name, content in files.items() if name.endswith((".star", ".csv", ".bild"))}


@pytest.mark.parametrize("kind", ["simulated", "star", "cs", "par", "lines", "saved"])
def test_every_tab_opens_and_every_download_agrees_for_each_kind_of_input(
    open_tab, project_files, tmp_path, monkeypatch, kind
):
    if kind == "simulated":
        tab = lab(open_tab, SIMULATED)
    elif kind == "saved":
        saved = run(Settings.from_mapping(REFINED), k=24, averages=3)
        tab = lab(open_tab, SIMULATED, "History")
        tab.set("history-upload", ("run.olrun", run_bytes(saved), "application/zip"))
        tab.press(next(each.key for each in tab.app.button if each.label == "Open"))
    elif kind == "lines":
        np.save("lines.npy", run(k=24, box=16, detection_rate=0.9, **QUICK).lines)
        tab = lab(open_tab, QUICK | {"lines": str(tmp_path / "lines.npy")})
    else:
        optics = {"voltage": "300", "cs": "2.7"} if kind == "par" else {}
        tab = lab(open_tab, QUICK | optics | {"images": str(tmp_path / getattr(project_files, kind)())})
    files = everything(tab, tmp_path)
    assert len(table(files["poses.star"], tmp_path)) == 24
    assert ("map.mrc" in unzipped(tab)) == (kind != "lines")
    monkeypatch.delattr("orient_ui.lab.runs._compute")
    again = tab.reloaded()
    assert again.address == tab.address
    assert look(again, "Download").download("poses.star") == files["poses.star"]


def test_data_after_other_data_run_as_they_do_alone(open_tab, project_files, tmp_path):
    dice = random.Random(0)
    first = tmp_path / project_files.star("first.star")
    second = tmp_path / project_files.star("second.star", optics={"rlnVoltage": 200.0})
    typed = {
        "setting-diameter": "120",
        "setting-symmetry": "D2",
        "setting-classes": 2,
        "setting-averages": "3",
        "own-pixel_size": "4.4",
        "own-voltage": "120",
        "own-contrast": "dark",
        "own-truth-path": str(first),
        "lab-own": "12",
    }
    tab = give(lab(open_tab, SIMULATED), first).set("setting-n_theta", 36)
    for key in dice.sample(list(typed), 6):
        tab.set(key, typed[key])
    before = tab.drafted
    assert not tab.errors and len(before.changed()) >= 9
    for step in dice.sample(["file", "map"], 2):
        alone = lab(open_tab, SIMULATED).set("setting-n_theta", 36)
        for each in (tab, alone):
            if step == "file":
                give(each, second)
            else:
                each.set("lab-source", "motor")
        assert tab.drafted == alone.drafted and tab.drafted.n_theta == 36
    give(tab, second).set("setting-refine", False).press("lab-run")
    assert set(table(unzipped(tab)["poses.star"], tmp_path, "optics").rlnVoltage) == {200}
    assert give(tab, first).drafted == before


def test_the_hand_and_the_cut_are_one_value_everywhere_in_any_order(open_tab, orientlab, tmp_path):
    dice = random.Random(0)
    tab = lab(open_tab, REFINED)
    flipped = False
    cut = None
    for action in dice.sample(["flip", "cut", "run", "reload"], 4) + dice.sample(["run", "reload"], 2):
        if action == "flip":
            flipped = not flipped
            look(tab, "Download").set("lab-flip", flipped)
        elif action == "cut":
            cut = dice.randrange(5, 20)
            look(tab, "Particles").set("lab-cut", cut)
        else:
            tab = tab.press("lab-run") if action == "run" else tab.reloaded()
        assert (linked(tab).flip_hand, linked(tab).cut) == (flipped, cut)
    files = everything(tab, tmp_path)
    assert len(table(files["selected.star"], tmp_path)) == cut
    command = re.search("orientlab (run .*)", look(tab, "Share").text)[1]
    assert orientlab(*shlex.split(command), "--out", "again")[0] == 0
    assert (tmp_path / "again/selected.star").read_bytes() == files["selected.star"]
    stored = [load_run(path) for path in (tmp_path / "home/history").rglob("*.olrun")]
    assert sorted(each.flipped for each in stored) == [False, True]
    assert next(each for each in stored if each.flipped).settings.cut == cut
    assert tab.set("setting-n_theta", 26).drafted.cut is None


@pytest.mark.parametrize("source", ["simulated", "file"])
def test_chosen_particles_are_kept_whatever_becomes_of_their_classes(open_tab, tmp_path, source):
    query = CLASSIFIED
    if source == "file":
        mrcfile.write(
            tmp_path / "picks.mrcs", run(Settings.from_mapping(query), k=80).stack.images, voxel_size=9
        )
        query = QUICK | {"images": str(tmp_path / "picks.mrcs"), "k": "60", "averages": "5"}
    found = run(Settings.from_mapping(query))
    kept = np.flatnonzero(found.averages.kept)[1:] + 1
    chosen = found.table.ids[np.isin(found.table.classes_2d, kept)].tolist()
    tab = lab(open_tab, query, "2D classes").click_chart("lab-gallery", 1)
    tab.set("setting-diameter", "150").press("lab-run-choice")
    assert linked(tab).diameter == 150 and 3 < len(chosen) < 60
    assert particle_ids(tab) == chosen == particle_ids(tab.reloaded())
    assert particle_ids(tab.set("setting-averages", "0").press("lab-run")) == chosen


def test_the_verdicts_button_keeps_a_choice_that_was_not_run_yet(open_tab, monkeypatch):
    started = []
    monkeypatch.setattr("orient_ui.lab.outcome.start_run", started.append)
    tab = lab(open_tab, CLASSIFIED | {"box": "16", "snr": "4"}, "2D classes").click_chart("lab-gallery", 1)
    chosen = int(re.search(r"You chose .* with (\d+) images", tab.text)[1])
    tab.press("next-step")
    assert started[0].refine and run(started[0], refine=False).k == chosen < 60


def test_oriented_averages_come_with_their_stack_numbers_and_optics_and_no_truth(
    open_tab, tmp_path, monkeypatch
):
    images, _ = write_project(tmp_path / "project", 80, columns={"rlnVoltage": np.full(80, 200)}, snr=8)
    tab = lab(open_tab, QUICK | {"images": str(images), "averages": "6", "keep_averages": "1,3,4"})
    first = unzipped(tab)
    assert set(table(first["averages.star"], tmp_path, "optics").rlnVoltage) == {200}
    files = unzipped(look(tab, "2D classes").press("lab-orient-averages"))
    names = [name.split("@") for name in table(files["poses.star"], tmp_path).rlnImageName]
    assert [int(number) for number, _ in names] == [1, 3, 4] and linked(tab).truth is None
    assert files[names[0][1]][1024:] == first["averages.mrcs"][1024:]
    assert set(table(files["poses.star"], tmp_path, "optics").rlnVoltage) == {200}
    monkeypatch.setenv("ORIENTLAB_CONFINE", "1")
    assert not further_files(load_run(files["run.olrun"]))


def test_particles_of_several_files_are_added_to_a_flipped_run_and_all_its_files_agree(
    open_tab, tmp_path, monkeypatch
):
    tables = [
        write_project(tmp_path / str(seed), count, snr=8, seed=seed)[0]
        for seed, count in enumerate((60, 9, 8))
    ]
    own = {"images": str(tables[0]), "averages": "3", "flip_hand": "true", "reference": "ribosome"}
    tab = lab(open_tab, QUICK | own | {"refine": "true", "symmetry": "C1"}, "Particles")
    before = load_run(unzipped(tab)["run.olrun"])
    look(tab, "Particles").press("lab-add")
    # Only a browser keeps a dialog open by itself. Here it is opened again, which must not empty it.
    monkeypatch.setattr("orient_ui.lab.adding.offer_file", lambda key, path: None)
    tab.widget("lab-add").click()
    tab.set("new-particles-path", f"{tables[1]}; {tables[2]}").widget("lab-add").click()
    everything(tab.press("lab-place"), tmp_path)
    after = load_run(unzipped(tab)["run.olrun"])
    assert after.k == 77 and tab.drafted == after.settings
    np.testing.assert_array_equal(after.rotations[:60], before.rotations)


def test_a_stopped_run_says_so_in_its_zip_and_is_not_run_again_by_a_reload(open_tab, monkeypatch):
    def stop_early(settings, control, publish):
        early = Control()
        return run(settings, control=early, on_update=lambda now: len(now.trace) > 2 and early.stop())

    monkeypatch.setattr("orient_ui.lab.runs._compute", stop_early)
    tab = lab(open_tab, SIMULATED | {"solver": "resync"})
    monkeypatch.setattr("orient_ui.lab.runs._compute", _compute)
    assert unzipped(tab.reloaded())["README.txt"].startswith(b"This run was stopped")


def test_an_error_goes_with_its_file(open_tab, project_files, tmp_path):
    tab = give(lab(open_tab, SIMULATED), tmp_path / project_files.star())
    tab.set("setting-averages", "200").press("lab-run")
    assert tab.errors == ["2D classes is 200, but there are only 24 images: ask for fewer."]
    assert not give(tab, tmp_path / project_files.star("other.star")).errors
