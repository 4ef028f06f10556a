"""Whatever a user has done on the Diagnose page, it shows one data set's truth, and gives what it shows."""

import html
import io
import random
import re

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

import orient_core
from orient_core.data import DensityMap
from orient_core.geometry.rotations import random_rotations
from orient_core.io import read_poses, write_map, write_poses
from orient_core.io.poses import to_euler
from orient_core.lines.exact import exact_lines
from orient_core.simulate.views import draw_rotations, tilt_poses
from orient_core.storage.saved_run import run_bytes
from orient_ui.diagnose.page import TABS
from orient_ui.panels.history.store import History

REMEDY = "What do I do?"


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("poses")
    rng = np.random.default_rng(0)
    top = draw_rotations(200, "preferred", 0.8, rng)
    rows = np.arange(200)
    for name, poses, voltage in (
        ("a", tilt_poses(top, 25), 300.0),
        ("b", top, 200.0),
        ("other", top[::-1], 300.0),
    ):
        columns = {
            "rlnImageName": [f"{row + 1}@stack.mrcs" for row in rows],
            "rlnRandomSubset": rows % 2 + 1,
            "rlnMicrographName": [f"{row // 100}.mrc" for row in rows],
            "rlnVoltage": np.full(200, voltage),
        }
        write_poses(folder / f"{name}.star", poses, columns=columns)
    records = np.zeros(200, [("uid", "u8"), ("alignments3D/pose", "f4", 3)])
    records["uid"] = rows
    records["alignments3D/pose"] = Rotation.from_matrix(top).as_rotvec()
    with (folder / "c.cs").open("wb") as file:
        np.save(file, records)
    lines = [
        f"{row + 1} {psi:.2f} {tilt:.2f} {rot:.2f} 0 0 0 1 15000 15000 0"
        for row, (rot, tilt, psi) in enumerate(to_euler(top))
    ]
    (folder / "d.par").write_text("\n".join(lines))
    np.save(folder / "lines.npy", exact_lines(random_rotations(60, rng)))
    common, *noises = rng.standard_normal((3, 24, 24, 24))
    for half, noise in enumerate(noises, 1):
        write_map(folder / f"half{half}.mrc", DensityMap(common + noise, 3.0))
    (folder / "e.olrun").write_bytes(run_bytes(orient_core.run(k=60, box=32, snr=1)))
    return folder


def go_to(tab, name):
    tab.state["diagnose-tabs"] = name
    return tab.settle()


def screen(tab):
    """All that the page says and plots."""
    return tab.text, tab.errors, {re.sub(r"-\d$", "", key): figure for key, figure in tab.charts.items()}


def shown_count(tab):
    return int(re.search(r"\*\* · (\d+) poses", tab.text)[1])


def poses_in(content, folder, suffix="star"):
    (folder / f"download.{suffix}").write_bytes(content)
    return read_poses(folder / f"download.{suffix}")


def act(tab, files, rng):
    """One thing that the page offers at this moment."""
    offered = {
        "diagnose-symmetry": ["D2", "C3", ""],
        "diagnose-stage_tilt": ["25", ""],
        "diagnose-voltage": ["120"],
        "diagnose-by": ["half-set", "micrograph"],
        "diagnose-which": ["1"] if "half-set" in tab.address.values() else ["0.mrc"],
        "diagnose-fold": [True],
        "diagnose-percent": [10, 50],
        "diagnose-tilt": [20],
        "compare-path": [str(files / "other.star")],
        "halves": [None],
        "tab": TABS[:4],
    }
    key = rng.choice([key for key in offered if key in ("tab", "halves") or tab.widget(key)])
    value = rng.choice(offered[key])
    if key == "halves":
        return tab.set("half1-path", str(files / "half1.mrc")).set("half2-path", str(files / "half2.mrc"))
    return go_to(tab, value) if key == "tab" else tab.set(key, value)


def check_downloads(tab, folder):
    count = shown_count(tab)
    report = html.unescape(tab.download("report.html").decode())
    for sentence in re.findall(r":primary\[.*?\] (?::\S+badge\[.*?\] )* ?(.*)", tab.text):
        assert sentence in report
    assert f"of which {count} were judged" in report
    address = tab.address
    if "part" in address:
        assert f"{address['split'].replace('-', ' ').capitalize()} {address['part']}" in report
    if address.get("rebalance", "0") != "0":
        assert f"Dropping {address['rebalance']}%" in report
    if "compare" in address:
        assert "other.star" in report and "shared particles" in report
    if "STAR" in tab.offers:
        star = poses_in(tab.download("STAR"), folder)
        left = re.search(r"\| After \| (\d+)", tab.text)
        assert len(star) == (int(left[1]) if left else count)
        if "CSV" in tab.offers:
            assert list(pd.read_csv(io.BytesIO(tab.download("CSV")))["image"]) == star.image_names()


@pytest.mark.parametrize("seed", range(3))
def test_any_sequence_of_actions(open_tab, files, tmp_path, seed):
    rng = random.Random(seed)
    tab = open_tab("Diagnose", {"poses": str(files / "a.star")})
    for step in range(8):
        act(tab, files, rng)
        assert not tab.errors
        if step % 4 == 3:
            check_downloads(tab, tmp_path)
            assert screen(tab.reloaded()) == screen(tab)
    first = screen(tab)

    tab.set("poses-path", str(files / "b.star"))
    alone = open_tab("Diagnose", {"poses": str(files / "b.star")}, **tab.state)
    assert "b.star" in tab.text and screen(tab) == screen(alone) and tab.address == alone.address
    assert screen(tab.set("poses-path", str(files / "a.star"))) == first


def test_choices_for_one_file_reach_neither_the_verdict_nor_the_export_of_the_next(open_tab, files, tmp_path):
    query = {
        "symmetry": "O",
        "voltage": "120",
        "split": "half-set",
        "part": "2",
        "compare": str(files / "other.star"),
    }
    tab = open_tab("Diagnose", {"poses": str(files / "a.star"), "rebalance": "20"} | query)
    check_downloads(tab, tmp_path)
    assert set(poses_in(tab.download("STAR"), tmp_path).labels["rlnRandomSubset"]) == {2}
    tab.upload("poses", files / "b.star")
    assert "Impact: severe" in tab.text and list(tab.address) == ["poses"]
    assert set(poses_in(tab.download("STAR"), tmp_path).particles(np.arange(200)).values("rlnVoltage")) == {
        200
    }
    report = tab.download("report.html").decode()
    assert "b.star" in report and str(tmp_path) not in report


def lab_run(**settings):
    return {"run": History("local").add(orient_core.run(**settings))}


@pytest.mark.parametrize("kind", ["simulated", "a.star", "c.cs", "d.par", "lines", "e.olrun"])
def test_every_tab_opens_and_every_download_reads_back(open_tab, files, tmp_path, kind):
    if kind in ("simulated", "lines"):
        query = lab_run(lines=str(files / "lines.npy")) if kind == "lines" else lab_run(k=60, box=32, snr=1)
    else:
        query = {"poses": str(files / kind)}
    tab = open_tab("Diagnose", query)
    count = shown_count(tab)
    assert tab.address == query and count == (200 if kind[0] in "acd" else 60)
    assert len(pd.read_csv(io.BytesIO(tab.download("CSV")))) == count
    assert b".cylinder" in tab.download(".bild")
    assert b"<h2>Methods</h2>" in tab.download("report.html")
    for name in TABS:
        go_to(tab, name)
        assert not tab.errors and (tab.charts or name == "Compare grids")
        assert ("STAR" in tab.offers) == (name in ("Views", REMEDY))
        assert (".cs" in tab.offers) == ("STAR" in tab.offers and kind == "c.cs")
        for label, suffix in {"STAR": "star", ".cs": "cs"}.items():
            if label in tab.offers:
                left = re.search(r"\| After \| (\d+)", tab.text)
                assert len(poses_in(tab.download(label), tmp_path, suffix)) == (
                    int(left[1]) if left else count
                )


def test_a_run_that_has_gone_is_not_swapped_for_an_example(open_tab):
    tab = open_tab("Diagnose", {"run": "0" * 20})
    assert tab.errors and "report.html" not in tab.offers and tab.address == {"run": "0" * 20}


def test_kept_grids_stand_side_by_side_over_a_reload(open_tab, files):
    tab = go_to(open_tab("Diagnose", lab_run(k=60, box=32, snr=1)), "Compare grids").press("diagnose-keep")
    tab.set("diagnose-source", "Pose file").set("poses-path", str(files / "b.star"))
    sentence = re.search(r"\*\*(Collect .*)\*\*", tab.text)[1]
    assert "b.star needs" in sentence and sentence in html.unescape(tab.download("report.html").decode())
    assert sentence in tab.reloaded().text
    assert "Collect" not in tab.press("diagnose-drop-0").text


def test_the_tabs_tell_the_story_of_the_verdict(open_tab):
    collapsed = go_to(open_tab("Diagnose", {"example": "A solver that collapsed"}), REMEDY)
    assert "No tilt can be planned" in collapsed.text and "Advised" not in collapsed.text
    even = go_to(open_tab("Diagnose", {"example": "Even views"}), REMEDY)
    assert "Advised tilt: **none**" in even.text and "add about" not in even.text
    assert "form no clump" in go_to(even, "Why?").text


def test_a_classroom_reads_no_folder_of_the_server(open_tab, files, monkeypatch):
    monkeypatch.setenv("ORIENTLAB_CLASSROOM", "1")
    for query in ({"poses": str(files)}, {"example": "Even views", "map": str(files / "half1.mrc")}):
        tab = open_tab("Diagnose", query)
        assert "uploaded yourself" in tab.errors[0] and "report.html" not in tab.offers
