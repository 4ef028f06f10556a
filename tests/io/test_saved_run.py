import io
import json
import tracemalloc
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.lib import format as npy_format

from orient_core import InputError, Result, Settings, run
from orient_core.data import DensityMap
from orient_core.imaging.fsc import ShellCorrelation
from orient_core.model import ClassMap, Model
from orient_core.particles import DataSet, Particles
from orient_core.particles.data_set import DataFile
from orient_core.refine.outcome import Grounds
from orient_core.storage import saved_run
from orient_core.storage.saved_run import load_run, read_header, renamed_run, run_bytes, save_run
from orient_core.volume.reconstruction import Reconstruction

VERSION_1 = Path(__file__).parents[1] / "release" / "fixtures" / "version-1.olrun"
FIELDS = json.loads(zipfile.ZipFile(VERSION_1).read("run.json"))


def test_version_2_opens_with_its_sample():
    result = load_run(VERSION_1.with_name("version-2.olrun"))
    assert (result.k, len(result.sample), len(result.frames[0].directions)) == (90, 60, 60)
    assert result.registration().mse == pytest.approx(result.mse, rel=1e-3) and result.reconstruction


def edited(members=None, **fields):
    """The fixture with other fields or members; a member of None is left out."""
    with zipfile.ZipFile(VERSION_1) as archive:
        content = {name: archive.read(name) for name in archive.namelist()}
    content |= {"run.json": json.dumps(FIELDS | fields)} | (members or {})
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in content:
            if content[name] is not None:
                archive.writestr(name, content[name])
    return stream.getvalue()


def npy(array):
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()


def test_a_version_1_file_always_opens():
    result, header = load_run(VERSION_1), read_header(VERSION_1)
    assert (header.name, header.versions["orientlab"], header.k) == ("Format 1", "0.1.0", 24)
    assert (result.settings.snr, result.settings.seed, result.settings.refine) == (4, 1, True)
    assert result.mse == pytest.approx(0.00789716) == result.registration().mse
    assert (result.iterations, len(result.trace), len(result.frames)) == (6, 53, 53)
    assert result.trace[1].theta > 0 and result.trace[-1].theta is None
    np.testing.assert_allclose(result.frames[-1].directions, result.rotations[:, :, 2], atol=1e-6)
    assert (result.diagnosis.coverage.verdict, result.diagnosis.trust) == ("even", "failed")
    assert result.diagnosis.next_step.changes == {"k": 48}
    assert result.shifts.shape == (24, 2) and result.reconstruction.density.voxel_size == 20.3125


@pytest.mark.parametrize("watch", [True, False])
def test_a_run_survives_saving(tmp_path, watch):
    result = run(k=30, box=32, detection_rate=0.6, watch=watch)
    save_run(tmp_path / "a.olrun", result, "  two\nlines ")
    loaded = load_run(tmp_path / "a.olrun")
    assert loaded.summary() == result.summary() and loaded.trace == result.trace
    assert loaded.diagnosis == result.diagnosis and read_header(tmp_path / "a.olrun").name == "two lines"
    np.testing.assert_array_equal(np.load(tmp_path / "a.olrun")["rotations"], result.rotations)
    assert [path.name for path in tmp_path.iterdir()] == ["a.olrun"]


def test_a_run_without_truth_survives_saving(tmp_path):
    np.save(tmp_path / "lines.npy", run(k=30, box=32, detection_rate=0.6).lines)
    result = run(lines=tmp_path / "lines.npy")
    loaded = load_run(run_bytes(result))
    assert loaded.mse is None and loaded.truth is None and loaded.trace == result.trace


@pytest.mark.parametrize("changes", [{"k": 3}, {"k": 20, "views": "preferred", "view_strength": 1}])
def test_a_degenerate_run_survives_saving(changes):
    result = run(box=32, **changes)
    assert load_run(run_bytes(result)).diagnosis.coverage == result.diagnosis.coverage


def test_renaming_changes_only_the_name():
    content = renamed_run(VERSION_1, "ρ = 0.1")
    assert read_header(content).name == "ρ = 0.1"
    assert load_run(content).summary() == load_run(VERSION_1).summary()


def test_a_run_without_poses_is_not_saved():
    with pytest.raises(InputError, match="no poses"):
        run_bytes(Result(Settings()))


def test_settings_from_before_and_after_this_version_are_tolerated():
    result = load_run(edited({"later.npy": b"?"}, settings={"k": 24, "warp": 9}, later=[1]))
    assert result.settings == Settings(k=24) and "warp" in result.notes[-1]


def test_a_files_advice_cannot_name_other_files():
    step = {"label": "Go", "reason": "Why", "changes": {"images": "other.mrcs", "k": 30}}
    result = load_run(edited(diagnosis=FIELDS["diagnosis"] | {"next_step": step}))
    assert result.diagnosis.next_step.changes == {"k": 30}


def boastful_npy():
    stream = io.BytesIO()
    npy_format.write_array_header_1_0(
        stream, {"descr": "<f8", "fortran_order": False, "shape": (10**11, 3, 3)}
    )
    return stream.getvalue()


REFUSALS = {
    "empty": (b"", "not a saved run"),
    "text": (b"data_particles", "not a saved run"),
    "another zip": (edited({"run.json": None}), "not a saved run"),
    "newer format": (edited(format_version=4), "newer OrientLab, in format 4"),
    "newer solver": (edited(settings={"solver": "magic"}), "newer OrientLab.*magic"),
    "cut short": (VERSION_1.read_bytes()[:-200], "damaged"),
    "no poses": (edited({"rotations.npy": None}), "damaged"),
    "pickle": (edited({"rotations.npy": npy(np.array([{}]))}), "damaged"),
    "huge header": (edited({"rotations.npy": boastful_npy()}), "damaged"),
    "not rotations": (edited({"rotations.npy": npy(np.zeros((24, 3, 3)))}), "damaged"),
    "huge rotations": (edited({"rotations.npy": npy(np.full((24, 3, 3), 1e30, "f4"))}), "damaged"),
    "other K": (edited({"shifts.npy": npy(np.zeros((25, 2)))}), "damaged"),
    "NaN": (edited({"shifts.npy": npy(np.full((24, 2), np.nan))}), "damaged"),
    "deep JSON": (edited({"run.json": "[" * 100_000}), "damaged"),
}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("kind", REFUSALS)
def test_a_bad_file_gets_a_message(kind):
    content, message = REFUSALS[kind]
    with pytest.raises(InputError, match=message):
        load_run(content)


def test_an_archive_that_unpacks_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(saved_run, "MAX_RUN_BYTES", 2**20)
    with pytest.raises(InputError, match="larger than any saved run"):
        load_run(edited({"map.npy": bytes(2**21)}))


@settings(max_examples=200)
@given(st.integers(0, VERSION_1.stat().st_size - 1) | st.integers(-600, -1), st.integers(1, 255))
def test_a_changed_byte_is_refused_or_harmless(place, change):
    content = bytearray(VERSION_1.read_bytes())
    content[place] ^= change
    try:
        result = load_run(bytes(content))
    except InputError:
        return
    original = load_run(VERSION_1)
    assert result.summary() == original.summary() and result.trace == original.trace
    for name in ("truth", "shifts", "reconstruction"):
        assert getattr(result, name) is not None


@pytest.mark.parametrize("value", [None, -1, 1e400, "x", [], [[]], {"a": None}], ids=str)
def test_a_field_of_any_other_type_is_refused_or_usable(value):
    files = [edited(**{key: value}) for key in FIELDS]
    files += [edited(diagnosis=FIELDS["diagnosis"] | {key: value}) for key in FIELDS["diagnosis"]]
    for content in files:
        try:
            result = load_run(content)
        except InputError:
            continue
        assert load_run(run_bytes(result)).summary() == result.summary()


@pytest.fixture(scope="module")
def members():
    with zipfile.ZipFile(
        io.BytesIO(run_bytes(run(k=70, box=20, snr=4, refine=True, averages=3, watch=False)))
    ) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


@pytest.mark.parametrize("name", ["particles", "templates", "template_shells", "pictures", "weights"])
def test_a_model_whose_arrays_do_not_fit_together_is_refused(members, name):
    shorter = np.load(io.BytesIO(members[f"{name}.npy"]))[..., :-2]
    assert load_run(edited(members)).model.classifier.matcher
    with pytest.raises(InputError, match="damaged"):
        load_run(edited(members | {f"{name}.npy": npy(shorter)}))


def test_a_run_over_128_mib_opens_again():
    count, small = 600_000, run(k=20, box=16, detection_rate=0.9)
    poses = np.tile(small.rotations, (count // 20, 1, 1))
    table = Particles.without_images(np.arange(count)).with_truth(poses)
    found = Reconstruction(DensityMap(np.zeros((256, 256, 256), np.float32)), ShellCorrelation(np.ones(128)))
    large = replace(
        small,
        settings=small.settings.replace(k=count, refine=True),
        data=DataSet((DataFile("simulated", count),)),
        table=replace(table, rotations=poses, sampled=np.arange(count) < 20),
        model=Model(maps=(ClassMap(Grounds(), found, 0.0),)),
    )
    content = run_bytes(large)
    assert len(content) > 2**27 and np.array_equal(load_run(renamed_run(content, "large")).rotations, poses)


def test_an_array_that_claims_too_much_is_refused_before_it_is_unpacked():
    packed = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(run_bytes(run(k=20, box=16, detection_rate=0.9)))) as old,
        zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as new,
    ):
        for name in old.namelist():
            with new.open(name, "w") as member:
                np.save(member, np.zeros((1_000_001, 3, 3), "f4")) if name == "truth.npy" else member.write(
                    old.read(name)
                )
    tracemalloc.start()
    with pytest.raises(InputError, match="damaged"):
        load_run(packed.getvalue())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**22
