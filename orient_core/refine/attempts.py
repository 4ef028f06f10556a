"""Search for the map until an independent search confirms it. A wrong map is seldom reached twice."""

from dataclasses import dataclass, replace

from orient_core.geometry.symmetry import Group, point_group, turn_group
from orient_core.refine.folds import count_subunits
from orient_core.refine.halves import AGREE, CLOSE, DISAGREE, Halves, Rounds, Searcher, adopt_frame
from orient_core.refine.starts import COARSE, FINE, SHELL_GROUPS
from orient_core.refine.symmetry import GroupScore, is_worse
from orient_core.volume.estimate import Estimate, join_estimates
from orient_core.volume.self_rotation import is_round, propose_groups

FEWEST_TO_HALVE = 60
"""Half of fewer images leaves too much of Fourier space empty to hold a map by itself."""

_SIZES = (COARSE, FINE)
_FEWEST_FOR_A_GROUP = 320
# The trace of a turn by 6°: within that, a named group's axes are those of the evident one.
_SAME_TURN = 2.99


@dataclass(frozen=True, eq=False)
class Basin:
    """Where the searches ended."""

    estimate: Estimate
    symmetry: str
    confirmed: bool
    """A search from another start gave the same poses."""
    scores: tuple[GroupScore, ...]
    evident: str
    """The group that the images show. It differs from `symmetry` only if that was named."""
    equivalent: Group
    """The turns that the images cannot tell apart, in the estimate's frame."""
    contradicted: bool = False
    """The named group predicts the images significantly worse than the evident one."""
    hopeless: bool = False
    """No two searches agreed even roughly, so polishing has nothing to improve."""
    rivals: tuple[str, ...] = ()
    """Rings of other numbers of subunits that fit as well."""


def find_basin(searcher: Searcher, start: Estimate, symmetry: str) -> Rounds[Basin]:
    """From poses for both halves, however poor. `symmetry` is a group's name or `auto`."""
    lead = _Lead()
    is_named = symmetry not in ("auto", "C1") and not searcher.anchored
    if is_named:
        lead.challenge(*(yield from _search_afresh(searcher, symmetry)))
    # Only a search without the named group can contradict it.
    lead.challenge(*(yield from _search_freely(searcher, start, lead.confirmed)))
    if not (lead.confirmed or searcher.anchored or is_named) and is_round(lead.best.source.model.volume):
        for group in SHELL_GROUPS:
            lead.challenge(*(yield from _search_afresh(searcher, group)))
    # A group fills a map from few images, and leaves a search few ways to go wrong.
    group = symmetry if is_named else lead.best.symmetry
    for each in () if searcher.anchored else (group, group if group[0] in SHELL_GROUPS else "C1", group):
        if not lead.confirmed:
            lead.challenge(*(yield from _search_afresh(searcher, each)))
    return (yield from _name_group(searcher, lead.best, symmetry, lead.confirmed))


class _Lead:
    """The best search so far, and whether an independent one gave the same poses."""

    best: Halves
    confirmed = False

    def challenge(self, found: Halves, confirmed: bool) -> None:
        if not hasattr(self, "best"):
            self.best, self.confirmed = found, confirmed
            return
        scores = {each.name: each for each in (*self.best.scores, *found.scores)}
        smaller, larger = sorted((self.best, found), key=lambda each: len(each.group))
        same = adopt_frame(smaller.estimate, larger.estimate, larger.group)[1] >= AGREE
        # A group that the particle lacks still finds its poses, but fits worse.
        if same and not is_worse(larger.fits, smaller.fits):
            self.best = larger
        elif found.fits.mean() > self.best.fits.mean():
            self.best, self.confirmed = found, confirmed
        self.confirmed |= same
        self.best = replace(self.best, scores=self.best.scores or tuple(scores.values()))


def _search_freely(searcher: Searcher, start: Estimate, briefly: bool) -> Rounds[tuple[Halves, bool]]:
    """Without a group: the halves apart, and then together if they need each other."""
    split, group, apart = len(searcher.spectra[0]), "C1", None
    if len(start.scales) >= FEWEST_TO_HALVE:
        other = start if searcher.anchored else searcher.random_start()
        apart = yield from searcher.solve((start[:split], other[split:]), group, _SIZES)
        apart = yield from searcher.find_group(apart)
        if apart.agreement >= CLOSE or briefly:
            return apart, apart.agreement >= CLOSE
        parts = [apart.estimates[apart.leader], apart.placed]
        start, group = join_estimates(parts[::-1] if apart.leader else parts), apart.symmetry
    found = yield from _search_together(searcher, start, group)
    if apart and apart.agreement >= AGREE and apart.symmetry == found.symmetry == "C1":
        return found, adopt_frame(apart.estimate, found.estimate, found.group)[1] >= AGREE
    # Every search from a reference has the same start, so only its halves can vouch for it.
    return found, searcher.anchored and found.agreement >= AGREE


def _search_afresh(searcher: Searcher, symmetry: str) -> Rounds[tuple[Halves, bool]]:
    """The better of two searches from random poses, and whether the other confirms it."""
    whole = searcher.whole
    # Each image counts once for every turn of the group.
    count = max(2 * len(whole) // len(point_group(symmetry)), _FEWEST_FOR_A_GROUP)
    starts = [searcher.random_start() for _ in range(2)]
    descents = yield from searcher.descend(
        [whole[:count]] * 2, [each[:count] for each in starts], symmetry, _SIZES
    )
    worse, better = sorted(descents, key=lambda descent: descent.log_likelihood)
    estimate = better.estimate
    if count < len(whole):
        rest = searcher.place(better.alignment, whole[count:], starts[0][count:])
        estimate = join_estimates([estimate, rest])
    found = yield from _part(searcher, estimate, symmetry)
    return found, adopt_frame(worse.estimate, found.estimate[:count], found.group)[1] >= AGREE


def _search_together(searcher: Searcher, start: Estimate, symmetry: str) -> Rounds[Halves]:
    """With all images, as faint ones need."""
    (descent,) = yield from searcher.descend([searcher.whole], [start], symmetry, _SIZES)
    return (yield from _part(searcher, descent.estimate, symmetry))


def _part(searcher: Searcher, joint: Estimate, symmetry: str) -> Rounds[Halves]:
    """Let the halves go on alone from poses that they found together."""
    split = len(searcher.spectra[0])
    halves = yield from searcher.solve((joint[:split], joint[split:]), symmetry, (FINE,))
    halves = yield from searcher.find_group(halves)
    if len(joint.scales) >= FEWEST_TO_HALVE:
        return halves
    # So small a half serves to test a group, but its own poses are worse than the common ones.
    joint = adopt_frame(joint, halves.estimate, halves.group)[0]
    return replace(halves, estimates=(joint[:split], joint[split:]))


def _name_group(searcher: Searcher, found: Halves, symmetry: str, confirmed: bool) -> Rounds[Basin]:
    """Settle on the named group, or on the one found if the halves bear it out."""
    hopeless = not confirmed and found.agreement < DISAGREE and len(found.fits) >= FEWEST_TO_HALVE
    stands, rivals = confirmed or found.agreement >= AGREE, tuple[str, ...]()
    if stands and symmetry == "auto":
        found, rivals = yield from count_subunits(searcher, found)
    evident = found.symmetry if stands else "C1"
    estimate = found.estimate if evident == found.symmetry else found.estimate.spread(found.group)
    basin = Basin(
        estimate,
        evident,
        confirmed,
        found.scores,
        evident,
        point_group(evident),
        hopeless=hopeless,
        rivals=rivals,
    )
    if symmetry in ("auto", evident):
        return basin
    if symmetry == "C1":
        return replace(basin, symmetry="C1", estimate=basin.estimate.spread(basin.equivalent))
    (place,) = propose_groups(found.source.model.volume, (symmetry,))
    equivalent = turn_group(basin.equivalent, place.frame.T)
    traces = point_group(symmetry).reshape(-1, 9) @ equivalent.reshape(-1, 9).T
    if traces.max(axis=1).min() > _SAME_TURN:
        estimate = basin.estimate.spread(basin.equivalent).moved(place.frame.T, place.centre)
        return replace(basin, symmetry=symmetry, estimate=estimate, equivalent=equivalent)
    named = yield from searcher.impose(found, place)
    contradicted = is_worse(named.fits, found.fits)
    return Basin(
        named.estimate, symmetry, confirmed, found.scores, evident, named.group, contradicted, hopeless
    )
