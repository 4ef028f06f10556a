"""How views sample Fourier space, now and with more images at a tilt of the stage.

An image fills the plane of Fourier space at right angles to its view, so a direction there is sampled by the
views on its equator. The map is blurred along the direction that is sampled least.
"""

from copy import copy
from functools import cache

import numpy as np
from scipy.special import expi

from orient_core.data import Array
from orient_core.diagnose.coverage import expand_weighted, shell_radius
from orient_core.diagnose.sampling import sampling_factor
from orient_core.geometry.sphere import between_axes, fibonacci_sphere
from orient_core.geometry.symmetry import IDENTITY, Group

CONE_DEG = 20.0
"""The half angle of a cone of Fourier space, as in cryoSPARC's cFAR."""
HARMLESS_SCF = 0.81
"""That of pure side views, below which cryoSPARC's guide expects harm."""
SEVERE = 0.2
"""A cone with less than this share of what even views would give it is a gap."""
TILTS_DEG = tuple(range(0, 61, 5))
MOST_ADDED = 100
"""Nobody collects more new images than this for each one at hand."""

_PROBES = fibonacci_sphere(1536)[:768]
_VIEWS, _HEIGHTS = 4000, 200
# Untilted, a band of this half width about an equator holds enough of those views to be smooth.
_THINNEST_BAND = 0.03
# From here on the mean of 1/hits falls as one over their mean.
_MANY_HITS = 200


@cache
def _cones() -> Array:
    """(probes, probes) which probes lie in the cone about each."""
    return np.abs(_PROBES @ _PROBES.T) > np.cos(np.radians(CONE_DEG))


def _cone_means(values: Array) -> Array:
    inside = _cones()
    return inside @ values / inside.sum(axis=1)


def meets(score: float, limit: float) -> bool:
    """Scores are shown with two decimals, and a verdict must agree with what the user reads."""
    return round(score, 2) >= limit


class Sampling:
    """How (K, 3) viewing directions and their copies sample Fourier space, at any tilt of the stage."""

    def __init__(self, directions: Array, group: Group = IDENTITY, scf: float | None = None) -> None:
        """`scf` is that of these views, if it has been measured already."""
        views, weights = expand_weighted(np.asarray(directions, float), group)
        radius = shell_radius(len(directions))
        self._measured = sampling_factor(views, weights, radius)[0] if scf is None else scf
        self._frame = np.eye(3)
        if len(views) > _VIEWS:
            order = np.lexsort((views[:, 0], np.abs(views[:, 2]).round(2)))
            marks = (np.arange(_VIEWS) + 0.5) / _VIEWS * weights.sum()
            views = views[order[np.searchsorted(np.cumsum(weights[order]), marks)]]
            weights = np.ones(_VIEWS)
        self._views, self._shares = views, weights / weights.sum()
        band = 0.5 / radius
        self._band, self._hits = band, len(directions) * len(group) * band
        heights = np.abs(_PROBES.astype(np.float32) @ views.T.astype(np.float32))
        cells = np.minimum(heights * _HEIGHTS, _HEIGHTS - 1).astype(np.int32)
        self._heights = np.array([np.bincount(row, self._shares, _HEIGHTS) for row in cells])

    def turned(self, turn: Array) -> "Sampling":
        """The same figures, for plots whose directions are `turn` times these. It may mirror them."""
        other = copy(self)
        other._frame = turn @ self._frame
        return other

    def at(self, points: Array, tilt_deg: float = 0, added: float | None = None) -> Array:
        """Relative to even views, at (m, 3) directions.

        With `added`, that many tilted images for each one at hand join them. Without, they replace them.
        """
        return between_axes(_PROBES, self._at_probes(tilt_deg, added), points @ self._frame)

    def worst(self, tilt_deg: float = 0, added: float | None = None) -> float:
        """The sampling of the worst cone."""
        return float(_cone_means(self._at_probes(tilt_deg, added)).min())

    def needed(self, tilt_deg: float = 0) -> float | None:
        """New images at this tilt, for each one at hand, until every cone has as much data as today's best.

        None if that takes more than anyone would collect.
        """
        today = _cone_means(self._at_probes(0, None))
        new = _cone_means(self._at_probes(tilt_deg, None))
        added = float(np.max((today.max() - today) / np.maximum(new, 1e-12)))
        return added if added <= MOST_ADDED else None

    def scf(self, tilt_deg: float = 0, added: float | None = None) -> float:
        """The SCF to expect. Without a tilt or new images, it is the measured one."""
        # The views at hand are patchy by chance already, which a Poisson law would count a second time.
        # A tilt smooths those patches away.
        patchy = self._band / (self._band + np.sin(np.radians(tilt_deg)))
        patchy = patchy if added is None else (1 + added * patchy) / (1 + added) ** 2
        correction = (self._measured / self._poisson_scf(0, None)) ** patchy
        return float(min(self._poisson_scf(tilt_deg, added) * correction, 1))

    def _poisson_scf(self, tilt_deg: float, added: float | None) -> float:
        hits = self._at_probes(tilt_deg, added) * self._hits * (1 + (added or 0)) + 1e-9
        few = np.minimum(hits, _MANY_HITS)
        inverse = np.exp(-few) * (expi(few) - np.log(few) - np.euler_gamma) * few / hits
        return float(min(-np.expm1(-hits).mean() / (hits.mean() * inverse.mean()), 1))

    def least_tilt(self, added: float | None = None) -> int:
        """The least tilt that makes the views harmless, or else the best one."""
        worst = {tilt: self.worst(tilt, added) for tilt in TILTS_DEG[1:]}
        filling = [tilt for tilt in worst if worst[tilt] >= SEVERE]
        serving = (tilt for tilt in filling if meets(self.scf(tilt, added), HARMLESS_SCF))
        return next(serving, None) or max(worst, key=worst.__getitem__)

    def tilted_views(self, tilt_deg: float, added: float | None = None, count: int = 20_000) -> Array:
        """(count, 3) viewing directions to expect. Particles lie at any angle to the stage's axis."""
        rng = np.random.default_rng(0)
        views = self._views[rng.choice(len(self._views), count, p=self._shares)]
        aside = np.cross(views, rng.standard_normal((count, 3)))
        tilts = np.radians(tilt_deg) * (
            rng.random((count, 1)) < (1 if added is None else added / (1 + added))
        )
        aside /= np.linalg.norm(aside, axis=1, keepdims=True)
        return (views * np.cos(tilts) + aside * np.sin(tilts)) @ self._frame.T

    def _at_probes(self, tilt_deg: float, added: float | None) -> Array:
        if added is not None:
            return (self._at_probes(0, None) + added * self._at_probes(tilt_deg, None)) / (1 + added)
        # A view at this height over a probe's equator swings about it, as the particle turns on the grid.
        height, tilt = (np.arange(_HEIGHTS) + 0.5) / _HEIGHTS, np.radians(tilt_deg)
        middle, swing = height * np.cos(tilt), np.sqrt(1 - height**2) * np.sin(tilt) + 1e-9
        band = self._band if tilt_deg else max(self._band, _THINNEST_BAND)
        low, high = (np.arccos(np.clip((side * band - middle) / swing, -1, 1)) for side in (-1, 1))
        hits = self._heights @ (low - high)
        return hits / max(hits.mean(), 1e-30)
