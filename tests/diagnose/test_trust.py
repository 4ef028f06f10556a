import numpy as np
import pytest
from scipy.ndimage import affine_transform
from scipy.spatial.transform import Rotation

from orient_core import run
from orient_core.diagnose.trust import Evidence, weigh_evidence
from orient_core.geometry.rotations import flip_hand, random_rotations
from orient_core.pipeline.inputs import load_map
from orient_core.simulate.lines import synthetic_lines
from orient_core.simulate.molecules import builtin_maps
from orient_core.volume.self_rotation import _about_particle, propose_groups

TRUTH = random_rotations(300, np.random.default_rng(0))
LINES = synthetic_lines(TRUTH, 0.4, 0)


def judge(rotations, lines=LINES):
    return weigh_evidence(Evidence(360, False, rotations, lines))


def test_true_poses_are_reliable_in_any_frame_and_hand():
    assert judge(TRUTH).scores["agreement"] == pytest.approx(0.4, abs=0.02)
    assert judge(flip_hand(TRUTH[0] @ TRUTH)).verdict == "reliable"


def test_random_poses_and_missing_lines_fail():
    assert judge(TRUTH[::-1]).verdict == "failed"
    assert judge(TRUTH, np.full_like(LINES, -1)).verdict == "failed"


@pytest.mark.parametrize("change", [flip_hand, lambda poses: TRUTH[0] @ poses])
def test_two_halves_that_are_each_right_in_their_own_frame_are_not_reliable(change):
    trust = judge(np.concatenate([TRUTH[:150], change(TRUTH[150:])]))
    assert trust.verdict == "failed"
    assert "rotated or mirrored" in trust.reason


def test_a_quarter_of_lost_images_is_not_reliable():
    assert judge(np.concatenate([TRUTH[:225], TRUTH[:75]])).verdict != "reliable"


@pytest.mark.parametrize("seed", [101, 102])
def test_a_collapse_is_told_from_preferred_views(seed):
    collapsed = run(k=250, box=65, snr=1 / 40, detector="paper", seed=seed).diagnosis
    preferred = run(k=250, box=65, snr=1 / 2, views="preferred", seed=seed).diagnosis
    assert (collapsed.coverage.verdict, collapsed.trust) == ("clustered", "failed")
    assert (preferred.coverage.verdict, preferred.trust) == ("clustered", "reliable")


def test_lines_alone_fail_on_a_symmetric_particle_and_say_why():
    diagnosis = run(map="ring", k=120, box=49, snr=2).diagnosis
    assert diagnosis.trust != "reliable"
    assert any("symmetric" in warning for warning in diagnosis.warnings)
    assert diagnosis.next_step.changes == {"refine": True}


def test_three_clean_images_have_not_failed():
    result = run(k=3, snr=100, box=65)
    assert result.mse < 0.01 and result.diagnosis.trust == "doubtful"


def looks_symmetric(volume):
    return max(place.score for place in propose_groups(_about_particle(volume))) >= 0.88


@pytest.mark.parametrize("name", builtin_maps())
def test_symmetry_is_found_in_any_frame(name):
    turn = Rotation.from_rotvec([0.5, 0.9, -0.3]).as_matrix()
    turned = affine_transform(load_map(name).data, turn, 32 - turn @ [32, 31, 34], order=1)
    assert looks_symmetric(turned) == (name in ("ring", "tetramer", "cage", "capsid"))


@pytest.mark.parametrize(
    ("name", "symmetric"), [("emd_1080", True), ("emd_1832", False), ("emd_1883", False)]
)
def test_symmetry_of_real_maps(shared_data, name, symmetric):
    assert looks_symmetric(load_map(str(shared_data / f"maps/{name}.map")).data) == symmetric
