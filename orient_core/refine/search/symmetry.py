"""Find an attempt's point group, and hold it to the images."""

from dataclasses import replace

import numpy as np

from orient_core.geometry.rotations import in_plane_poses
from orient_core.geometry.symmetry import has_turns, point_group, turn_group
from orient_core.refine.search.attempt import Attempt, Rounds, Search
from orient_core.refine.search.groups import is_worse, score_groups
from orient_core.refine.search.numbers import (
    AGREE,
    CLEAR_MATCH,
    CLOSE,
    FEW_FROM_ABOVE,
    FINE,
    LEAST_RISE,
    SHELL,
)
from orient_core.volume.estimate import Estimate
from orient_core.volume.self_rotation import HIGHEST_FOLD, Placement, propose_groups


def find_group(search: Search, found: Attempt) -> Rounds[Attempt]:
    """Impose ever larger groups while the images allow. A lone C2 is only assumed: blurred maps fake it."""
    while True:
        shown, scores, hinted = score_groups(search, found)
        known = {score.name for score in found.grounds.groups}
        new = [score for score in scores if score.name not in known]
        found = found.with_grounds(groups=(*found.grounds.groups, *new))
        # A poor or open map hides its symmetry, which a few rounds with the group may bring out.
        is_poor = found.agreement < CLOSE or search.is_small or bool(found.faces)
        likely = [each for each in hinted if is_poor or each.score >= CLEAR_MATCH]
        for place in [shown] if shown else likely:
            trial = yield from search.impose(found, place)
            if shown or bears_out(found, trial):
                search.say(f"Imposed {place.name}: the halves agree on {trial.agreement:.0%} of the poses.")
                found = replace(trial, assumed=found.assumed or not shown, unimposed=found.unimposed or found)
                break
            search.say(f"Tried {place.name}, and dropped it: it brings no gain.")
        else:
            return replace(found, assumed=True) if found.symmetry == "C2" else found


def bears_out(before: Attempt, trial: Attempt) -> bool:
    """Whether a trial with a larger group stands."""
    if is_worse(before.fits, trial.fits):
        return trial.agreement >= min(before.agreement, CLOSE)
    # A subgroup fits as well as its group, but leaves the halves free to pick different copies of a pose.
    return trial.agreement >= CLOSE > before.agreement and not is_worse(trial.fits, before.fits)


def release_group(search: Search, found: Attempt) -> Rounds[Attempt]:
    """Go on without a group that was assumed. The halves agree on a wrong one too, but then leave it."""
    free = yield from search.apart(found.estimate.spread(found.group), "C1", (FINE,))
    if is_worse(found.fits, free.fits) or free.agreement >= CLOSE:
        # It may only have needed more rounds. The group then comes back, if it shows or predicts better.
        free = search.continuing(found, free).with_grounds(confirmed=False)
        again = yield from find_group(search, free)
        again = free if again.assumed and again.fits.mean() < free.fits.mean() else again
        if again.symmetry != found.symmetry:
            search.say(f"Dropped {found.symmetry}: the map is better without it.")
            search.refuted.add(found.symmetry)
            before = found.unimposed
            is_lost = before and not before.assumed and before.agreement > again.agreement
            return before if before and is_lost and again.symmetry == before.symmetry else again
        found = again.with_grounds(confirmed=found.grounds.confirmed or again.grounds.confirmed)
    search.say(f"The images fit no better without {found.symmetry}, so it stands.")
    return replace(found, assumed=False)


def settle_group(search: Search, found: Attempt, symmetry: str) -> Rounds[Attempt]:
    """End with the named group, or with the one found if the halves bear it out."""
    stands = found.grounds.confirmed or found.agreement >= AGREE
    if stands and symmetry == "auto":
        found = yield from _count_subunits(search, found)
    evident = found.symmetry if stands or found.symmetry == symmetry else "C1"
    wanted = evident if symmetry == "auto" else symmetry
    found = found.with_grounds(evident=evident)
    if wanted == found.symmetry:
        return found
    estimate = found.estimate.spread(found.group)
    if wanted == "C1":
        found = replace(found, estimate=estimate, equivalent=point_group(evident))
        return found.with_grounds(symmetry=wanted)
    (place,) = propose_groups(found.source.projector.volume, (wanted,))
    equivalent = turn_group(point_group(evident), place.frame.T)
    if has_turns(equivalent, point_group(wanted)):
        estimate = estimate.moved(place.frame.T, place.centre)
        return replace(found, estimate=estimate, equivalent=equivalent).with_grounds(symmetry=wanted)
    named = yield from search.impose(found, place)
    contradicted = is_worse(named.fits, found.fits) or wanted in search.refuted
    outcome = "worse" if contradicted else "no worse"
    search.say(f"Imposed {wanted} as asked: the images fit {outcome} with it.")
    return named.with_grounds(evident=evident, contradicted=contradicted)


def _count_subunits(search: Search, found: Attempt) -> Rounds[Attempt]:
    """Side views of a smooth ring fit a wrong number of subunits too, so the numbers near it are tried."""
    kind = found.symmetry[0]
    fold = int(found.symmetry[1:]) if kind in "CD" else 0
    heights = found.estimate.rotations[found.estimate.kept, 2, 2]
    if fold < 3 or np.mean(heights**2 > 1 / 2) >= FEW_FROM_ABOVE:
        return found
    search = replace(search, judged_size=SHELL)
    tried = {fold: (yield from search.impose(found, Placement(found.symmetry)))}
    while True:
        # From the side, an odd ring looks more like the next odd one than like an even one.
        for other in sorted(set(range(max(fold - 2, 3), min(fold + 2, HIGHEST_FOLD) + 1)) - set(tried)):
            start = _respaced(tried[fold], fold / other)
            tried[other] = yield from search.impose(start, Placement(f"{kind}{other}"))
        before = fold
        fold = max(tried, key=lambda each: tried[each].fits.mean())
        if not is_worse(tried[before].fits, tried[fold].fits):
            break
    search.say(f"Saw a ring from its side: of {min(tried)} to {max(tried)} subunits, {fold} fit best.")
    others = [each for each in sorted(tried) if fold % each]
    # Two searches with one group differ by about this much, beyond what chance does to the images.
    slack = LEAST_RISE * tried[fold].gain
    ties = [each for each in others if not is_worse(tried[each].fits + slack, tried[fold].fits)]
    return tried[fold].with_grounds(tied_groups=tuple(f"{kind}{each}" for each in ties))


def _respaced(found: Attempt, ratio: float) -> Attempt:
    """With every azimuth times `ratio`, so that each view keeps its place between two subunits."""

    def respace(estimate: Estimate) -> Estimate:
        poses = estimate.draws.rotations
        azimuths = np.arctan2(poses[..., 1, 2], poses[..., 0, 2])
        turns = in_plane_poses((1 - ratio) * azimuths.ravel()).reshape(poses.shape)
        return replace(estimate, draws=replace(estimate.draws, rotations=turns @ poses))

    return replace(found, estimate=respace(found.estimate), placed=respace(found.placed))
