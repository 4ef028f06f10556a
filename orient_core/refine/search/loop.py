"""The search: propose a start, run it, judge it, and stop once an independent search confirms the best."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from orient_core.refine.search.attempt import Attempt, Rounds, Search, adopt_frame
from orient_core.refine.search.groups import is_worse
from orient_core.refine.search.numbers import AGREE, CLOSE, DISAGREE, FAINT_GAIN, RESTARTS, SHELL_GROUPS
from orient_core.refine.search.symmetry import find_group, release_group, settle_group
from orient_core.volume.estimate import Estimate
from orient_core.volume.self_rotation import is_round

_APART = "Searched each half of the images alone"
_TOGETHER = "Searched all images together, then each half alone"
_AFRESH = "Searched twice from random poses"


class Start(NamedTuple):
    how: str
    symmetry: str
    owed: bool = False
    """It is run even if the best map is confirmed by then."""


def find_map(search: Search, poses: Estimate, symmetry: str) -> Rounds[Attempt]:
    """From poses for all images, however poor. `symmetry` is a group's name or `auto`."""
    best: list[Attempt] = []
    for start in _propose(search, best, symmetry):
        if best and best[0].grounds.confirmed and not start.owed:
            break
        found = yield from _run(search, start, best[0] if best else None, poses)
        best[:] = [_judge(search, start, best[0], found) if best else found]
        while best[0].assumed and best[0].agreement >= DISAGREE:
            best[0] = yield from release_group(search, best[0])
    witness = "an" if best[0].grounds.confirmed else "no"
    search.say(f"Stopped: {witness} independent search found the same map.")
    return (yield from settle_group(search, best[0], symmetry))


def _propose(search: Search, best: list[Attempt], symmetry: str) -> Iterator[Start]:
    """The starts in their order. `best` holds the best attempt so far."""
    named = symmetry not in ("auto", "C1") and not search.anchored
    if named:
        yield Start(_AFRESH, symmetry)
    if not search.is_small:
        yield Start(_APART, "C1")
    yield Start(_TOGETHER, best[0].symmetry if best else "C1")
    if search.anchored:
        return
    if not named and best[0].gain > FAINT_GAIN and is_round(best[0].source.projector.volume):
        # A wrong one of these is found twice as easily as the right one, so all must be compared.
        yield from (Start(_AFRESH, group, owed=group != SHELL_GROUPS[0]) for group in SHELL_GROUPS)
    for restart in range(RESTARTS):
        if best[0].agreement < DISAGREE:
            return
        # A group leaves a search few ways to go wrong, but the group itself may be what is wrong.
        group = symmetry if named else best[0].symmetry
        yield Start(_AFRESH, "C1" if restart == 1 and group[0] not in SHELL_GROUPS else group)


def _run(search: Search, start: Start, best: Attempt | None, poses: Estimate) -> Rounds[Attempt]:
    witness = None
    if start.how == _AFRESH:
        found, witness = yield from search.afresh(start.symmetry)
    elif start.how == _TOGETHER:
        joint = best.estimate.replacing(best.others, best.placed) if best else poses
        found = yield from search.together(joint, start.symmetry)
        found = replace(found, assumed=bool(best and best.assumed))
        # Halves that had nearly agreed alone are a witness too.
        if best and not best.grounds.shared_cycles and best.agreement >= AGREE:
            witness = best.estimate
    else:
        second = slice(search.split, None)
        poses = poses if search.anchored else poses.replacing(second, search.random_start()[second])
        found = yield from search.apart(poses, start.symmetry)
    imposed = f", with {start.symmetry}" * (start.symmetry != "C1")
    search.say(f"{start.how}{imposed}: the halves agree on {found.agreement:.0%} of the poses.")
    found = yield from find_group(search, found)
    confirmed = witness is not None and _same_poses(witness, found)
    return found.with_grounds(confirmed=found.grounds.confirmed or confirmed)


def _judge(search: Search, start: Start, best: Attempt, found: Attempt) -> Attempt:
    """The one that predicts the other half's images better. If both have the same poses, the larger group."""
    smaller, larger = sorted((best, found), key=lambda each: len(each.group))
    same = _same_poses(smaller.estimate, larger)
    winner = found if found.fits.mean() > best.fits.mean() else best
    # With a subgroup the halves pick different copies of a pose, and so agree less.
    steadier = larger.agreement >= CLOSE > smaller.agreement
    if (
        same
        and len(larger.group) > len(smaller.group)
        and (steadier or not is_worse(larger.fits, smaller.fits))
    ):
        winner = larger
    if same:
        # A search that went on from the best one's poses is no witness for them.
        confirmed = start.how != _TOGETHER or best.grounds.confirmed or found.grounds.confirmed
        winner = winner.with_grounds(confirmed=confirmed)
    if best.symmetry == found.symmetry:
        winner = replace(winner, assumed=best.assumed and found.assumed)
    other = "a better map than" if winner.fits is found.fits else "no better map than"
    search.say(f"That is {'the same map as' if same else other} the best so far.")
    return winner.with_grounds(groups=winner.grounds.groups or best.grounds.groups or found.grounds.groups)


def _same_poses(estimate: Estimate, attempt: Attempt) -> bool:
    return adopt_frame(estimate, attempt.estimate[: len(estimate.scales)], attempt.group)[1] >= AGREE
