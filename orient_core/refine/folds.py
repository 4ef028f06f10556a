"""Count the subunits of a ring that is seen only from the side.

Side views of a smooth ring change little as it turns. A wrong count then fits them too, and both halves agree
on it, so the neighbouring counts are tried in its place.
"""

import numpy as np

from orient_core.refine.halves import Halves, Rounds, Searcher
from orient_core.refine.symmetry import is_worse
from orient_core.volume.self_rotation import HIGHEST_FOLD, Placement

# Even views have 29% within 45° of the axis. With fewer than this share there, the count is tested.
_NEAR_AXIS, _FEW_FROM_ABOVE = np.cos(np.radians(45)), 0.1
# From the side, an odd ring looks more like the next odd one than like an even one.
_NEIGHBOURS, _LOWEST_FOLD = (-2, -1, 1, 2), 3


def count_subunits(searcher: Searcher, found: Halves) -> Rounds[tuple[Halves, tuple[str, ...]]]:
    """The ring that fits best, and the groups with other counts that fit no worse."""
    kind, poses = found.symmetry[0], found.estimate.rotations[found.estimate.kept]
    fold = int(found.symmetry[1:]) if kind in "CD" else 0
    if fold < _LOWEST_FOLD or np.mean(np.abs(poses[:, 2, 2]) > _NEAR_AXIS) >= _FEW_FROM_ABOVE:
        return found, ()
    tried = {fold: found}
    while True:
        for other in (fold + step for step in _NEIGHBOURS):
            if _LOWEST_FOLD <= other <= HIGHEST_FOLD and other not in tried:
                place = Placement(f"{kind}{other}", np.eye(3), np.zeros(3))
                tried[other] = yield from searcher.impose(tried[fold], place)
        before, fold = fold, max(tried, key=lambda each: tried[each].fits.mean())
        if not is_worse(tried[before].fits, tried[fold].fits):
            break
    rivals = [
        each for each in sorted(tried) if fold % each and not is_worse(tried[each].fits, tried[fold].fits)
    ]
    return tried[fold], tuple(f"{kind}{each}" for each in rivals)
