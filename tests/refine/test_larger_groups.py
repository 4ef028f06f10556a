from types import SimpleNamespace

import numpy as np
import pytest
from orient_core.refine.halves import bears_out


def halves(symmetry, agreement, gain):
    fits = np.random.default_rng(len(symmetry)).normal(0, 1, 400)
    return SimpleNamespace(symmetry=symmetry, agreement=agreement, fits=fits - fits.mean() + gain)


@pytest.mark.parametrize(
    "start, match, agreement, gain, stands",
    [
        ("C1", 0.4, 0.7, 1, True),
        ("D4", 0.85, 0.97, 0, True),
        ("C1", 0.85, 0.97, 0, False),
        ("D4", 0.4, 0.97, 0, False),
        ("D4", 0.85, 0.7, 0, False),
        ("D4", 0.85, 0.97, -1, False),
        ("D4", 0.85, 0.5, 1, False),
    ],
)
def test_a_larger_group_stands_if_it_fits_better_or_frees_a_subgroup(start, match, agreement, gain, stands):
    assert bears_out(halves(start, 0.65, 0), halves("O", agreement, gain), match) == stands
