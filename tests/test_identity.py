"""A particle keeps its identity from its file to every export, and a saved run is the run itself."""

import csv
import io
import json
import shutil
import zipfile
from pathlib import Path

import mrcfile
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from orient_core import InputError, Settings, run
from orient_core.analysis import Analysis
from orient_core.analysis.files import bild_file, csv_file, data_files
from orient_core.io.tables import read_table
from orient_core.pipeline.hand import flip_run
from orient_core.pipeline.outputs import write_run
from orient_core.pipeline.saved_run import load_run, save_run
from orient_core.prepare import load_stack
from orient_core.settings.reproduce import shell_command
from orient_core.storage.saved_run import run_bytes
from tests.projects import write_project

COUNTS = (40, 24)
RELEASED = Path(__file__).parent / "release" / "fixtures" / "run-5210db9"


@pytest.fixture(scope="module")
def tables(tmp_path_factory):
    """Two projects whose stacks have one name. Each row is tagged with its place in both together."""
    folder = tmp_path_factory.mktemp("projects")
    starts = (0, COUNTS[0])
    return [
        write_project(
            folder / f"{start}", count, box=20, snr=4, seed=start, columns={"tag": start + np.arange(count)}
        )[0]
        for start, count in zip(starts, COUNTS, strict=True)
    ]


def exports(result):
    analysis = Analysis.of_run(result)
    files = {name: make() for name, make in data_files(analysis).items()}
    return files | {"csv": csv_file(analysis), "bild": bild_file(analysis)}


def tags(content, folder):
    (folder / "table.star").write_bytes(content)
    return read_table(folder / "table.star")[0].values("tag").astype(int).tolist()


CHOICES = st.fixed_dictionaries(
    {"exclude": st.sets(st.integers(0, COUNTS[0] - 1), max_size=6), "seed": st.integers(0, 3)},
    optional={
        "k": st.integers(28, 34),
        "keep_averages": st.sampled_from(["1-2", "1,3"]),
        "refine": st.just(True),
    },
)


@settings(max_examples=10)
@given(CHOICES, st.booleans(), st.booleans())
def test_identity_and_exports_survive_every_choice_and_saving(
    tables, tmp_path_factory, choices, both, flipped
):
    folder = tmp_path_factory.mktemp("out")
    result = run(
        images=tables if both else tables[0], averages=3, symmetry="C1", solver="eig", watch=False, **choices
    )
    result = flip_run(result) if flipped else result
    ids = result.particles().index.tolist()
    assert not set(ids) & choices["exclude"]
    files = exports(result)
    assert tags(files["poses.star"], folder) == ids
    assert [int(row["row"]) for row in csv.DictReader(io.StringIO(files["csv"].decode()))] == ids
    classified = tags(files["averages_data.star"], folder)
    assert len(classified) == choices.get("k", sum(COUNTS[: 1 + both]) - len(choices["exclude"]))
    assert (
        result.averages.classes[np.isin(classified, ids)].tolist() == result.particles()["class_2d"].tolist()
    )

    reopened = load_run(run_bytes(load_run(run_bytes(result))))
    assert reopened.particles().equals(result.particles())
    assert exports(reopened) == files


def test_a_reopened_run_writes_the_folder_of_the_run_itself(tables, tmp_path, monkeypatch):
    result = run(images=tables, refine=True, averages=3, symmetry="C1", watch=False)
    written = {path.name: path.read_bytes() for path in write_run(tmp_path / "out", result)}
    again = {
        path.name: path.read_bytes() for path in write_run(tmp_path / "out", load_run(written["run.olrun"]))
    }
    assert {name for name in written if again[name] != written[name]} <= {"run.olrun"}


def test_rows_of_lines_keep_their_numbers(tmp_path):
    np.save(tmp_path / "lines.npy", run(k=12, detection_rate=1).lines)
    result = run(lines=tmp_path / "lines.npy", exclude="0-2,4,6,7,9,10")
    assert load_run(run_bytes(result)).particles().index.tolist() == [3, 5, 8, 11]


def test_a_released_run_gets_its_rows_back_and_exports_what_it_did(tmp_path):
    result = load_run(RELEASED / "run.olrun")
    names = result.particles()["image"]
    assert [f"{row + 1:06}@particles.mrcs" for row in names.index] == names.tolist()
    write_run(tmp_path, load_run(run_bytes(result)))
    for name in ("poses.star", "averages_data.star"):
        old, new = (read_table(folder / name)[0] for folder in (RELEASED, tmp_path))
        assert new.image_names() == old.image_names()
        for column in old.table.columns[1:]:
            assert new.values(column) == pytest.approx(old.values(column), abs=1e-4), column


def test_a_saved_run_knows_its_stack_by_place_and_by_content(tmp_path, monkeypatch):
    for name, seed in (("project", 0), ("other", 1)):
        write_project(tmp_path / name, 20, box=20, seed=seed)
    monkeypatch.chdir(tmp_path / "project")
    result = run(images="particles.mrcs", solver="eig")
    save_run("run.olrun", result)
    own = mrcfile.read("particles.mrcs")
    monkeypatch.chdir(tmp_path / "other")
    for place in ("project", "moved"):
        if place == "moved":
            shutil.move(tmp_path / "project", tmp_path / "moved")
        reopened = load_run(tmp_path / place / "run.olrun")
        write_run(f"from-{place}", reopened)
        (stack,) = load_stack(f"from-{place}/poses.star").metadata.stacks.values()
        assert stack.samefile(tmp_path / place / "particles.mrcs")
        assert np.array_equal(Analysis.of_run(reopened).images(np.arange(3), 20), own[:3])
    shutil.copy("particles.mrcs", tmp_path / "moved")
    with pytest.raises(InputError, match="not the stack that this run read"):
        Analysis.of_run(reopened).images(np.arange(3), 20)


def test_a_saved_run_whose_table_is_missing_does_not_open(tables):
    for content, table in (
        (run_bytes(run(images=tables[0], refine=False)), "particles.star"),
        ((RELEASED / "run.olrun").read_bytes(), "poses.star"),
    ):
        with zipfile.ZipFile(io.BytesIO(content)) as whole, zipfile.ZipFile(cut := io.BytesIO(), "w") as part:
            for name in set(whole.namelist()) - {table}:
                part.writestr(name, whole.read(name))
        with pytest.raises(InputError, match="damaged"):
            load_run(cut.getvalue())


def test_the_command_takes_several_files_in_order(tables, orientlab):
    code, printed, _ = orientlab(
        "run",
        "--images",
        tables[1],
        "--images",
        tables[0],
        "--exclude",
        0,
        "--no-refine",
        "--exclude",
        1,
        "--out",
        "out",
        "--json",
    )
    summary = json.loads(printed)
    assert (code, summary["k"], summary["settings"]["images"]) == (
        0,
        sum(COUNTS) - 2,
        [str(tables[1]), str(tables[0])],
    )
    assert read_table(Path("out/poses.star"))[0].values("tag").tolist() == [*range(42, 64), *range(40)]
    chosen = load_run("out/run.olrun").settings
    assert Settings.from_mapping(chosen.to_text()) == chosen and shell_command(chosen).count("--images") == 2


def test_an_image_that_two_files_name_counts_once(tables):
    result = run(images=[tables[0], tables[0].with_suffix(".star")], solver="eig")
    assert result.k == COUNTS[0] and "40 images were given before" in " ".join(result.notes)


@pytest.mark.parametrize(
    "words",
    [
        ("run", "--snr", 1, "--snr", 2),
        ("run", "--truth=a.star", "--TRUTH", "b.star"),
        ("run", "-k", 20, "--k", 30),
        ("diagnose", "a.star", "--halves", "a", "b", "--halves", "c", "d"),
        ("export", "a.olrun", "--out", "a", "--out", "b"),
        ("--port", 1, "--port", 2),
    ],
)
def test_no_repeated_flag_is_dropped(orientlab, words):
    code, _, message = orientlab(*words)
    assert code == 2 and "more than once" in message


def test_tables_of_other_styles_join_without_changing_a_value(tmp_path):
    images = np.random.default_rng(0).standard_normal((4, 16, 16), np.float32)
    for name in "ab":
        mrcfile.write(tmp_path / f"{name}.mrcs", images + (name == "b"))
    names = "ImageName DetectorPixelSize Magnification OriginX OriginY DefocusU Voltage SphericalAberration"
    old_style = (
        "data_\nloop_\n" + "".join(f"_rln{name}\n" for name in names.split()) + "_rlnPhaseShift\n_mine\n"
    )
    (tmp_path / "a.star").write_text(
        old_style + "".join(f"{n}@a.mrcs 5 25000 1 -2 9000 200 2 45 'x y'\n" for n in range(1, 5))
    )
    optics = "data_optics\nloop_\n_rlnOpticsGroup\n_rlnImagePixelSize\n_rlnVoltage\n_rlnSphericalAberration\n"
    rows = "7 2 300 2.7\ndata_particles\nloop_\n_rlnImageName\n_rlnOpticsGroup\n"
    rows += "_rlnOriginXAngst\n_rlnOriginYAngst\n_rlnDefocusU\n"
    (tmp_path / "b.star").write_text(
        optics + rows + "".join(f"{n}@b.mrcs 7 6 0 12000\n" for n in range(1, 5))
    )
    joined = run(images=[tmp_path / "a.star", tmp_path / "b.star"], solver="eig").table.metadata
    assert joined.origins().tolist() == [[1, -2]] * 4 + [[3, 0]] * 4
    for name, values in {
        "rlnVoltage": (200, 300),
        "rlnPhaseShift": (45, 0),
        "rlnOpticsGroup": (1, 2),
    }.items():
        assert joined.values(name).tolist() == np.repeat(values, 4).tolist()
    assert joined.table.texts("mine") == ["x y"] * 4 + ["None"] * 4
    with pytest.raises(InputError, match=r"a\.star' has CTF values, but 'b\.mrcs' has none"):
        run(images=[tmp_path / "a.star", tmp_path / "b.mrcs"])
