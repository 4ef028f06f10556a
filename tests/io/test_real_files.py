"""Every file of the test data works, or is refused for the right reason."""

import mrcfile
import numpy as np
import pytest

from orient_core.errors import InputError
from orient_core.imaging.fourier import move_images
from orient_core.imaging.projection import project
from orient_core.io import read_lines, read_map, read_poses, subset_star_text
from orient_core.prepare import load_stack

MAPS = {
    "maps/ribosome_50s.mrc": (65, None),
    "maps/emd_1832.map": (64, 5.7),
    "maps/emd_1883.map": (70, 3.71),
    "maps/emd_1080.map": (100, 2.7),
    "relion/projected_map.mrc": (65, None),
    "awkward/EMD-3001.map": (85, 0.3925),
    "awkward/emd_3197.map.gz": (20, 11.4),
    "awkward/50S-vol.mrc": (128, 4.0),
    "awkward/ispg_0.mrc": (97, 3.0),
}
STACKS = {
    "awkward/hand.5.mrcs": (5, 64),
    "relion/rln_proj_65.mrcs": (5, 65),
    "relion/rln_proj_65_shifted.mrcs": (4, 65),
    "stacks/class_averages_60s.mrcs": (47, 96),
    "stacks/mixture_2D.mrcs": (100, 96),
    "stacks/empiar_10076_7.mrc": (7, 128),
}
POSES = {
    "lines/ribosome_snr32_k500_truth.star": 500,
    "poses/cryosparc_P12_J24_001_particles.cs": 2019,
    "poses/run_it016_data.star": 4748,
    "poses/relion31.6opticsgroups.star": 139,
    "poses/sample_relion_data.star": 17,
}


@pytest.mark.parametrize("name", MAPS)
def test_a_map_is_a_bright_cube_and_no_stack(shared_data, name):
    density = read_map(shared_data / name)
    assert (density.data.shape, density.voxel_size) == ((MAPS[name][0],) * 3, MAPS[name][1])
    assert np.mean(density.data**3) > 0
    with pytest.raises(InputError, match="is a 3D map"):
        load_stack(shared_data / name)


@pytest.mark.parametrize("name", STACKS)
def test_a_stack_loads_and_is_no_map(shared_data, name):
    stack = load_stack(shared_data / name)
    assert (len(stack), stack.box) == STACKS[name]
    assert ("inverted" in str(stack.notes)) == ("empiar" in name)
    with pytest.raises(InputError, match="not a 3D map"):
        read_map(shared_data / name)


@pytest.mark.parametrize("name", POSES)
def test_poses_survive_an_export(shared_data, tmp_path, name):
    poses = read_poses(shared_data / name)
    (tmp_path / "out.star").write_text(subset_star_text(poses))
    assert len(poses) == POSES[name]
    np.testing.assert_allclose(read_poses(tmp_path / "out.star").rotations, poses.rotations, atol=1e-7)


@pytest.mark.parametrize(
    ("read", "name", "cause"),
    [
        (read_poses, "poses/cryosparc_J2_particles_exported.cs", "no 3D poses"),
        (read_poses, "poses/empty_loop.star", "empty table"),
        (read_poses, "stacks/empiar_10076_7.star", "no 3D poses"),
        (read_map, "awkward/float16.mrc", "single image"),
        (load_stack, "awkward/float16.mrc", "1 image"),
        (load_stack, "poses/sample_relion_data.star", "'sample.mrcs' was not found"),
    ],
)
def test_refusals(shared_data, read, name, cause):
    with pytest.raises(InputError, match=cause):
        read(shared_data / name)


def test_the_papers_lines_load(shared_data):
    assert read_lines(shared_data / "lines/ribosome_snr32_k500.npy", 360).shape == (500, 500)


def test_raw_particles_get_every_step(shared_data):
    stack = load_stack(shared_data / "stacks/empiar_10076_7.star")
    assert stack.pixel_size == pytest.approx(1.31 * 320 / 128, rel=1e-3)
    assert all(step in str(stack.notes) for step in ("downsampled", "whitened", "phase-flipped", "inverted"))


def test_class_averages_are_centred_and_not_whitened(shared_data):
    stack = load_stack(shared_data / "stacks/class_averages_60s.mrcs")
    mass = np.maximum(stack.images - 0.5, 0)
    centres = [mass.sum(axis) @ (np.arange(96) - 48) / mass.sum((1, 2)) for axis in (1, 2)]
    assert np.hypot(*centres).mean() < 2 < 9 < np.linalg.norm(stack.offsets, axis=1).mean()
    assert "whitened" not in str(stack.notes)


@pytest.mark.parametrize("name", ["rln_proj_65", "rln_proj_65_shifted"])
def test_projections_match_relions(shared_data, name):
    poses = read_poses(shared_data / f"relion/{name}.star")
    ours = project(read_map(shared_data / "relion/projected_map.mrc").data, poses.rotations)
    move_images(ours, 1 - poses.origins)  # These odd-box files are one pixel off each way.
    for mine, theirs in zip(ours, mrcfile.read(shared_data / f"relion/{name}.mrcs"), strict=True):
        assert np.corrcoef(mine.ravel(), theirs.ravel())[0, 1] >= 0.99
