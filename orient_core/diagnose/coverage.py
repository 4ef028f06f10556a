"""Are the viewing directions even or clustered? Each score is judged against even views at the same K."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import chdtrc, chdtri, eval_legendre

from orient_core.data import Array
from orient_core.diagnose import sampling
from orient_core.geometry.symmetry import Group, expand_directions, point_group
from orient_core.runtime.parallel import serial_blas
from orient_core.terms import symmetry_name

LEVEL = 0.005
"""The chance that one test flags even views."""
MOMENT_FLOOR = 0.05
"""The least RMS distance of the moments from 1/3 that is worth a flag."""
PATTERN_FLOOR = 0.25
"""The same for the RMS variation, relative to its mean, that finer patterns put on Fourier sampling."""
_MERGE_ABOVE = 50_000
_SCF_RADIUS = 50
_VIEWS_PER_RADIUS = 60
_SCF_FLOOR = 0.1
_UNSAMPLED_FLOOR = 0.02


@dataclass(frozen=True)
class Score:
    """One measure of the views beside what even ones give."""

    name: str
    value: float
    even: float
    """The typical value for K even views."""
    limit: float
    """Past this the views are flagged: what chance explains at this K, or the floor if that is further."""
    flagged: bool


@dataclass(frozen=True)
class Coverage:
    """How evenly a set of views covers the sphere: the scores, and their verdict."""

    k: int
    symmetry: str
    moments: tuple[float, ...]
    """The eigenvalues of the mean of v vᵀ, ascending; 1/3 each for even views."""
    scf: float
    unsampled: float
    """The share of the Fourier shell that no image touches."""
    scf_radius: float
    p_value: float
    """The chance that even views give moments or a pattern this strong."""
    scores: tuple[Score, ...]
    """`moments`, `pattern`, `scf` and `unsampled`."""
    particles: int
    """How many the views were counted as. It differs from `k` for class averages and occupancies."""
    is_known: bool = True
    """False for class averages without their sizes, whose scores say nothing of the particles."""

    @property
    def verdict(self) -> str:
        if not self.is_known:
            return "unknown"
        return "clustered" if any(score.flagged for score in self.scores) else "even"

    @property
    def scf_star(self) -> float:
        """The SCF with the unsampled part counted too. The usual limit is for this one."""
        return sampling.starred(self.scf, self.unsampled, self._hits)

    @property
    def even_scf_star(self) -> float:
        return sampling.starred(self.score("scf").even, self.score("unsampled").even, self._hits)

    @property
    def _hits(self) -> float:
        return self.particles * len(point_group(self.symmetry)) * 0.5 / self.scf_radius

    @property
    def gram(self) -> tuple[float, ...]:
        """The eigenvalues of Σ R[:, :2] R[:, :2]ᵀ / K, ascending. The norm constraint caps them at α."""
        return tuple(1 - moment for moment in reversed(self.moments))

    def score(self, name: str) -> Score:
        return next(score for score in self.scores if score.name == name)

    def summary(self) -> dict[str, Any]:
        return {
            "k": self.k,
            "counted_as": self.particles,
            "coverage": self.verdict,
            "moments": list(self.moments),
            "gram": list(self.gram),
            "scf": self.scf,
            "scf_star": self.scf_star,
            "unsampled": self.unsampled,
            "scf_radius": self.scf_radius,
            "symmetry": self.symmetry,
            "coverage_p": self.p_value,
            "coverage_scores": [vars(score).copy() for score in self.scores],
        }

    @classmethod
    def from_summary(cls, values: dict[str, Any]) -> "Coverage":
        return cls(
            int(values["k"]),
            symmetry_name(values["symmetry"]),
            tuple(map(float, values["moments"])),
            float(values["scf"]),
            float(values["unsampled"]),
            float(values["scf_radius"]),
            float(values["coverage_p"]),
            tuple(Score(**score) for score in values["coverage_scores"]),
            int(values.get("counted_as", values["k"])),
            values.get("coverage") != "unknown",
        )


def measure_coverage(rotations: Array, symmetry: str = "C1") -> Coverage:
    """Judge the viewing directions of (K, 3, 3) poses, expanded by a point group on RELION's axes."""
    symmetry = symmetry_name(symmetry)
    return cover_views(rotations[:, :, 2], symmetry, point_group(symmetry))


@serial_blas()
def cover_views(views: Array, symmetry: str, group: Group) -> Coverage:
    """The same for (K, 3) viewing directions, and the group of that name in their frame."""
    views = np.ascontiguousarray(views, float)
    count = len(views)
    scatter = np.mean(group @ (views.T @ views / count) @ group.swapaxes(1, 2), axis=0)
    moments = tuple(np.linalg.eigvalsh(scatter).clip(0, 1).tolist())

    directions, weights = expand_weighted(views, group)
    power = sampling.harmonic_power(directions, weights)
    freedom = sampling.invariant_counts(group)
    # Degree 2 has the power 7.5 Σ (moment − 1/3)². Fourier space feels degree l scaled by P_l(0).
    tilt, tilt_p = _judge_power("moments", power[:1], freedom[:1], np.array([1 / 22.5]), MOMENT_FLOOR, count)
    felt = eval_legendre(sampling.DEGREES[1:], 0.0) ** 2
    pattern, pattern_p = _judge_power("pattern", power[1:], freedom[1:], felt, PATTERN_FLOOR, count)

    radius = shell_radius(count)
    scf, unsampled = sampling.sampling_factor(directions, weights, radius)
    even_scf, even_gap = sampling.even_sampling_factor(count * len(group), radius)
    lowest = max(0.0, even_scf - max(_SCF_FLOOR, 1.2 / count**0.5))
    widest = min(1.0, even_gap + max(_UNSAMPLED_FLOOR, 3 / count))
    scores = (
        tilt,
        pattern,
        Score("scf", scf, even_scf, lowest, scf < lowest),
        Score("unsampled", unsampled, even_gap, widest, unsampled > widest),
    )
    p_value = min(1, 2 * tilt_p, 2 * pattern_p)
    return Coverage(count, symmetry, moments, scf, unsampled, radius, p_value, scores, count)


def shell_radius(count: int) -> float:
    """With few views a large shell is patchy by chance alone, so the shell of the SCF grows with K."""
    return float(np.clip(count / _VIEWS_PER_RADIUS, 1, _SCF_RADIUS))


def expand_weighted(views: Array, group: Group) -> tuple[Array, Array]:
    """The symmetry copies of the views and their weights, merged where there are many."""
    weights = np.ones(len(views))
    if len(views) > _MERGE_ABOVE:
        views, weights = sampling.merge_close(views, weights)
    copies = expand_directions(views, group)
    weights = np.resize(weights, len(copies))
    if len(copies) > max(len(views), _MERGE_ABOVE):
        return sampling.merge_close(copies, weights)
    return copies, weights


def _judge_power(
    name: str, power: Array, freedom: Array, weights: Array, floor: float, count: int
) -> tuple[Score, float]:
    """A score that is the root of weighted harmonic power, and its p-value.

    For even views K times each degree's power is χ², and their weighted sum is close to a scaled χ².
    """
    value, chance = float(weights @ power), float(weights @ freedom) / count
    if chance == 0:
        return Score(name, 0.0, 0.0, floor, False), 1.0
    scale = float(weights**2 @ freedom) / count**2 / chance
    limit = max(scale * float(chdtri(chance / scale, LEVEL)), chance + floor**2)
    score = Score(name, value**0.5, chance**0.5, limit**0.5, value > limit)
    return score, float(chdtrc(chance / scale, value / scale))
