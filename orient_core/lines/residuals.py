"""How far lines are from agreeing with poses: r = ‖R_i c_ij − R_j c_ji‖, from 0 to 2."""

from typing import NamedTuple

import numpy as np

from orient_core.data import Array
from orient_core.lines.exact import ray_directions

_EDGES = np.concatenate([[0], np.geomspace(1e-3, 2, 48)])
_SPREADS = np.geomspace(1e-3, 0.3, 60)
_SHARES = np.geomspace(1e-3, 0.999, 60)


class Inliers(NamedTuple):
    share: float
    spread: float
    """The deviation of a good line's error along one axis, in radians."""


def pair_residuals(mine: Array, theirs: Array, first: Array, second: Array, n_theta: int) -> Array:
    """The residuals of ray indices `mine` under poses `first` against `theirs` under `second`."""
    lift = "...ab,...b->...a"
    gap = np.einsum(lift, first[..., :2], ray_directions(mine, n_theta))
    gap -= np.einsum(lift, second[..., :2], ray_directions(theirs, n_theta))
    return np.sqrt(np.einsum("...a,...a->...", gap, gap))


def fit_inliers(residuals: Array) -> Inliers:
    """The likeliest mixture of good lines, with Rayleigh residuals, and random ones, with density r / 2."""
    counts = np.histogram(residuals, _EDGES)[0]
    good = -np.diff(np.exp(-(_EDGES**2) / (2 * _SPREADS[:, None] ** 2)))
    shares = _SHARES[:, None, None]
    likelihood = np.log(shares * good + (1 - shares) * np.diff(_EDGES**2) / 4) @ counts
    share, spread = np.unravel_index(likelihood.argmax(), likelihood.shape)
    return Inliers(float(_SHARES[share]), float(_SPREADS[spread]))
