"""What a supervisor reads first."""

import html
import re

import numpy as np
import pytest

import orientlab as front
from benchmarks.answers import watson
from orient_core import InputError
from orient_core.io import write_poses

MARKUP = '<img src=x onerror="alert(1)"> & {{ 7 * 7 }} `$(id)`'


@pytest.fixture(scope="module")
def grids(tmp_path_factory):
    folder = tmp_path_factory.mktemp("grids")
    for name, gathering in (("top", 12), ("even", 0)):
        write_poses(
            folder / f"{name}.star",
            watson(600, gathering, 0),
            columns={"rlnImagePixelSize": np.full(600, 1.1)},
        )
    return folder / "top.star", folder / "even.star"


def body(path):
    return re.sub(r"<script>.*?</script>", "", path.read_text(), flags=re.DOTALL)


def first_screen(path):
    rows = re.findall(r"<tr><th>(.*?)</th><td>(.*?)</td>", body(path).partition("<h2>")[0], re.DOTALL)
    return {name: html.unescape(text) for name, text in rows}


def test_it_names_the_sample_the_finding_the_remedy_and_the_trust(grids, orientlab, tmp_path):
    flags = [
        word for name in ("title", "sample", "grid", "comment") for word in (f"--{name}", f"{name} {MARKUP}")
    ]
    assert orientlab("diagnose", grids[0], "--export", "report.html", *flags)[0] == 0
    shown = first_screen(tmp_path / "report.html")
    assert [shown[name] for name in ("Sample", "Grid", "Comment")] == flags[3::2]
    assert "<img" not in body(tmp_path / "report.html") and "<h1>title &lt;img" in body(
        tmp_path / "report.html"
    )
    assert "1.1 Å" in shown["Data"] and "Nyquist is at 2.2 Å" in shown["Data"]
    assert "No map was seen" in shown["What was found"] and "the map is" not in shown["Does it matter?"]
    assert "tilt the stage" in shown["What to do"] and shown["How sure"].startswith("Not checked")


def test_every_score_has_its_limit_and_its_meaning(tmp_path):
    front.run(k=80, box=32, snr=2, out=tmp_path, title="Lines alone")
    table = re.search(r'<table class="scores">.*?</table>', body(tmp_path / "report.html"), re.DOTALL)[0]
    rows = [re.findall(r"<t[hd]>(.*?)</t[hd]>", row) for row in table.split("<tr>")[2:]]
    assert {"SCF*", "Worst direction", "Agreement over chance"} <= {row[0] for row in rows}
    assert all(limit.startswith(("above", "below")) and meaning.endswith(".") for *_, limit, meaning in rows)


def test_several_grids_get_one_answer_and_a_section_each(grids, tmp_path):
    front.diagnose(list(grids), grid=["Gold", "Graphene"], export=tmp_path / "both.html")
    assert "Graphene" in first_screen(tmp_path / "both.html")["What to do"]
    assert re.findall("<h2>(.*?)</h2>", body(tmp_path / "both.html")) == [
        "Side by side",
        "Gold",
        "Graphene",
        "Methods",
    ]
    with pytest.raises(InputError, match="once for each"):
        front.diagnose(list(grids), grid="Gold")


def test_a_label_that_would_be_lost_or_is_too_long_is_refused(orientlab):
    assert "give --out" in orientlab("run", "--title", "A")[2]
    assert "2,000" in orientlab("run", "--out", "here", "--comment", "a" * 2001)[2]
