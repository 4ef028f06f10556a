"""Two searches on disjoint images: bring them into one frame, impose their group, and compare them."""

from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar, cast

import numpy as np

from orient_core.data import Array, ShiftsInWindows
from orient_core.geometry.registration import register_consensus
from orient_core.geometry.rotations import random_rotations
from orient_core.geometry.symmetry import Group, point_group
from orient_core.refine.starts import FINE, SHELL_GROUPS, SHELL_SIZE, Descent, in_step, place_against
from orient_core.refine.symmetry import GroupScore, choose_group, is_worse
from orient_core.runtime.control import Tick
from orient_core.runtime.parallel import side_by_side
from orient_core.volume.alignment import Alignment
from orient_core.volume.estimate import Estimate, join_estimates, point_estimate
from orient_core.volume.self_rotation import Placement
from orient_core.volume.spectra import Spectra

AGREEING_DEG = 20.0
"""Two estimates of a pose, each of which may be nearly 15° off, agree within this."""

CLOSE, AGREE, DISAGREE = 0.8, 0.6, 0.3
"""Shares of the particles that two searches put at the same pose. Above the first nothing better is looked
for, above the second they have the same map, and unrelated maps stay below the third."""

# The match with a larger group from which a symmetric map is taken to have been stuck in a subgroup.
_NEAR_MATCH = 0.75

T = TypeVar("T")
Rounds = Generator[Descent, None, T]
"""Yields the leading search after each round, and returns what was found."""


@dataclass(frozen=True, eq=False)
class Halves:
    """The poses of two halves of the images, in the frame of the one with the better map."""

    estimates: tuple[Estimate, Estimate]
    leader: int
    source: Alignment
    """The leader's map."""
    placed: Estimate
    """The other half's images, placed against that map."""
    symmetry: str
    agreement: float
    """The share of those images that it puts where their own half's map does."""
    fits: Array
    """The log likelihood of each image under the other half's map."""
    scores: tuple[GroupScore, ...] = ()

    @property
    def estimate(self) -> Estimate:
        return join_estimates(list(self.estimates))

    @property
    def group(self) -> Group:
        return point_group(self.symmetry)


def finish(rounds: Generator[object, None, T]) -> T:
    """Run to the end without looking."""
    while True:
        try:
            next(rounds)
        except StopIteration as end:
            return cast(T, end.value)


def adopt_frame(own: Estimate, placed: Estimate, group: Group) -> tuple[Estimate, float]:
    """Move `own` into the frame in which the same images were `placed`. Also returns the share that agree.

    `placed` may hold only the first of the images.
    """
    some = own[: len(placed.scales)]
    kept = some.kept
    fit = register_consensus(some.rotations[kept], placed.rotations[kept], group, AGREEING_DEG)
    agreeing = kept.copy()
    agreeing[kept] = fit.errors_deg < AGREEING_DEG
    moved = own.moved(fit.turn, mirrored=fit.mirrored)
    some = replace(moved[: len(kept)], members=agreeing.astype(np.float32))
    centre = some.offset(placed.shifts - some.shifts)
    return moved.moved(np.eye(3), centre), float(np.mean((agreeing & placed.kept)[kept]))


@dataclass(frozen=True, eq=False)
class Searcher:
    """The steps on two halves of the images."""

    spectra: tuple[Spectra, Spectra]
    shifted: bool
    rng: np.random.Generator
    tick: Tick
    anchored: bool = False
    centres: ShiftsInWindows | None = None
    """Where the particles of both halves sit, as far as is known."""

    @property
    def whole(self) -> Spectra:
        first, second = self.spectra
        return replace(first, values=np.concatenate([first.values, second.values]))

    def place(self, source: Alignment, spectra: Spectra, start: Estimate) -> Estimate:
        return place_against(source, spectra, start, self.shifted, self.rng, self.tick, roughly=True)[0]

    def random_start(self) -> Estimate:
        return point_estimate(random_rotations(sum(map(len, self.spectra)), self.rng), self.centres)

    def descend(
        self, spectra: Sequence[Spectra], starts: Sequence[Estimate], symmetry: str, sizes: tuple[int, ...]
    ) -> Rounds[list[Descent]]:
        sizes = (SHELL_SIZE,) if symmetry[0] in SHELL_GROUPS else sizes
        descents = [
            Descent(images, start, self.shifted, self.rng, symmetry, sizes, self.anchored)
            for images, start in zip(spectra, starts, strict=True)
        ]
        for _ in in_step(descents, self.tick):
            yield descents[0]
        return descents

    def solve(self, starts: Sequence[Estimate], symmetry: str, sizes: tuple[int, ...]) -> Rounds[Halves]:
        """Let each half go its own way from its start, then place it against the other's map."""
        parts, rngs = (yield from self.descend(self.spectra, starts, symmetry, sizes)), self.rng.spawn(2)

        def cross(index: int, tick: Tick) -> tuple[Estimate, Array]:
            source, own = parts[1 - index].alignment, parts[index]
            place = partial(
                place_against, source, own.spectra, shifted=self.shifted, rng=rngs[index], tick=tick
            )
            placed, fits = place(own.estimate)
            return place(placed, roughly=True)[0] if source.spectra.size > FINE else placed, fits

        placed, fits = zip(*side_by_side([partial(cross, 0), partial(cross, 1)], self.tick), strict=True)
        # The better map is the one that does better on the other half, against that half's own.
        leader = int(fits[0].mean() - parts[0].log_likelihood > fits[1].mean() - parts[1].log_likelihood)
        moved, agreement = adopt_frame(parts[1 - leader].estimate, placed[1 - leader], point_group(symmetry))
        estimates = (moved, parts[1].estimate) if leader else (parts[0].estimate, moved)
        source = parts[leader].alignment
        return Halves(
            estimates, leader, source, placed[1 - leader], symmetry, agreement, np.concatenate(fits)
        )

    def impose(self, halves: Halves, place: Placement) -> Rounds[Halves]:
        """Move both halves onto RELION's axes for a group that lies so in the leader's map, and impose it."""
        leader, placed = (
            each.moved(place.frame.T, place.centre)
            for each in (halves.estimates[halves.leader], halves.placed)
        )
        follower, _ = adopt_frame(halves.estimates[1 - halves.leader], placed, point_group(place.name))
        starts = (follower, leader) if halves.leader else (leader, follower)
        return replace((yield from self.solve(starts, place.name, (FINE,))), scores=halves.scores)

    def find_group(self, halves: Halves) -> Rounds[Halves]:
        """Impose ever larger groups while the images allow: one right axis often shows the others."""
        while True:
            other = 1 - halves.leader
            held_out = self.spectra[other], halves.estimates[other]
            place, scores, hunches = choose_group(halves.source, *held_out, self.shifted, self.rng, self.tick)
            known = {score.name for score in halves.scores}
            halves = replace(
                halves, scores=(*halves.scores, *(each for each in scores if each.name not in known))
            )
            if place:
                halves = yield from self.impose(halves, place)
                continue
            # A poor map hides its symmetry, which a few rounds with the group may bring out.
            for hunch in hunches if halves.agreement < CLOSE else ():
                trial = yield from self.impose(halves, hunch)
                if bears_out(halves, trial, hunch.score):
                    break
            else:
                return halves
            halves = trial


def bears_out(before: Halves, trial: Halves, match: float) -> bool:
    """Whether a trial with a larger group stands. `match` is how nearly the map `before` had that group."""
    if is_worse(before.fits, trial.fits):
        return trial.agreement >= before.agreement
    # A subgroup fits as well as its group, but leaves the halves free to pick different copies of a pose.
    was_stuck = before.symmetry != "C1" and match >= _NEAR_MATCH and trial.agreement >= CLOSE
    return was_stuck and not is_worse(trial.fits, before.fits)
