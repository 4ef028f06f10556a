"""Tell from the lines alone whether the norm constraint was put on views that are truly uneven."""

import numpy as np

from orient_core.data import Array
from orient_core.diagnose.coverage import measure_coverage
from orient_core.runtime.streams import stream
from orient_core.solvers.manifold import descend
from orient_core.solvers.pairs import UNSQUARED, Pairs, sample_residuals

_IMAGES = 400
_STEPS = np.geomspace(0.3, 0.005, 50)
_AGREEING = 0.15
_GAIN, _LEAST_SHARE = 1.7, 0.15


def hides_uneven_views(lines: Array, rotations: Array, n_theta: int) -> bool:
    """Release the constraint on a subset, and see where the poses go.

    They cluster both when the views are uneven and when the solver collapses. But a collapse explains hardly
    more lines than before, whereas the true clusters explain about twice as many.
    """
    rng = stream(0, "constraint")
    rows = np.sort(rng.permutation(len(lines))[:_IMAGES])
    pairs = Pairs(lines[rows[:, None], rows], n_theta)
    held = free = rotations[rows]
    for step in _STEPS:
        free = descend(free, pairs.sums(free, UNSQUARED), step)
    before, after = (sample_residuals(pairs, poses, rng, _IMAGES**2) < _AGREEING for poses in (held, free))
    explained = after.sum() > max(_GAIN * before.sum(), _LEAST_SHARE * len(after))
    return bool(explained) and measure_coverage(free).verdict == "clustered"
