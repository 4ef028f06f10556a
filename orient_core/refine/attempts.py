"""Search for the map until an independent search confirms it. A wrong map is seldom reached twice."""

from dataclasses import dataclass, replace

import numpy as np

from orient_core.geometry.symmetry import Group, point_group, turn_group
from orient_core.refine.folds import count_subunits
from orient_core.refine.halves import AGREE, CLOSE, DISAGREE, Halves, Rounds, Searcher, adopt_frame
from orient_core.refine.starts import COARSE, FINE, random_start
from orient_core.refine.symmetry import GroupScore, is_worse
from orient_core.volume.estimate import Estimate, join_estimates
from orient_core.volume.self_rotation import propose_groups

FEWEST_TO_HALVE = 60
"""Half of fewer images leaves too much of Fourier space empty to hold a map by itself."""

_SIZES = (COARSE, FINE)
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
    split, count, group, apart = len(searcher.spectra[0]), len(start.scales), "C1", None
    if count >= FEWEST_TO_HALVE:
        other = start[split:] if searcher.anchored else random_start(count - split, searcher.rng)
        best = yield from searcher.find_group(
            (yield from searcher.solve((start[:split], other), group, _SIZES))
        )
        if best.agreement >= CLOSE:
            return (yield from _name_group(searcher, best, symmetry, confirmed=True))
        apart, parts = best, [best.estimates[best.leader], best.placed]
        start, group = join_estimates(parts[::-1] if best.leader else parts), best.symmetry
    (best,) = yield from _search_together(searcher, [start], group)
    # Every search from a reference has the same start, so only its halves can vouch for it.
    confirmed = searcher.anchored and best.agreement >= AGREE
    if apart and apart.agreement >= AGREE and apart.symmetry == best.symmetry == "C1":
        confirmed = adopt_frame(apart.estimate, best.estimate, best.group)[1] >= AGREE
    # A group fills a map from few images, and leaves a search few ways to go wrong.
    for group in (
        ()
        if searcher.anchored or confirmed
        else (best.symmetry if symmetry == "auto" else symmetry, "C1", "C1")
    ):
        starts = [random_start(count, searcher.rng) for _ in range(2)]
        for rival in (yield from _search_together(searcher, starts, group)):
            smaller, larger = sorted((best, rival), key=lambda each: len(each.group))
            better = rival.fits.mean() > best.fits.mean()
            same = adopt_frame(smaller.estimate, larger.estimate, larger.group)[1] >= AGREE
            confirmed = same or (confirmed and not better)
            # A group that the particle lacks still finds its poses, but fits worse.
            best = larger if same and not is_worse(larger.fits, smaller.fits) else rival if better else best
        if confirmed:
            break
    return (yield from _name_group(searcher, best, symmetry, confirmed))


def _search_together(searcher: Searcher, starts: list[Estimate], symmetry: str) -> Rounds[list[Halves]]:
    """From each start, search with all images, as faint ones need, and only then let the halves part."""
    first, second = searcher.spectra
    whole, found = replace(first, values=np.concatenate([first.values, second.values])), []
    for descent in (yield from searcher.descend([whole] * len(starts), starts, symmetry, _SIZES)):
        parts = descent.estimate[: len(first)], descent.estimate[len(first) :]
        halves = yield from searcher.find_group((yield from searcher.solve(parts, symmetry, (FINE,))))
        if len(whole) < FEWEST_TO_HALVE:
            # So small a half serves to test a group, but its own poses are worse than the common ones.
            joint = adopt_frame(descent.estimate, halves.estimate, halves.group)[0]
            halves = replace(halves, estimates=(joint[: len(first)], joint[len(first) :]))
        found.append(halves)
    return found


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
