from types import SimpleNamespace

import numpy as np
import pytest

from orient_core.refine.search.symmetry import bears_out


def halves(symmetry, agreement, gain):
    fits = np.random.default_rng(len(symmetry)).normal(0, 1, 400)
    return SimpleNamespace(symmetry=symmetry, agreement=agreement, fits=fits - fits.mean() + gain)


@pytest.mark.parametrize(
    "agreement, gain, stands",
    [(0.7, 1, True), (0.97, 0, True), (0.7, 0, False), (0.97, -1, False), (0.5, 1, False)],
)
def test_a_larger_group_stands_if_it_fits_better_or_frees_a_subgroup(agreement, gain, stands):
    assert bears_out(halves("D4", 0.65, 0), halves("O", agreement, gain)) == stands
