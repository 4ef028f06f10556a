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
from orient_core.diagnose.sampling import sampling_factor, starred
from orient_core.diagnose.scatter import draw_by_weight
from orient_core.geometry.sphere import between_axes, fibonacci_sphere
from orient_core.geometry.symmetry import IDENTITY, Group

CONE_DEG = 20.0
"""The half angle of a cone of Fourier space, as in cryoSPARC's cFAR."""
HARMLESS_SCF = 0.81
"""The SCF* of pure side views, below which cryoSPARC's guide expects harm."""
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
    """(probes, probes) each probe's share of the cone about each."""
    inside = np.abs(_PROBES @ _PROBES.T) > np.cos(np.radians(CONE_DEG))
    return inside / inside.sum(axis=1, keepdims=True)


def _cone_means(values: Array) -> Array:
    return _cones() @ values


def meets(score: float, limit: float) -> bool:
    """Scores are shown with two decimals, and a verdict must agree with what the user reads."""
    return round(score, 2) >= limit


class _Spread:
    """Directions and their copies, thinned to a few thousand, by their height over each probe's equator."""

    def __init__(self, directions: Array, group: Group) -> None:
        views, weights = expand_weighted(np.asarray(directions, float), group)
        if len(views) > _VIEWS:
            order = np.lexsort((views[:, 0], np.abs(views[:, 2]).round(2)))
            views = views[order[draw_by_weight(weights[order], _VIEWS)]]
            weights = np.ones(_VIEWS)
        self._views = views
        self._shares = weights / weights.sum()
        heights = np.abs(_PROBES.astype(np.float32) @ views.T.astype(np.float32))
        cells = np.minimum(heights * _HEIGHTS, _HEIGHTS - 1).astype(np.int32)
        self._heights = np.array([np.bincount(row, self._shares, _HEIGHTS) for row in cells])

    def at_probes(self, tilt_deg: float, band: float) -> Array:
        # A view at this height over a probe's equator swings about it, as the particle turns on the grid.
        height = (np.arange(_HEIGHTS) + 0.5) / _HEIGHTS
        tilt = np.radians(tilt_deg)
        middle = height * np.cos(tilt)
        swing = np.sqrt(1 - height**2) * np.sin(tilt) + 1e-9
        band = band if tilt_deg else max(band, _THINNEST_BAND)
        low, high = (np.arccos(np.clip((side * band - middle) / swing, -1, 1)) for side in (-1, 1))
        hits = self._heights @ (low - high)
        return hits / max(hits.mean(), 1e-30)

    def draw(self, tilt_deg: float, count: int) -> Array:
        rng = np.random.default_rng(0)
        views = self._views[rng.choice(len(self._views), count, p=self._shares)]
        aside = np.cross(views, rng.standard_normal((count, 3)))
        aside /= np.linalg.norm(aside, axis=1, keepdims=True)
        return views * np.cos(np.radians(tilt_deg)) + aside * np.sin(np.radians(tilt_deg))


class Sampling:
    """How (K, 3) viewing directions and their copies sample Fourier space, and how new images would.

    Without `tilt_deg`, a method is about the images at hand. With it, it is about new images at that angle of
    the stage. Those replace the images at hand, or `added` of them join each one.
    """

    def __init__(
        self,
        directions: Array,
        group: Group = IDENTITY,
        scf: float | None = None,
        *,
        unsampled: float | None = None,
        normals: Array | None = None,
    ) -> None:
        """`scf` and `unsampled` are those of these views, if they have been measured already.

        For images that were taken at a tilt, `normals` are the (m, 3) views that a level stage would give.
        """
        radius = shell_radius(len(directions))
        if scf is None or unsampled is None:
            scf, unsampled = sampling_factor(*expand_weighted(np.asarray(directions, float), group), radius)
        self._scf = scf
        self._unsampled = unsampled
        self._frame = np.eye(3)
        self._band = 0.5 / radius
        self._hits = len(directions) * len(group) * self._band
        self._at_hand = _Spread(directions, group)
        self._in_ice = self._at_hand if normals is None else _Spread(normals, group)

    def turned(self, turn: Array) -> "Sampling":
        """The same figures, for plots whose directions are `turn` times these. It may mirror them."""
        other = copy(self)
        other._frame = turn @ self._frame
        return other

    def at(self, points: Array, tilt_deg: float | None = None, added: float | None = None) -> Array:
        """Relative to even views, at (m, 3) directions."""
        return between_axes(_PROBES, self._at_probes(tilt_deg, added), points @ self._frame)

    def worst(self, tilt_deg: float | None = None, added: float | None = None) -> float:
        """The sampling of the worst cone."""
        return float(_cone_means(self._at_probes(tilt_deg, added)).min())

    def needed(self, tilt_deg: float = 0) -> float | None:
        """New images at this tilt, for each one at hand, until every cone has as much data as today's best.

        None if that takes more than anyone would collect.
        """
        today = _cone_means(self._at_probes(None, None))
        new = _cone_means(self._at_probes(tilt_deg, None))
        added = float(np.max((today.max() - today) / np.maximum(new, 1e-12)))
        return added if added <= MOST_ADDED else None

    def scf(self, tilt_deg: float | None = None, added: float | None = None) -> float:
        """The SCF to expect. That of the images at hand is the measured one."""
        if self._is_at_hand(tilt_deg, added):
            return self._scf
        # The views at hand are patchy by chance already, which a Poisson law would count a second time.
        # A tilt smooths those patches away.
        patchy = self._band / (self._band + np.sin(np.radians(tilt_deg or 0)))
        patchy = patchy if added is None else (1 + added * patchy) / (1 + added) ** 2
        correction = (self._scf / self._poisson_scf(None, None)) ** patchy
        return float(min(self._poisson_scf(tilt_deg, added) * correction, 1))

    def scf_star(self, tilt_deg: float | None = None, added: float | None = None) -> float:
        """The same with the part of Fourier space that no image would touch."""
        if self._is_at_hand(tilt_deg, added):
            return starred(self._scf, self._unsampled, self._hits)
        hits = self._hits_at_probes(tilt_deg, added)
        return starred(self.scf(tilt_deg, added), float(np.exp(-hits).mean()), float(hits.mean()))

    def least_tilt(self, added: float | None = None) -> int:
        """The least angle of the stage that makes the views harmless, or else the best one."""
        worst = {tilt: self.worst(tilt, added) for tilt in TILTS_DEG[1:]}
        filling = [tilt for tilt in worst if worst[tilt] >= SEVERE]
        serving = (tilt for tilt in filling if meets(self.scf_star(tilt, added), HARMLESS_SCF))
        return next(serving, None) or max(worst, key=worst.__getitem__)

    def tilted_views(self, tilt_deg: float, added: float | None = None, count: int = 20_000) -> Array:
        """(count, 3) viewing directions to expect. Particles lie at any angle to the stage's axis."""
        kept = 0 if added is None else round(count / (1 + added))
        views = np.vstack([self._at_hand.draw(0, kept), self._in_ice.draw(tilt_deg, count - kept)])
        return views @ self._frame.T

    def _is_at_hand(self, tilt_deg: float | None, added: float | None) -> bool:
        return added is None and (tilt_deg is None or (tilt_deg == 0 and self._in_ice is self._at_hand))

    def _poisson_scf(self, tilt_deg: float | None, added: float | None) -> float:
        hits = self._hits_at_probes(tilt_deg, added)
        few = np.minimum(hits, _MANY_HITS)
        inverse = np.exp(-few) * (expi(few) - np.log(few) - np.euler_gamma) * few / hits
        return float(min(-np.expm1(-hits).mean() / (hits.mean() * inverse.mean()), 1))

    def _hits_at_probes(self, tilt_deg: float | None, added: float | None) -> Array:
        return self._at_probes(tilt_deg, added) * self._hits * (1 + (added or 0)) + 1e-9

    def _at_probes(self, tilt_deg: float | None, added: float | None) -> Array:
        if tilt_deg is None:
            return self._at_hand.at_probes(0, self._band)
        new = self._in_ice.at_probes(tilt_deg, self._band)
        return new if added is None else (self._at_probes(None, None) + added * new) / (1 + added)
