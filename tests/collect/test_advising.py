"""The advice as particles come, tilt, stop fitting or leave."""

import shutil

import numpy as np
import pytest

from orient_core.average import classify_images
from orient_core.collect import views
from orient_core.collect.advice import Findings, advise, steadied
from orient_core.collect.ledger import Ledger
from orient_core.collect.screening import particle_share
from orient_core.collect.state import Advice, Phase, Point, State
from orient_core.diagnose.diagnosis import diagnose_survey
from orient_core.geometry.registration import register
from orient_core.particles import Particles
from orient_core.prepare import load_stack
from orient_core.runtime.streams import stream
from orient_core.simulate.views import draw_rotations, tilt_poses
from tests.collect.conftest import Night, Project
from tests.projects import write_project


@pytest.fixture(scope="module")
def searched(tmp_path_factory, even):
    night = Night(tmp_path_factory.mktemp("searched"), even.head)
    assert night.write(even.rows[:250]).reason.endswith("The first search comes after 50 more particles.")
    night.write(even.rows[:320])
    return night


@pytest.fixture
def resumed(searched, night):
    shutil.copytree(searched.out, night.out, dirs_exist_ok=True)
    night.open()
    night.store.state.source = str(night.table)
    night.open(night.store)
    return night


def test_later_particles_are_placed_without_a_search(resumed, even):
    for count in (321, 323, 500):
        status = resumed.write(even.rows[:count])
        assert (status.particles, status.advice, status.trust) == (count, "continue", "reliable")
    run = resumed.store.whole_run()
    kept = run.sorting.classes > 0
    assert len(resumed.store.state.searches) == 1 and run.k == 500 and status.junk < 0.05
    assert np.mean(register(run.rotations[kept], even.truth[:500][kept]).errors_deg < 10) > 0.97


def test_the_maps_are_made_anew_once_many_rows_have_left(resumed, even):
    resumed.write(even.rows[5:320])
    assert (len(resumed.store.state.searches), resumed.store.whole_run().k) == (1, 315)
    resumed.write(even.rows[120:320])
    assert [each.images for each in resumed.store.state.searches] == [320, 200]
    assert resumed.store.whole_run().table.ids.tolist() == list(range(120, 320))


def test_images_of_another_size_are_skipped_and_listed(resumed, even, tmp_path):
    coarse = Project(tmp_path / "coarse", 20, box=16)
    status = resumed.write(even.rows[:330] + coarse.rows + even.rows[330:340])
    assert status.particles == 340 and "coarse" in status.skipped[0].file


def test_another_molecule_gets_a_search_of_its_own(resumed, even, tmp_path):
    other = Project(tmp_path / "other", 450, map="tetramer", pixel_size=325 / 32)
    status = resumed.write(even.rows[:320] + other.rows)
    assert (status.particles, status.symmetry, status.advice) == (770, "D2", "continue")
    assert np.mean(resumed.store.whole_run().sorting.classes[:320] == 0) > 0.75


def test_picks_without_a_molecule_are_told_to_stop(night, tmp_path):
    junk = Project(tmp_path / "junk", 1000, junk=1, snr=0.001)
    assert night.write(junk.rows[:300]).advice == "wait"
    status = night.write(junk.rows)
    assert (status.advice, status.trust) == ("stop", "failed") and "no molecule" in status.reason


class Poses:
    """The judgement alone, on true poses that come 200 at a time."""

    def __init__(self):
        self.state = State(source="", began=0)
        self.poses = np.zeros((0, 3, 3))

    def take(self, kind, tilt, batches, resolution=None, at_nyquist=False):
        for _ in range(batches):
            new = draw_rotations(200, kind, 0.92, stream(len(self.poses), "test"))
            self.poses = np.concatenate([self.poses, tilt_poses(new, tilt, 30)])
        count = len(self.poses)
        ledger = Ledger([], None)
        ledger.facts = np.zeros(count, ledger.facts.dtype)
        ledger.facts["micrograph"] = np.arange(count) // 100
        ledger.present = np.ones(count, bool)
        table = Particles(np.arange(count), rotations=self.poses, classes=np.ones(count, int))
        seen = views.Views(views.thinned(table, count), "C1", ledger)
        state = self.state
        state.phases = seen.read_phases(state.phases)
        diagnosis = diagnose_survey(seen.all(state.phases))
        object.__setattr__(diagnosis, "at_nyquist", at_nyquist)
        now = Point(
            0, count, count, "wait", count, 0, resolution, resolution, diagnosis.impact.worst_sampling
        )
        state.advice = advise(
            state, Findings(diagnosis, seen.all(state.phases), seen.latest(state.phases)), now
        )
        state.history.append(now)
        return state.advice


def test_a_tilt_is_noticed_and_the_particles_that_it_needs_count_down():
    poses = Poses()
    first = poses.take("preferred", 0, 10)
    assert first.word == "tilt" and 45 <= first.degrees <= 60
    too_little = [poses.take("preferred", 20, 1) for _ in range(3)][-1]
    assert too_little.word == "tilt" and "too little" in too_little.reason
    given = [poses.take("preferred", 60, 1) for _ in range(4)][1:]
    assert {each.word for each in given} == {"continue"} and "the gap is filling" in given[0].reason
    assert given[0].more_particles > given[1].more_particles > given[2].more_particles > 0
    phases = [(phase.start, phase.degrees) for phase in poses.state.phases]
    assert np.allclose(phases, [(0, 0), (2000, 20), (2600, 60)], atol=(100, 4))


def test_a_stage_that_returns_to_level_is_told_to_tilt_though_the_data_at_hand_serve():
    poses = Poses()
    assert poses.take("preferred", 55, 15).word == "continue"
    assert poses.take("preferred", 0, 2).word == "tilt"


def test_a_preference_that_begins_late_is_not_hidden_by_the_earlier_views():
    poses = Poses()
    assert poses.take("uniform", 0, 60).word == "continue"
    advice = poses.take("preferred", 0, 21)
    assert advice.word == "tilt" and "those that are coming in" in advice.reason


@pytest.mark.parametrize(
    ("resolution", "at_nyquist", "word"), [(8, False, "stop"), (7, False, "continue"), (8, True, "continue")]
)
def test_only_a_map_that_could_improve_and_does_not_is_told_to_stop(resolution, at_nyquist, word):
    poses = Poses()
    poses.take("uniform", 0, 13, 8)
    assert poses.take("uniform", 0, 40, resolution, at_nyquist).word == word


def test_advice_at_the_edge_of_a_limit_does_not_flicker():
    state = State(source="", began=0, phases=[Phase()], advice=Advice("tilt"))
    given = []
    for count, word in enumerate(["continue", "tilt"] * 5 + ["continue"] * 6, 10):
        state.advice = steadied(state, Advice(word), False, 100 * count)
        given.append(state.advice.word)
    assert given == ["tilt"] * 15 + ["continue"]
    assert steadied(state, Advice("tilt"), True, 2600).word == "tilt"


@pytest.mark.parametrize(("junk", "least", "most"), [(1, 0, 0.25), (0.5, 0.4, 0.6)])
def test_2d_classes_tell_junk_alone_from_particles_among_junk(tmp_path, junk, least, most):
    stack = load_stack(write_project(tmp_path / "picks", 600, junk=junk)[0])
    found = classify_images(stack, 16)
    assert least <= particle_share(stack.images, found.classes - 1, np.ones(16, bool)) < most
