"""Writing a run costs the user no file, and what is saved comes back whole."""

import json
import tempfile
from dataclasses import fields, replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from orient_core import run
from orient_core.diagnose import Diagnosis
from orient_core.diagnose.advice import Step
from orient_core.diagnose.causes import CAUSES
from orient_core.diagnose.stage import SOURCES, StageTilt
from orient_core.io import read_poses
from orient_core.refine.outcome import Grounds, GroupScore
from orient_core.storage.folder import write_run
from orient_core.storage.saved_run import load_run, run_bytes, save_run
from tests.results import with_map

WORDS = st.text('aZ9Åα<"=', min_size=1, max_size=20)
SHARES = st.floats(0.01, 1)
GROUPS = st.sampled_from(["C1", "D7", "O"])
DIAGNOSES = {
    "trust": st.sampled_from(["reliable", "doubtful", "failed"]),
    "reason": WORDS,
    "trust_scores": st.dictionaries(st.sampled_from(["lift", "kept"]), SHARES),
    "symmetric": st.booleans(),
    "warnings": st.tuples(WORDS),
    "next_step": st.none() | st.builds(Step, WORDS, WORDS, st.just({"seed": 3})),
    "suggested_symmetry": st.none() | GROUPS,
    "cfar": st.none() | SHARES,
    "even_cfar": st.none() | SHARES,
    "resolution_ratio": st.none() | SHARES,
    "resolution_range": st.none() | st.tuples(SHARES, SHARES),
    "pile": st.sampled_from([None, "junk", "misassigned"]),
    "cause": st.sampled_from([None, *CAUSES]),
    "cause_reason": WORDS,
    **dict.fromkeys(("tomography", "at_nyquist", "of_averages"), st.booleans()),
    "stage": st.builds(StageTilt, SHARES, st.sampled_from(SOURCES), st.tuples(st.tuples(SHARES, SHARES))),
}
SUPPORTS = {
    **dict.fromkeys(("symmetry", "evident"), GROUPS),
    **dict.fromkeys(("contradicted", "confirmed", "blend", "second_molecule", "twins"), st.booleans()),
    **dict.fromkeys(("agreement", "rare_agreement", "unexplained", "signal"), st.none() | SHARES),
    "groups": st.tuples(st.builds(GroupScore, GROUPS, SHARES, SHARES, SHARES)),
    "tied_groups": st.tuples(GROUPS),
    "shared_cycles": SHARES,
}


@pytest.fixture(scope="module")
def refined():
    return run(k=70, box=20, snr=4, refine=True, averages=3, watch=False)


@pytest.fixture(scope="module")
def plain():
    return run(k=20, box=16)


def test_every_field_of_the_saved_records_is_drawn():
    assert {each.name for each in fields(Diagnosis)} == {*DIAGNOSES, "coverage", "impact"}
    assert {each.name for each in fields(Grounds)} == SUPPORTS.keys()


@given(st.fixed_dictionaries(DIAGNOSES), st.builds(Grounds, **SUPPORTS))
def test_each_saved_record_comes_back_whole(refined, changes, grounds):
    diagnosis = replace(refined.diagnosis, **changes)
    assert Diagnosis.from_summary(json.loads(json.dumps(diagnosis.summary()))) == diagnosis
    changed = replace(with_map(refined, grounds=grounds), diagnosis=diagnosis, class_diagnoses=(diagnosis,))
    back = load_run(run_bytes(changed))
    assert (back.diagnosis, back.classes[0].diagnosis, back.classes[0].grounds) == (
        diagnosis,
        diagnosis,
        grounds,
    )
    assert (back.settings, back.steps, back.diameter) == (refined.settings, refined.steps, refined.diameter)


@pytest.mark.parametrize("saved", [False, True])
def test_the_users_own_files_survive(plain, refined, tmp_path, saved):
    for name in ("poses.star", "map.mrc", "averages.mrcs"):
        (tmp_path / name).write_text("mine")
    if saved:
        save_run(tmp_path / "run.olrun", refined)
    write_run(tmp_path, plain)
    assert {(tmp_path / name).read_text() for name in ("poses.before1.star", "map.mrc", "averages.mrcs")} == {
        "mine"
    }
    np.testing.assert_allclose(read_poses(tmp_path / "poses.star").rotations, plain.rotations, atol=1e-5)


def test_a_file_of_ours_that_was_changed_or_is_the_runs_input_stays(refined, tmp_path):
    write_run(tmp_path, refined)
    (tmp_path / "map.mrc").write_text("sharpened")
    write_run(tmp_path, run(images=tmp_path / "averages.mrcs", solver="eig"))
    assert {path.name for path in tmp_path.iterdir()} == {
        "poses.star",
        "run.olrun",
        "map.mrc",
        "averages.mrcs",
        "next_steps.txt",
    }


def test_maps_need_no_temporary_folder(refined, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "gone"))
    assert tmp_path / "map.mrc" in write_run(tmp_path, refined)
