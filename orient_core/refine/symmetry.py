"""Choose a map's point group by how well it predicts images that are not in the map.

Smooth maps look more symmetric than they are, so the self-rotation only proposes. A true group loses nothing
when the map is averaged over it. So the largest group is taken that does not predict significantly worse.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from orient_core.data import Array
from orient_core.geometry.symmetry import IDENTITY, Group, point_group, turn_group
from orient_core.refine.placing import GridPlacer, Priors
from orient_core.refine.starts import shift_spread
from orient_core.refine.views import even_views
from orient_core.runtime.control import Tick
from orient_core.volume.alignment import Alignment
from orient_core.volume.estimate import Estimate
from orient_core.volume.model import Model
from orient_core.volume.self_rotation import Placement, propose_groups, slide
from orient_core.volume.spectra import Spectra, disc, recentre

SIGNIFICANT = 3.0
"""Standard errors by which two maps must differ in their predictions."""

_TESTED_GROUPS, _TESTED_IMAGES = 4, 300
# Averaging over a group that scores less removes more of the map than it leaves, however few the images.
_LEAST_SCORE, _LEAST_HUNCH = 0.4, 0.3
# A subgroup always scores a little higher than its group.
_NEARLY_BEST = 0.8
# No map at this resolution has a pattern this fine about an axis, so the group stands for all turns about it.
_ALL_TURNS = "C41"


@dataclass(frozen=True)
class GroupScore:
    name: str
    self_rotation: float
    """1 if the map, before any group was imposed, has this symmetry exactly; 0 if it is merely round."""
    gain: float
    """Nats an image by which the map predicts other images better once it is averaged over the group."""
    error: float
    """The standard error of the gain."""


@dataclass(frozen=True, eq=False)
class _Averaged(Model):
    """A map averaged over a group, with a share of its asymmetry left in."""

    group: Group = field(default_factory=lambda: IDENTITY)
    centre: Array = field(default_factory=lambda: np.zeros(3))
    asymmetry: float = 0.0

    @cached_property
    def _centred(self) -> Model:
        return Model(slide(self.volume, -self.centre))

    def slices(self, rotations: Array, size: int | None = None) -> Array:
        own, *copies = (self._centred.slices(turn @ rotations, size) for turn in self.group)
        mixed = self.asymmetry * own + (1 - self.asymmetry) * sum(copies, own) / len(self.group)
        return recentre(mixed, disc(size or len(self.volume)).points, -self.centre @ rotations[:, :, :2])


def mean_gain(better: Array, worse: Array) -> tuple[float, float]:
    """The mean difference of the images' log likelihoods, and its standard error."""
    gains = better - worse
    return float(gains.mean()), float(gains.std() / np.sqrt(len(gains))) + 1e-9


def is_worse(fits: Array, others: Array) -> bool:
    gain, error = mean_gain(others, fits)
    return gain > SIGNIFICANT * error


def choose_group(
    source: Alignment,
    spectra: Spectra,
    estimate: Estimate,
    shifted: bool,
    rng: np.random.Generator,
    tick: Tick,
) -> tuple[Placement | None, list[GroupScore], list[Placement]]:
    """A larger group than the source's own that the held-out `spectra` allow, and all that were tested.

    If there is none, the third value holds the groups that are still worth a trial: the one that the map
    comes closest to, and the largest that it comes close to.
    """
    spectra, estimate = spectra.crop(source.spectra.size, _TESTED_IMAGES), estimate[:_TESTED_IMAGES]
    volume, seed = source.model.volume, rng.integers(2**32)
    priors = Priors(even_views, shift_spread(estimate, shifted or len(source.group) > 1))

    def predict(group: Group, centre: Array, asymmetry: float = 0.0) -> Array:
        # Every map meets the same grid and shifts, whose coarseness then cancels.
        placer = GridPlacer(spectra, estimate, source.precision, priors, np.random.default_rng(seed))
        return placer.place_all(_Averaged(volume, group, centre, asymmetry), tick)[1]

    places = [place for place in propose_groups(volume) if len(place.group) > len(source.group)][
        :_TESTED_GROUPS
    ]
    if not places:
        return None, [], []
    plain, fits = predict(IDENTITY, np.zeros(3)), [predict(place.group, place.centre) for place in places]
    best = max([plain, *fits], key=np.mean)
    scores = [
        GroupScore(p.name, p.score, *mean_gain(fit, plain)) for p, fit in zip(places, fits, strict=True)
    ]
    for place, fit in sorted(zip(places, fits, strict=True), key=lambda pair: -len(pair[0].group)):
        if place.score < _LEAST_SCORE or is_worse(fit, best):
            continue
        # Half of the asymmetry has a quarter of its noise, and so shows a missing subunit sooner than all.
        nearly = is_worse(fit, predict(place.group, place.centre, 0.5))
        if not nearly and is_worse(
            predict(turn_group(point_group(_ALL_TURNS), place.frame), place.centre), fit
        ):
            return place, scores, []
    close = [place for place in places if place.score >= _LEAST_HUNCH]
    closest = [place for place in close if place.score >= _NEARLY_BEST * max(each.score for each in close)]
    hunches = [max(some, key=lambda place: len(place.group)) for some in (closest, close) if some]
    return None, scores, list(dict.fromkeys(hunches))
