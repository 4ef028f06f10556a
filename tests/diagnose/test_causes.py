"""The verdict of a refined run, its cause and its remedy."""

from dataclasses import replace

import numpy as np
import pytest

from orient_core import Settings, run
from orient_core.diagnose.causes import CAUSES, Circumstances, cause_of_map
from orient_core.diagnose.refined import weigh_map
from orient_core.diagnose.verdicts import Trust
from orient_core.imaging.fsc import correlate_shells, masked_correlation
from orient_core.refine.outcome import Grounds, GroupScore

GOOD = Grounds(confirmed=True, agreement=0.95, signal=40.0, unexplained=0.0)
USUAL = Circumstances(
    images=1000, junk=0.1, averages=16, diameter=200, seen_diameter=190, crowded=True, gain=20
)
SETTINGS = Settings(refine=True)


def weigh(grounds, lines="failed", **measured):
    return weigh_map(grounds, np.ones(100, bool), np.ones(100), measured, lambda: Trust(lines, {}, False, ""))


@pytest.mark.parametrize(
    ("changes", "measured", "verdict"),
    [
        ({}, {"apart": 0.1}, "reliable"),
        ({}, {"apart": 0.8}, "doubtful"),
        ({"unexplained": 0.6}, {}, "doubtful"),
        ({"rare_agreement": 0.1}, {}, "doubtful"),
        ({"rare_agreement": 0.9}, {}, "reliable"),
        ({}, {"intricacy": 0.01}, "failed"),
        ({"shared_cycles": 9}, {"past_join": 0.8}, "doubtful"),
        ({"shared_cycles": 9}, {"past_join": 1.5}, "reliable"),
        ({"shared_cycles": 9, "confirmed": False}, {"past_join": 1.5}, "doubtful"),
        ({"confirmed": False}, {}, "reliable"),
        ({"agreement": 0.5}, {}, "doubtful"),
        ({"agreement": 0.2}, {}, "failed"),
        ({"agreement": None, "confirmed": False}, {}, "failed"),
    ],
)
def test_halves_that_agree_are_needed_and_are_not_enough(changes, measured, verdict):
    assert weigh(replace(GOOD, **changes), **measured).verdict == verdict


@pytest.mark.parametrize(
    ("grounds", "given", "cause", "changes"),
    [
        ({}, {"diameter": 400}, "neighbours", {"diameter": 190}),
        ({}, {"diameter": 400, "crowded": False}, "unknown", None),
        ({}, {"junk": 0.7}, "junk", {"averages": 32}),
        ({}, {"junk": 0.2, "averages": 0}, "junk", {"averages": 24}),
        ({"blend": True}, {}, "mixture", None),
        ({"symmetry": "D7", "tied_groups": ("D5",)}, {}, "symmetry", {"symmetry": "D7"}),
        ({"signal": 3.0}, {"junk": 0.7, "gain": 3}, "faint", None),
        ({"rare_agreement": 0.1}, {}, "views", None),
        ({"unexplained": 0.6}, {}, "mixture", None),
        ({"groups": (GroupScore("C2", 0.7, -1, 0.1),)}, {}, "symmetry", {"symmetry": "C2"}),
        ({}, {"images": 70}, "few", None),
        ({}, {}, "unknown", None),
    ],
)
def test_a_cause_needs_evidence(grounds, given, cause, changes):
    grounds = replace(GOOD, agreement=0.2, **grounds)
    settings = SETTINGS.replace(diameter=given.get("diameter", "auto"))
    found = cause_of_map(weigh(grounds), grounds, USUAL._replace(**given), settings)
    assert (found.name, found.remedy and found.remedy.changes) == (cause, changes)
    assert found.name in CAUSES and found.evidence.endswith(".")
    assert cause_of_map(weigh(GOOD), grounds, USUAL._replace(**given), SETTINGS) is None


@pytest.mark.parametrize(("agreement", "intricacy"), [(0.2, 0.25), (0.5, 0.08)])
def test_junk_that_gathers_on_one_view_is_no_reason_to_tilt(agreement, intricacy):
    grounds = replace(GOOD, agreement=agreement, rare_agreement=0.0)
    trust = weigh_map(
        grounds, np.ones(100, bool), np.full(100, 0.6 * agreement), {"intricacy": intricacy}, lambda: None
    )
    assert cause_of_map(trust, grounds, USUAL._replace(junk=0.6), SETTINGS).name == "junk"


def test_a_window_that_the_run_widened_itself_is_not_blamed_on_neighbours():
    grounds = replace(GOOD, agreement=0.5)
    assert cause_of_map(weigh(grounds), grounds, USUAL._replace(diameter=400), SETTINGS).name == "unknown"


def test_a_run_of_lines_has_a_cause_only_if_it_is_not_reliable():
    good, poor = (run(k=100, detection_rate=rate, box=16).summary() for rate in (0.8, 0.03))
    assert (good["cause"], good["steps"], good["averages"], poor["cause"]) == (None, [], [], "lines")


def test_faint_halves_that_were_searched_together_do_not_agree_on_what_they_never_saw():
    result = run(k=240, box=32, snr=0.02, ctf=True, seed=1, refine=True, watch=False)
    assert (result.diagnosis.trust, result.diagnosis.cause, result.resolution) == ("failed", "faint", None)
    assert any("Raced" in step for step in result.steps)
    if shared := result.reconstruction.shared_cycles:
        assert "searched together" in result.reconstruction.independence
    assert result.reconstruction.half_fsc.values[int(shared) + 3 :].mean() < 0.143


def test_random_phases_remove_the_agreement_that_a_sharp_mask_makes():
    rng, spots = np.random.default_rng(0), np.random.default_rng(1).random((40,) * 3) < 0.5
    blob = 20 * np.exp(-np.sum((np.indices(spots.shape) - 20) ** 2, axis=0) / 60)
    first, second = (blob + rng.standard_normal(blob.shape) for _ in range(2))
    assert correlate_shells(first * spots, second * spots).values[14:].mean() > 0.5
    assert abs(masked_correlation(first, second, spots).values[14:].mean()) < 0.1
