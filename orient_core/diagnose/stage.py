"""The tilt of the stage at which poses were taken, and how their particles lie in the ice.

A particle lies at any angle about the normal of the ice. So of all directions m in the image's frame, that
normal is the one whose copies R m gather most in the particle's frame. Their power in low spherical harmonics
measures how much they gather.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtri

from orient_core.data import Array, Rotations
from orient_core.diagnose.sampling import invariant_counts, real_harmonics
from orient_core.geometry.sphere import fibonacci_sphere, from_angles
from orient_core.geometry.symmetry import Group
from orient_core.limits import MOST_TILT_DEG

SOURCES = ("given", "table", "poses", "unknown")
LEVEL_DEG = 7
"""A bent grid, and the error of the estimate, reach this. A smaller tilt counts as none."""

_TOP_DEGREE = 6
_DEGREES = np.repeat([2, 4, 6], [5, 9, 13])
_PROBES = fibonacci_sphere(72)[:36]
_FROM_PROBES = np.linalg.pinv(real_harmonics(_PROBES, _TOP_DEGREE))
# The half sphere in steps of a degree.
_NORMALS = 20_000
# The chance that even views pass for a preference at one normal. The search tries about 50 distinct ones.
_CHANCE = 1e-5
_WORST_ERROR_RAD = np.radians(2.5)
# Below this share of the poses' pattern, the particles do not lie at any angle about one normal. Real
# particles, which the flow of the water turns a little, can leave as little as half.
_LEAST_EXPLAINED = 0.3
_MOST_TILTS = 4
_STANDARD_ERRORS = 4
_ROUNDS = 5


@dataclass(frozen=True)
class StageTilt:
    """The tilt at which the images at hand were taken."""

    degrees: float | None = None
    """Of most of them."""
    source: str = "unknown"
    """One of `SOURCES`."""
    mixed: tuple[tuple[float, float], ...] = ()
    """If there are several: each tilt with its share of the particles, the lowest first."""

    @property
    def is_tilted(self) -> bool:
        return bool(self.mixed) or (self.degrees or 0) >= LEVEL_DEG

    def summary(self) -> dict[str, Any]:
        mixed = [{"degrees": degrees, "share": share} for degrees, share in self.mixed]
        return {"degrees": self.degrees, "source": self.source, "mixed": mixed}

    @classmethod
    def from_summary(cls, values: dict[str, Any]) -> "StageTilt":
        degrees = None if values["degrees"] is None else float(values["degrees"])
        mixed = tuple((float(each["degrees"]), float(each["share"])) for each in values["mixed"])
        return cls(degrees, SOURCES[SOURCES.index(values["source"])], mixed)

    @classmethod
    def of(cls, degrees: Array, source: str) -> "StageTilt":
        """From the (K,) tilt of each particle. Tilts that are nearly the same count as one."""
        ordered = np.sort(np.abs(degrees))
        runs = np.split(ordered, np.flatnonzero(np.diff(ordered) >= LEVEL_DEG) + 1)
        parts = tuple((round(float(np.median(run)), 1), len(run) / len(ordered)) for run in runs)
        commonest = max(parts, key=lambda part: part[1])[0]
        return cls(commonest, source, parts if len(parts) > 1 else ())


class Normals(NamedTuple):
    in_images: Array
    """(K, 3) the normal of the ice in each image's frame."""
    is_clear: bool
    """The poses fix it to a few degrees."""

    @property
    def tilts_deg(self) -> Array:
        return np.degrees(np.arccos(self.in_images[:, 2].clip(-1, 1)))


def find_normals(
    rotations: Rotations, group: Group, batches: Sequence[Array] = (), tilt_deg: float | None = None
) -> Normals:
    """`batches` are ways to label (K,) images that were taken together, such as by their micrograph.

    With `tilt_deg`, only the axis of the tilt is looked for.
    """
    search = _Search(rotations, group, tilt_deg)
    mixtures = (search.mixture(labels) for labels in batches if np.ptp(labels))
    parts = next((each for each in mixtures if each.any()), np.zeros(len(rotations), int))
    normals = search.best_normals(parts)
    return Normals(normals[parts], search.is_clear(parts, normals))


class _Search:
    def __init__(self, rotations: Rotations, group: Group, tilt_deg: float | None) -> None:
        self._rotations = rotations
        self._freedom = invariant_counts(group)[: _TOP_DEGREE // 2]
        self._symmetrise = _FROM_PROBES @ _at_probes(group).mean(axis=0)
        self._values = _at_probes(rotations)
        self._candidates, self._harmonics = _candidates(tilt_deg)

    def _transfer(self, chosen: Array) -> Array:
        """(27, 27) takes the harmonics of a direction m to the mean ones of R m, over the chosen poses."""
        shares = (chosen / chosen.sum()).astype(np.float32)
        return _FROM_PROBES @ np.tensordot(shares, self._values, 1) @ self._symmetrise

    def best_normals(self, parts: Array) -> Array:
        """(n, 3) for parts that are numbered from 0."""
        transfers = (self._transfer(parts == part) for part in range(parts.max() + 1))
        return self._candidates[
            [np.sum((self._harmonics @ each) ** 2, axis=1).argmax() for each in transfers]
        ]

    def _pattern(self, rows: Array, normals: Array) -> Array:
        """(rows, 27) the harmonics of these images' normals, in the particle's frame."""
        turned = np.einsum("kab,kb->ka", self._rotations[rows], normals)
        return real_harmonics(turned, _TOP_DEGREE) @ self._symmetrise

    def is_clear(self, parts: Array, normals: Array) -> bool:
        count = len(parts)
        power = self._pattern(np.arange(count), normals[parts]).mean(axis=0) ** 2
        if not self._freedom.any() or count * power.sum() < chdtri(self._freedom.sum(), _CHANCE):
            return False
        # A pattern of degree l fades by l (l + 1) / 2 times the square of the angle by which m is off.
        sharpness = _DEGREES * (_DEGREES + 1) / 2
        information = count * power @ sharpness - self._freedom @ np.unique(sharpness)
        largest = int(np.bincount(parts).argmax())
        return bool(
            information > _WORST_ERROR_RAD**-2
            and normals[:, 2].min() > np.cos(np.radians(MOST_TILT_DEG))
            and self._explains(parts == largest, normals[largest])
        )

    def _explains(self, chosen: Array, normal: Array) -> bool:
        transfer = self._transfer(chosen)
        explained = np.sum((real_harmonics(normal, _TOP_DEGREE) @ transfer) ** 2)
        whole = np.sum(transfer**2, axis=1) @ (2 * _DEGREES + 1)
        entries = self._freedom @ (2 * np.unique(_DEGREES) + 1)
        chance = (entries + _STANDARD_ERRORS * np.sqrt(2 * entries)) / chosen.sum()
        return bool(explained >= _LEAST_EXPLAINED * (whole - chance))

    def mixture(self, labels: Array) -> Array:
        """(K,) the part of each image, from 0. Each part has a normal of its own, and holds whole batches.

        Half of the images propose one more part, and it is taken if the other half clearly gains by it.
        """
        batch = np.unique(labels, return_inverse=True)[1]
        proposing = np.random.default_rng(0).random(len(batch)) < 0.5
        if proposing.all() or not proposing.any():
            return np.zeros(len(batch), int)
        judging = np.flatnonzero(~proposing)
        parts = np.zeros(len(batch), int)
        normals = self.best_normals(np.where(proposing, 0, -1))
        while len(normals) < _MOST_TILTS:
            more, wider = self._split(batch, proposing, parts, normals)
            nearest = np.abs(wider @ wider.T)[np.triu_indices(len(wider), 1)].max()
            pattern = self._pattern(np.flatnonzero(proposing), wider[more[proposing]]).mean(axis=0)
            before = self._pattern(judging, normals[parts[judging]])
            gains = (self._pattern(judging, wider[more[judging]]) - before) @ pattern
            is_gain = gains.sum() > _STANDARD_ERRORS * np.linalg.norm(gains)
            if not is_gain or nearest > np.cos(np.radians(2 * LEVEL_DEG)):
                break
            parts = more
            normals = wider
        if len(normals) > 1:
            scores = self._scores(batch, np.ones(len(batch), bool), parts, normals)
            parts = (scores @ real_harmonics(normals, _TOP_DEGREE).T).argmax(axis=1)[batch]
        return np.unique(parts, return_inverse=True)[1]

    def _scores(self, batch: Array, chosen: Array, parts: Array, normals: Array) -> Array:
        """(batches, 27) the harmonics of how well each normal would fit a batch to the common pattern."""
        pattern = self._pattern(np.flatnonzero(chosen), normals[parts[chosen]]).mean(axis=0)
        sums = np.zeros((batch.max() + 1, len(_PROBES)))
        np.add.at(sums, batch[chosen], (self._values @ pattern.astype(np.float32))[chosen])
        return sums @ _FROM_PROBES.T

    def _split(self, batch: Array, chosen: Array, parts: Array, normals: Array) -> tuple[Array, Array]:
        """The parts and their normals, with the one further normal that the batches gain most by."""
        scores = self._scores(batch, chosen, parts, normals)
        today = (scores @ real_harmonics(normals, _TOP_DEGREE).T).max(axis=1, keepdims=True)
        step = -(-len(self._candidates) // 500)
        gains = np.maximum(scores @ self._harmonics[::step].T - today, 0).sum(axis=0)
        normals = np.vstack([normals, self._candidates[step * gains.argmax()]])
        for _ in range(_ROUNDS):
            nearest = (scores @ real_harmonics(normals, _TOP_DEGREE).T).argmax(axis=1)
            sums = np.eye(len(normals))[nearest].T @ scores
            normals = self._candidates[(sums @ self._harmonics.T).argmax(axis=1)]
            scores = self._scores(batch, chosen, nearest[batch], normals)
        return nearest[batch], normals


@lru_cache(maxsize=4)
def _candidates(tilt_deg: float | None) -> tuple[Array, Array]:
    """The normals to try, at that tilt or at any, and their harmonics."""
    if tilt_deg is None:
        normals = fibonacci_sphere(2 * _NORMALS)[:_NORMALS]
    else:
        normals = from_angles(np.radians(np.arange(360.0)), np.radians(np.array(90 - tilt_deg)))
    return normals, real_harmonics(normals, _TOP_DEGREE)


def _at_probes(rotations: Rotations) -> Array:
    """(K, probes, 27) the harmonics of the probes under each rotation."""
    return real_harmonics((_PROBES @ rotations.swapaxes(1, 2)).astype(np.float32), _TOP_DEGREE)
