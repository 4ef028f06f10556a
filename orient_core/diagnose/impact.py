"""Whether uneven views harm the map, and the stage tilt that would mend them.

An image fills the plane of Fourier space at right angles to its view, so a direction there is sampled by the
views on its equator. The map is blurred along the direction that is sampled least.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy.special import expi

from orient_core.data import Array
from orient_core.diagnose.coverage import Coverage, expand_weighted, shell_radius
from orient_core.geometry.sphere import between_axes, fibonacci_sphere
from orient_core.geometry.symmetry import IDENTITY, Group

CONE_DEG = 20.0
"""The half angle of a cone of Fourier space, as in cryoSPARC's cFAR."""
HARMLESS_SCF = 0.81
"""That of pure side views, below which cryoSPARC's guide expects harm."""
MILD, SEVERE = 0.45, 0.2
"""Of the worst cone, relative to even views; side views have 0.64. Between the two, the SCF decides."""
TILTS_DEG = tuple(range(0, 61, 5))
LEVELS = ("none", "mild", "severe")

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


class Sampling:
    """How (K, 3) viewing directions and their copies sample Fourier space, at any tilt of the stage."""

    def __init__(self, directions: Array, group: Group = IDENTITY) -> None:
        views, weights = expand_weighted(np.asarray(directions, float), group)
        if len(views) > _VIEWS:
            order = np.lexsort((views[:, 0], np.abs(views[:, 2]).round(2)))
            marks = (np.arange(_VIEWS) + 0.5) / _VIEWS * weights.sum()
            views = views[order[np.searchsorted(np.cumsum(weights[order]), marks)]]
            weights = np.ones(_VIEWS)
        self._views, self._shares = views, weights / weights.sum()
        band = 0.5 / shell_radius(len(directions))
        self._band, self._hits = band, len(directions) * len(group) * band
        heights = np.abs(_PROBES.astype(np.float32) @ views.T.astype(np.float32))
        cells = np.minimum(heights * _HEIGHTS, _HEIGHTS - 1).astype(np.int32)
        self._heights = np.array([np.bincount(row, self._shares, _HEIGHTS) for row in cells])

    def at(self, points: Array, tilt_deg: float = 0, added: float | None = None) -> Array:
        """Relative to even views, at (m, 3) directions.

        With `added`, that many tilted images for each one at hand join them. Without, they replace them.
        """
        return between_axes(_PROBES, self._at_probes(tilt_deg, added), points)

    def worst(self, tilt_deg: float = 0, added: float | None = None) -> float:
        """The sampling of the worst cone."""
        inside = _cones()
        return float(np.min(inside @ self._at_probes(tilt_deg, added) / inside.sum(axis=1)))

    def scf(self, tilt_deg: float = 0, added: float | None = None) -> float:
        """The SCF to expect, were the images taken again. The hits on a point are then Poisson."""
        hits = self._at_probes(tilt_deg, added) * self._hits * (1 + (added or 0)) + 1e-9
        few = np.minimum(hits, _MANY_HITS)
        inverse = np.exp(-few) * (expi(few) - np.log(few) - np.euler_gamma) * few / hits
        return float(min(-np.expm1(-hits).mean() / (hits.mean() * inverse.mean()), 1))

    def least_tilt(self, added: float | None = None) -> int:
        """The least tilt that makes the views harmless, or else the best one."""
        worst = {tilt: self.worst(tilt, added) for tilt in TILTS_DEG[1:]}
        serving = (tilt for tilt in worst if worst[tilt] >= SEVERE and self.scf(tilt, added) >= HARMLESS_SCF)
        return next(serving, None) or max(worst, key=worst.__getitem__)

    def tilted_views(self, tilt_deg: float, added: float | None = None, count: int = 20_000) -> Array:
        """(count, 3) viewing directions to expect. Particles lie at any angle to the stage's axis."""
        rng = np.random.default_rng(0)
        views = self._views[rng.choice(len(self._views), count, p=self._shares)]
        aside = np.cross(views, rng.standard_normal((count, 3)))
        tilts = np.radians(tilt_deg) * (
            rng.random((count, 1)) < (1 if added is None else added / (1 + added))
        )
        return views * np.cos(tilts) + aside / np.linalg.norm(aside, axis=1, keepdims=True) * np.sin(tilts)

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


@dataclass(frozen=True)
class Impact:
    level: str
    """`none`, `mild` or `severe`."""
    worst_sampling: float
    """Of the worst cone of Fourier space, relative to even views."""
    tilt_deg: int
    """The advised tilt of the stage; 0 where none is needed."""
    tilt_scf: float
    """The SCF to expect at that tilt."""

    def summary(self) -> dict[str, Any]:
        tilt = {"degrees": self.tilt_deg, "scf": self.tilt_scf}
        return {"impact": self.level, "worst_sampling": self.worst_sampling, "tilt": tilt}

    @classmethod
    def from_summary(cls, values: dict[str, Any]) -> "Impact":
        level, tilt = LEVELS[LEVELS.index(values["impact"])], values["tilt"]
        return cls(level, float(values["worst_sampling"]), int(tilt["degrees"]), float(tilt["scf"]))


def measure_impact(directions: Array, group: Group, coverage: Coverage) -> Impact:
    """Views that chance explains are harmless, however few."""
    sampling = Sampling(directions, group)
    worst = sampling.worst()
    if coverage.verdict == "even" or worst >= MILD or (worst >= SEVERE and coverage.scf >= HARMLESS_SCF):
        return Impact("none", worst, 0, coverage.scf)
    tilt = sampling.least_tilt()
    return Impact("severe" if worst < SEVERE else "mild", worst, tilt, sampling.scf(tilt))
