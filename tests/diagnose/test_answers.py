from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks.answers import watson, write_particles
from orient_core import InputError, Settings
from orient_core.data import DensityMap, Stack
from orient_core.diagnose import (
    Sampling,
    answer,
    compare_halves,
    compare_poses,
    diagnose_poses,
    inspect_poses,
)
from orient_core.diagnose.cluster import average_cluster
from orient_core.diagnose.smear import smear
from orient_core.geometry.resampling import resize
from orient_core.geometry.rotations import flip_hand
from orient_core.geometry.symmetry import IDENTITY
from orient_core.imaging.projection import project
from orient_core.io import read_poses, subset_star_text
from orient_core.pipeline.inputs import load_map, simulate_images
from orient_core.simulate.noise import add_noise, noise_deviation
from orient_core.volume.reconstruction import reconstruct

VOLUME = resize(load_map("ribosome").data, 32)


@pytest.mark.parametrize(("strength", "level"), [(0, "none"), (-200, "none"), (3, "mild"), (8, "severe")])
def test_impact(strength, level):
    diagnosis = diagnose_poses(watson(2000, strength, 5))
    assert diagnosis.impact.level == level
    assert (diagnosis.impact.tilt_deg == 0) == (level == "none")
    assert ("clustered but harmless" in answer(diagnosis).matters) == (strength < 0)


def test_a_single_view_is_severe_though_it_samples_its_plane_evenly():
    poses = Rotation.from_euler("z", np.arange(300)[:, None]).as_matrix()
    assert diagnose_poses(poses).impact.level == "severe"


def test_the_advised_tilt_gives_the_predicted_scf():
    poses = watson(3000, 5, 5)
    impact = diagnose_poses(poses).impact
    stage = Rotation.from_euler("Y", impact.tilt_deg, degrees=True).as_matrix()
    tilted = watson(3000, 5, 6) @ stage
    assert diagnose_poses(tilted).coverage.scf == pytest.approx(impact.tilt_scf, abs=0.03)
    sampling = Sampling(poses[:, :, 2])
    both = diagnose_poses(np.concatenate([poses, tilted])).coverage.scf
    assert both == pytest.approx(sampling.scf(impact.tilt_deg, added=1), abs=0.03)
    assert sampling.scf(impact.tilt_deg - 5) < 0.81 <= impact.tilt_scf


def test_top_views_smear_the_map_along_z_and_the_halves_show_it():
    found = {}
    for strength in (0, 8):
        images = project(VOLUME, poses := watson(400, strength, 5), 32)
        add_noise(images, noise_deviation(images, 0.3), 5)
        found[strength] = compare_halves(*reconstruct(Stack(images), poses).halves)
    assert found[8].cfar < 0.3 < found[0].cfar < found[0].even_cfar + 0.15
    assert abs(found[8].axes[found[8].cycles.argmin(), 2]) > 0.9
    point = smear(VOLUME, Sampling(poses[:, :, 2])).point
    assert point[27, 24, 24] > 3 * abs(point[24, 24, 27])
    with pytest.raises(InputError, match="voxels wide"):
        compare_halves(DensityMap(VOLUME), DensityMap(VOLUME[:30, :30, :30]))


def particles(folder, spoil=None, **changes):
    settings = Settings(k=300, box=32, snr=0.5, seed=5, **changes)
    made = simulate_images(DensityMap(VOLUME, 4.0), settings, 300)
    spoilt = np.zeros(300, bool) if spoil is None else spoil(made)
    poses = np.where(spoilt[:, None, None], watson(300, 30, 5), made.table.truth)
    return read_poses(write_particles(folder, made.stack.images, poses)), spoilt


def test_true_preferred_views_are_reliable_and_their_mean_is_their_reprojection(tmp_path):
    found = inspect_poses(particles(tmp_path, views="preferred")[0], check=True)
    assert (found.diagnosis.coverage.verdict, found.diagnosis.trust) == ("clustered", "reliable")
    check = found.check
    rows = np.flatnonzero(np.abs(check.rotations[:, 2, 2]) > 0.97)
    mean, predicted = average_cluster(
        check.stack, check.reconstruction.density, rows, check.rotations, check.shifts, IDENTITY
    )
    assert np.corrcoef(mean.ravel(), predicted.ravel())[0, 1] > 0.95
    assert mean.std() == pytest.approx(predicted.std(), rel=0.1)


def test_clustered_wrong_poses_fail(tmp_path):
    assert (
        inspect_poses(particles(tmp_path, lambda _: np.ones(300, bool))[0], check=True).diagnosis.trust
        == "failed"
    )


@pytest.mark.parametrize("pile", ["junk", "misassigned"])
def test_a_pile_is_told_by_its_cause_and_rebalancing_drops_it_first(tmp_path, pile):
    spoil = (lambda made: made.table.species == 0) if pile == "junk" else lambda _: np.arange(300) % 10 < 3
    poses, spoilt = particles(tmp_path, spoil, junk=0.3 * (pile == "junk"))
    found = inspect_poses(poses, check=True)
    assert found.diagnosis.pile == pile and pile in answer(found.diagnosis).why
    assert found.diagnosis.trust != "reliable"
    assert (
        spoilt[found.rebalanced(25)].mean() < 0.1 < spoilt[replace(found, check=None).rebalanced(25)].mean()
    )


def test_two_files_are_matched_by_name_and_registered(tmp_path):
    first = particles(tmp_path)[0]
    moved = np.concatenate([watson(30, 30, 1), first.rotations[30:]])
    other = read_poses(write_particles(tmp_path, np.ones((300, 8, 8)), flip_hand(first.rotations[0] @ moved)))
    (tmp_path / "other.star").write_text(subset_star_text(other, np.arange(200)[::-1]))
    found = compare_poses(first, read_poses(tmp_path / "other.star"))
    assert (found.shared, found.mirrored) == (200, True)
    assert found.rows[found.moved].tolist() == list(range(30))


def test_relions_poses_of_real_particles_are_reliable_and_harmless(shared_data):
    diagnosis = inspect_poses(
        read_poses(shared_data / "betagal/reference_poses.star"), "D2", check=True
    ).diagnosis
    assert (diagnosis.trust, diagnosis.impact.level) == ("reliable", "none")
