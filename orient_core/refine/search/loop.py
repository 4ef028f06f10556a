"""The search: propose a start and a window, run it, judge it, and stop once the best needs nothing more."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from orient_core.refine.search.attempt import Attempt, Rounds, Search, adopt_frame
from orient_core.refine.search.groups import is_worse
from orient_core.refine.search.numbers import (
    AGREE,
    CLOSE,
    DISAGREE,
    FAINT_GAIN,
    SHELL_GROUPS,
    STARTS,
    WINDOW_STEP,
)
from orient_core.refine.search.symmetry import find_group, release_group, settle_group
from orient_core.refine.search.windows import is_better_window, next_diameter
from orient_core.volume.estimate import Estimate
from orient_core.volume.self_rotation import is_round

_APART = "Searched each half of the images alone"
_TOGETHER = "Searched all images together, then each half alone"
_RACE = "Raced several starts"
_REJOIN = "Raced several ways to join the common faces"


class Start(NamedTuple):
    how: str
    search: Search
    symmetry: str
    goes_on: bool = True
    """The best poses so far are one of its starts."""
    entrants: int = STARTS
    """The new starts of a race."""


def find_map(search: Search, poses: Estimate, symmetry: str) -> Rounds[Attempt]:
    """From poses for all images, however poor. `symmetry` is a group's name or `auto`."""
    best: list[Attempt] = []
    for start in _propose(search, best, symmetry):
        found = yield from _run(start, best[0] if best else None, poses)
        if best and found.symmetry == best[0].symmetry and found.search is best[0].search:
            found = replace(found, assumed=found.assumed and best[0].assumed)
        while (
            found.assumed and found.agreement >= DISAGREE and (not best or _winner(best[0], found) is found)
        ):
            found = yield from release_group(found.search, found)
        best[:] = [_judge(start, best[0], found) if best else found]
    witness = "an" if best[0].grounds.confirmed else "no"
    search.say(f"Stopped: {witness} independent search found the same map.")
    return (yield from settle_group(best[0].search, best[0], symmetry))


def _propose(search: Search, best: list[Attempt], symmetry: str) -> Iterator[Start]:
    """The starts in their order. `best` holds the best attempt so far."""
    named = symmetry not in ("auto", "C1") and not search.anchored

    def is_open() -> bool:
        return not (best and best[0].grounds.confirmed)

    def freest() -> str:
        """A group leaves a search few ways to go wrong, but the group itself may be what is wrong."""
        return symmetry if named else best[0].symmetry if best[0].symmetry in SHELL_GROUPS else "C1"

    if named:
        yield Start(_RACE, search, symmetry, goes_on=False)
    if is_open() and not search.is_small:
        yield Start(_APART, search, "C1", goes_on=False)
    # Poses that have lost a group may be a blend of its copies, which going on would only fix.
    is_near = not best or (best[0].agreement >= AGREE and not search.refuted)
    if is_open() and (search.anchored or is_near):
        yield Start(_TOGETHER, search, best[0].symmetry if best else "C1")
    if search.anchored:
        return
    if is_open():
        # A map on which the halves agree needs only a witness.
        yield Start(_RACE, search, best[0].symmetry, entrants=1 if best[0].agreement >= CLOSE else STARTS)
    is_poor = best[0].agreement < CLOSE or search.is_small
    # Two searches of a shell may be content with the same part of its group.
    if (
        is_poor
        and (is_open() or best[0].symmetry not in ("C1", "O", "I"))
        and not named
        and best[0].gain > FAINT_GAIN
        and is_round(best[0].source.projector.volume)
    ):
        # A wrong one of these is found twice as easily as the right one, so all must be compared.
        yield from (Start(_RACE, search, group, goes_on=False, entrants=2) for group in SHELL_GROUPS)
    tried = [search.hints.diameter]
    while diameter := next_diameter(best[0], tried):
        tried.append(diameter)
        yield Start(_RACE, search.resized(diameter), freest())
    # Independent searches often join two faces in the same wrong way.
    if best[0].faces and len(best[0].faces.views) > 1 and best[0].agreement >= AGREE:
        yield Start(_REJOIN, best[0].search, best[0].symmetry)
    if is_open() and best[0].agreement >= DISAGREE:
        yield Start(_RACE, best[0].search, freest())
    # Beside a sound map, the one other start that a race takes to its end is seldom the one that finds it.
    if is_open() and (best[0].agreement >= CLOSE or search.is_small):
        yield Start(_RACE, best[0].search, freest(), goes_on=False)


def _run(start: Start, best: Attempt | None, poses: Estimate) -> Rounds[Attempt]:
    search = start.search
    witness = None
    if start.how == _RACE:
        earlier = best.joint_poses(search, start.symmetry) if best and start.goes_on else None
        found, witness = yield from search.race(start.symmetry, [earlier] if earlier else [], start.entrants)
    elif start.how == _REJOIN:
        assert best and best.faces
        loosened = best.faces.left_out(best.joint, best.group)
        found, witness = yield from search.race(start.symmetry, loosened, STARTS - len(loosened))
    elif start.how == _TOGETHER:
        found = yield from search.together(
            (best and best.joint_poses(search, start.symmetry)) or poses, start.symmetry
        )
        # Halves that had nearly agreed alone are a witness too.
        if best and not best.grounds.shared_cycles and best.agreement >= AGREE:
            witness = best.estimate
    else:
        second = slice(search.split, None)
        poses = poses if search.anchored else poses.replacing(second, search.random_start()[second])
        found = yield from search.apart(poses, start.symmetry)
    imposed = f", with {start.symmetry}" if start.symmetry != "C1" else ""
    window = ""
    if best and best.search is not search:
        window = (
            f", in a {'wider' if search.hints.diameter > best.search.hints.diameter else 'tighter'} window"
        )
    search.say(f"{start.how}{imposed}{window}: the halves agree on {found.agreement:.0%} of the poses.")
    found = yield from find_group(search, replace(found, assumed=start.symmetry != "C1"))
    confirmed = witness is not None and _same_poses(witness, found)
    return found.with_grounds(confirmed=found.grounds.confirmed or confirmed)


def _winner(best: Attempt, found: Attempt) -> Attempt:
    """The one that predicts the other half's images better. If both have the same poses, the larger group."""
    if found.search is not best.search:
        return found if is_better_window(found, best) else best
    smaller, larger = sorted((best, found), key=lambda each: len(each.group))
    # With a subgroup the halves pick different copies of a pose, and so agree less.
    steadier = larger.agreement >= CLOSE > smaller.agreement
    allowed = len(larger.group) > len(smaller.group) and (steadier or not is_worse(larger.fits, smaller.fits))
    if allowed and _same_poses(smaller.estimate, larger):
        return larger
    return found if found.fits.mean() > best.fits.mean() else best


def _judge(start: Start, best: Attempt, found: Attempt) -> Attempt:
    winner = _winner(best, found)
    smaller, larger = sorted((best, found), key=lambda each: len(each.group))
    same = _same_poses(smaller.estimate, larger)
    if found.search is not best.search:
        start.search.say(f"{'Kept' if winner is found else 'Dropped'} that window.")
    else:
        other = "a better map than" if winner is found else "no better map than"
        start.search.say(f"That is {'the same map as' if same else other} the best so far.")
    # A search that went on from the best one's poses is no witness for them.
    witnessed = same and (not start.goes_on or best.grounds.confirmed or found.grounds.confirmed)
    groups = winner.grounds.groups or best.grounds.groups or found.grounds.groups
    longest = best.longest if winner.search is best.search else math.inf
    if winner is best and found.search.hints.diameter > best.search.hints.diameter:
        longest = WINDOW_STEP * best.search.hints.diameter
    return replace(winner, longest=longest).with_grounds(
        confirmed=winner.grounds.confirmed or witnessed, groups=groups
    )


def _same_poses(estimate: Estimate, attempt: Attempt) -> bool:
    """A few images can be made to fit nearly any map, and each of a few faces agrees with itself in any."""
    share = adopt_frame(estimate, attempt.estimate[: len(estimate.scales)], attempt.group)[1]
    is_loose = attempt.search.is_small or attempt.faces
    return share >= (CLOSE if is_loose else AGREE)
