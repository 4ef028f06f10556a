import itertools
import json

import numpy as np
import pytest

import orient_core
from orient_core.diagnose import Diagnosis, measure_coverage
from orient_core.diagnose.advice import HAND_OVER, SENTENCES, list_warnings, suggest_step
from orient_core.settings import Settings
from orient_core.simulate.views import draw_rotations

TRUSTS = ("reliable", "doubtful", "failed")


def test_each_pair_has_a_sentence_of_its_own():
    assert len({SENTENCES[pair] for pair in itertools.product(("even", "clustered"), (*TRUSTS, None))}) == 8


@pytest.mark.parametrize(
    "values",
    [{}, {"refine": True}, {"detection_rate": 0.1}, {"lines": "a.npy"}, {"images": "a.mrcs", "refine": True}],
)
def test_the_next_step_is_a_valid_new_run_unless_the_work_is_done(values):
    settings = Settings(**values)
    for views, trust in itertools.product(("uniform", "side"), TRUSTS):
        coverage = measure_coverage(draw_rotations(500, views, 0, np.random.default_rng(0)))
        step = suggest_step(settings, coverage, trust)
        finished = trust == "reliable" and settings.images and settings.refine
        assert step is HAND_OVER if finished else settings.replace(**step.changes) != settings
        assert (step.changes == {"refine": True}) == (not values)


@pytest.mark.parametrize(
    ("views", "snr", "warned"),
    [("preferred", 1 / 8, True), ("uniform", 1 / 8, False), ("uniform", 1 / 64, False)],
)
def test_the_norm_constraint_is_warned_of_only_on_uneven_views(views, snr, warned):
    diagnosis = orient_core.run(k=150, snr=snr, views=views, solver="resync-norm").diagnosis
    assert any("norm constraint" in warning for warning in diagnosis.warnings) == warned
    assert (diagnosis.next_step.changes == {"solver": "resync"}) == warned
    assert Diagnosis.from_summary(json.loads(json.dumps(diagnosis.summary()))) == diagnosis


def test_a_symmetric_particle_is_warned_of():
    assert "ambiguous" in list_warnings(Settings(), symmetric=True, bent=False)[0]
