import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from orient_core import InputError
from orient_core.data import DensityMap
from orient_core.diagnose import compare_halves, inspect_poses
from orient_core.geometry.resampling import resize
from orient_core.geometry.rotations import random_rotations
from orient_core.io import Poses
from orient_core.simulate.molecules import build_map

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
