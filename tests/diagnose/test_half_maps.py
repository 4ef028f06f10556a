import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from orient_core import InputError
from orient_core.data import DensityMap
from orient_core.diagnose import answer, compare_halves, inspect_poses
from orient_core.geometry.resampling import resize
from orient_core.geometry.rotations import random_rotations
from orient_core.io import Poses
from orient_core.simulate.molecules import build_map
from orient_core.simulate.views import draw_rotations

VOLUME = resize(build_map("ribosome").data, 32)
NOISE = np.random.default_rng(0).normal(0, 0.02 * VOLUME.max(), (2, *VOLUME.shape))
FIRST, SECOND, FULL = (DensityMap(VOLUME + each, 2.0) for each in (*NOISE, NOISE.mean(axis=0)))


def test_a_full_map_in_place_of_a_half_gets_a_warning(tmp_path):
    poses = Poses(random_rotations(100, np.random.default_rng(0)), tmp_path)
    assert inspect_poses(poses, halves=(FIRST, SECOND)).diagnosis.warnings == ()
    assert "share their noise" in inspect_poses(poses, halves=(FIRST, FULL)).diagnosis.warnings[0]


def test_unequal_voxels_are_refused():
    with pytest.raises(InputError, match="2 and 3 Å"):
        compare_halves(FIRST, DensityMap(SECOND.data, 3.0))


@pytest.mark.parametrize("blur", [0, 1])
def test_a_mask_may_be_sharp_or_soft_but_no_density(blur):
    mask = gaussian_filter(1.0 * (gaussian_filter(VOLUME, 2) > 0.05 * VOLUME.max()), blur)
    assert compare_halves(FIRST, SECOND, DensityMap(mask)).cfar > 0.7
    with pytest.raises(InputError, match="looks like a density"):
        compare_halves(FIRST, SECOND, DensityMap(gaussian_filter(FULL.data, blur)))


def halves_with(fsc):
    """Two random maps of 48 voxels that have this FSC in every direction."""
    across = np.fft.fftfreq(48, 1 / 48)
    radii = np.sqrt(across[:, None, None] ** 2 + across[:, None] ** 2 + across[:25] ** 2)
    share = np.interp(radii, np.arange(len(fsc)), fsc)
    common, *own = np.fft.rfftn(np.random.default_rng(1).standard_normal((3, 48, 48, 48)), axes=(1, 2, 3))
    spectra = (share**0.5 * common + (1 - share) ** 0.5 * noise for noise in own)
    return [DensityMap(np.fft.irfftn(each).astype(np.float32), 3.0) for each in spectra]


def test_a_dip_at_a_zero_of_the_ctf_does_not_end_the_resolution():
    found = compare_halves(*halves_with([0.99] * 10 + [0.7, 0, 0, 0, 0.6, 0.7, 0.7, 0.6, 0.5, 0.3, 0]))
    assert found.overall.first_fall(0.143) < 12 and found.overall.crossing(0.143) > 19
    assert found.span[0] > 17
    assert compare_halves(*halves_with([0.99] * 10 + [0.7, 0])).overall.crossing(0.143) < 12


def test_coarse_half_maps_are_limited_by_the_pixel_size_and_soften_nothing(tmp_path):
    poses = Poses(draw_rotations(2000, "preferred", 0.72, np.random.default_rng(0)), tmp_path)
    found = inspect_poses(poses, halves=halves_with([0.99] * 12 + [0.4] * 13 + [0])).diagnosis
    assert found.impact.worst_sampling > 0.1
    assert found.impact.level == inspect_poses(poses).diagnosis.impact.level == "severe"
    assert found.at_nyquist and "limited by the pixel size" in answer(found).matters
