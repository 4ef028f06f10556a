"""Choose a map's point group by how well it predicts images that are not in the map.

Smooth maps look more symmetric than they are, so the self-rotation only proposes. A true group loses nothing
when the map is averaged over it. So the largest group is taken that does not predict significantly worse.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from orient_core.data import Array
from orient_core.geometry.symmetry import Group
from orient_core.refine.outcome import GroupScore
from orient_core.refine.placing import GridPlacer, Priors, even_views
from orient_core.refine.polishing import Polishing
from orient_core.refine.search.attempt import Attempt, Search
from orient_core.refine.search.numbers import (
    AGREE,
    FINE,
    FOLDS,
    LEAST_MATCH,
    MOST_LOSS,
    SHARPENING,
    SIGNIFICANT,
    TESTED_GROUPS,
    TESTED_IMAGES,
)
from orient_core.refine.search.optimiser import in_step
from orient_core.runtime.control import Tick
from orient_core.runtime.parallel import lazy, side_by_side
from orient_core.volume.alignment import Alignment
from orient_core.volume.projector import Projector, sampling_grid
from orient_core.volume.self_rotation import Placement, Seen, propose_groups, slide
from orient_core.volume.slices import cut_slices
from orient_core.volume.spectra import disc, recentre

# No map at this resolution has a pattern this fine about an axis, so the group stands for all turns about it.
_ALL_TURNS = "C41"


@dataclass(frozen=True, eq=False)
class _Averaged(Projector):
    """A map averaged over a group, with a share of its asymmetry left in.

    Each copy counts by the data behind it, so that a gap in the views does not dilute what was seen.
    """

    sampling: Array
    """A grid of how much data each frequency has."""
    group: Group
    centre: Array
    asymmetry: float

    @lazy
    def _centred(self) -> Projector:
        return Projector(slide(self.volume, -self.centre))

    def slices(self, rotations: Array, size: int | None = None) -> Array:
        points = disc(size or len(self.volume)).points
        poses = [np.ascontiguousarray(turn @ rotations, np.float32) for turn in self.group]
        copies = np.array([self._centred.slices(each, size) for each in poses])
        weights = np.array([cut_slices(self.sampling, each, points).real for each in poses])
        mean = np.sum(weights * copies, axis=0) / weights.sum(axis=0)
        mixed = self.asymmetry * copies[0] + (1 - self.asymmetry) * mean
        return recentre(mixed, points, -self.centre @ rotations[:, :, :2])


def mean_gain(better: Array, worse: Array) -> tuple[float, float]:
    """The mean difference of the images' log likelihoods, and its standard error."""
    gains = better - worse
    return float(gains.mean()), float(gains.std() / np.sqrt(len(gains))) + 1e-9


def is_worse(fits: Array, others: Array) -> bool:
    gain, error = mean_gain(others, fits)
    return gain > SIGNIFICANT * error


def _proposals(search: Search, found: Attempt) -> list[Placement]:
    """The grid smears a narrow face into the gap beside it, and so hides the group. Polishing undoes that."""
    source = found.source
    if found.faces and found.agreement >= AGREE and not search.is_small:
        finer = Polishing(search.spectra, found.joint, search.shifted, search.rng, found.group, SHARPENING)
        list(in_step([finer], search.tick))
        source = Alignment(search.spectra.crop(FINE), finer.estimate, FOLDS, search.tick, found.group)
    seen = Seen(source.estimate.rotations[source.estimate.kept], sampling_grid(source.sums, source.power))
    return propose_groups(source.projector.volume, seen=seen)


def score_groups(
    search: Search, found: Attempt
) -> tuple[Placement | None, list[GroupScore], list[Placement]]:
    """A larger group that the other half's images show in the better map, and the scores of all tested.

    If there is none, the third value holds the groups that the map hints at: the best match, and the largest.
    """
    source = found.source
    spectra = search.spectra[found.others].crop(min(source.spectra.size, FINE), TESTED_IMAGES)
    estimate = found.placed[:TESTED_IMAGES]
    volume = source.projector.volume
    sampling = sampling_grid(source.sums, source.power)
    precision = source.precision[: spectra.values.shape[1]]
    priors = Priors(even_views, 0.0)
    seed = search.rng.integers(2**32)

    def predict(place: Placement, asymmetry: float, tick: Tick) -> Array:
        # Every map meets the same grid and shifts, whose coarseness then cancels.
        placer = GridPlacer(spectra, estimate, precision, priors, np.random.default_rng(seed))
        return placer.place_all(_Averaged(volume, sampling, place.group, place.centre, asymmetry), tick)[1]

    larger = [each for each in _proposals(search, found) if len(each.group) > len(source.group)]
    places = [each for each in larger if each.name not in search.refuted][:TESTED_GROUPS]
    if not places:
        return None, [], []
    tasks = [partial(predict, each, 0) for each in (Placement("C1"), *places)]
    plain, *others = side_by_side(tasks, search.tick)
    fits = dict(zip(places, others, strict=True))
    best = max([plain, *fits.values()], key=np.mean)
    scores = [GroupScore(place.name, place.score, *mean_gain(fits[place], plain)) for place in places]
    close = sorted((each for each in places if each.score >= LEAST_MATCH), key=lambda each: -len(each.group))
    for place in close:
        if is_worse(fits[place], best):
            continue
        # Half of the asymmetry has a quarter of its noise, and so shows a missing subunit sooner than all.
        rivals = partial(predict, place, 0.5), partial(predict, replace(place, name=_ALL_TURNS), 0)
        nearly, smeared = side_by_side(rivals, search.tick)
        if not is_worse(fits[place], nearly) and is_worse(smeared, fits[place]):
            return place, scores, []
    # A group that takes away most of what the map explains is not worth a trial.
    close = [each for each in close if mean_gain(plain, fits[each])[0] < MOST_LOSS * found.gain]
    hinted = [max(close, key=lambda each: each.score), close[0]] if close else []
    return None, scores, list(dict.fromkeys(hinted))
