"""The ways to run a start. Each ends with the two halves of the images searched apart, and compared."""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from typing import TypeVar

import numpy as np

from orient_core.data import Array, Stack
from orient_core.geometry.registration import register_consensus
from orient_core.geometry.rotations import random_rotations
from orient_core.geometry.symmetry import Group, point_group
from orient_core.refine.faces import Faces, find_faces
from orient_core.refine.hints import Extent, Hints
from orient_core.refine.outcome import Grounds
from orient_core.refine.placing import place_against
from orient_core.refine.search.numbers import (
    AGREE,
    AGREEING_DEG,
    CLOSE,
    COARSE,
    FEWEST_TO_HALVE,
    FEWEST_WITH_GROUP,
    FINE,
    HEATS,
    PATIENCE,
    SHELL,
    SHELL_GROUPS,
)
from orient_core.refine.search.optimiser import Optimiser, in_step
from orient_core.refine.search.starts import draw_starts
from orient_core.runtime.control import Tick
from orient_core.runtime.parallel import lazy, side_by_side
from orient_core.volume.alignment import Alignment
from orient_core.volume.estimate import Estimate, join_estimates
from orient_core.volume.self_rotation import Placement
from orient_core.volume.spectra import Spectra

T = TypeVar("T")
Rounds = Generator[Optimiser, None, T]
"""Yields the leading search after each round, and returns what was found."""


@dataclass(frozen=True, eq=False)
class Attempt:
    """Where one start ended."""

    search: "Search"
    estimate: Estimate
    """The poses of both halves, in the frame of the half with the better map."""
    source: Alignment
    """That map."""
    others: slice
    """The other half's images."""
    placed: Estimate
    """Their poses against that map."""
    fits: Array
    """The log likelihood of each image under the map of the half that it is not in."""
    grounds: Grounds
    gain: float
    """Nats an image by which the halves' maps explain their images better than junk would."""
    assumed: bool = False
    """The group was imposed before the images had shown it."""
    unimposed: "Attempt | None" = None
    """Where the search stood before that."""
    equivalent: Group | None = None
    """The turns that the images cannot tell apart, if they are more than the group's."""
    longest: float = np.inf
    """In pixels. A wider window did worse, so what the map shows further out is no part of the particle."""

    @property
    def symmetry(self) -> str:
        return self.grounds.symmetry

    @property
    def group(self) -> Group:
        return point_group(self.symmetry)

    @property
    def agreement(self) -> float:
        return self.grounds.agreement or 0.0

    @lazy
    def faces(self) -> Faces | None:
        """The few that nearly all images show, if they do. The map may then be open."""
        return find_faces(self.estimate, self.group)

    @property
    def extent(self) -> Extent:
        search = self.search
        if self.estimate not in search.extents:
            found = search.hints.measure(search.stack.images, search.rows, self.estimate, self.group)
            search.extents[self.estimate] = found
        return search.extents[self.estimate]

    @property
    def joint(self) -> Estimate:
        """All images against the better map."""
        return self.estimate.replacing(self.others, self.placed)

    def joint_poses(self, search: "Search", symmetry: str) -> Estimate | None:
        """Those as a start for a search in any window.

        None for a group that the map does not lie on the axes of.
        """
        joint = self.joint.rescaled(self.search.spectra.window / search.spectra.window)
        return joint if symmetry == self.symmetry else joint.spread(self.group) if symmetry == "C1" else None

    def with_grounds(self, **changes: object) -> "Attempt":
        return replace(self, grounds=replace(self.grounds, **changes))  # type: ignore[arg-type]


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
class Search:
    """The images at `rows`, in the window of their `hints`. The first `split` are one half."""

    stack: Stack
    rows: Array
    hints: Hints
    split: int
    rng: np.random.Generator
    tick: Tick
    anchored: bool = False
    """The start comes from a reference, whose frame is to be kept."""
    widest: float | None = None
    """The diameter that the user gave. Only tighter windows are tried then."""
    say: Callable[[str], None] = lambda step: None
    refuted: set[str] = field(default_factory=set)
    """The groups that the images have been found to lack."""
    judged_size: int = FINE
    extents: dict[Estimate, Extent] = field(default_factory=dict)
    """What was measured, as attempts that differ only in their grounds share it."""

    @lazy
    def spectra(self) -> Spectra:
        hints = replace(self.hints, rejected=None)
        return hints.reduce(self.stack.images, self.rows, hints.window(), SHELL, hints.centres, self.tick)

    @property
    def shifted(self) -> bool:
        return not self.stack.centred

    @property
    def is_small(self) -> bool:
        return len(self.rows) < FEWEST_TO_HALVE

    def resized(self, diameter: float) -> "Search":
        return replace(self, hints=self.hints.resized(diameter, self.rows, self.tick), refuted=set())

    def random_start(self) -> Estimate:
        return self.hints.start(random_rotations(len(self.rows), self.rng), self.spectra.window)

    def apart(
        self, start: Estimate, symmetry: str, sizes: tuple[int, ...] = (COARSE, FINE)
    ) -> Rounds[Attempt]:
        """Let each half go its own way, then place it against the other's map."""
        halves = slice(self.split), slice(self.split, None)
        parts = yield from self._optimise([(rows, start[rows]) for rows in halves], symmetry, sizes)
        tasks = [
            partial(self._cross, parts[1 - half].alignment, parts[half], rng)
            for half, rng in enumerate(self.rng.spawn(2))
        ]
        placed, fits = zip(*side_by_side(tasks, self.tick), strict=True)
        # The better map is the one that does better on the other half, against that half's own.
        other = int(fits[0].mean() - parts[0].log_likelihood < fits[1].mean() - parts[1].log_likelihood)
        estimates = [each.estimate for each in parts]
        estimates[other], agreement = adopt_frame(estimates[other], placed[other], parts[0].group)
        grounds = Grounds(symmetry, symmetry, confirmed=agreement >= CLOSE, agreement=agreement)
        source = parts[1 - other].alignment
        gain = parts[1 - other].placer.gain
        joined = join_estimates(estimates)
        return Attempt(
            self, joined, source, halves[other], placed[other], np.concatenate(fits), grounds, gain
        )

    def together(self, start: Estimate, symmetry: str) -> Rounds[Attempt]:
        """Search with all images at once, as faint ones need."""
        (joint,) = yield from self._optimise([(slice(None), start)], symmetry, (COARSE, FINE))
        return (yield from self._part(joint.estimate, symmetry))

    def race(self, symmetry: str, earlier: list[Estimate], count: int) -> Rounds[tuple[Attempt, Estimate]]:
        """Of `count` new starts and the `earlier` ones, those go on that explain the images best.

        Also returns the runner-up's poses for the first images.
        """
        rows = slice(max(2 * len(self.spectra) // len(point_group(symmetry)), FEWEST_WITH_GROUP))
        spectra = self.spectra[rows]
        starts = draw_starts(self.hints.take(rows), spectra, count, symmetry, self.rng, self.tick)
        starts += [each[rows] for each in earlier]
        optimisers = [self._optimiser(spectra, each, symmetry, (COARSE, FINE)) for each in starts]
        for survivors in HEATS:
            for _ in islice(in_step(optimisers, self.tick), PATIENCE):
                yield optimisers[0]
            optimisers = sorted(optimisers, key=lambda each: -each.standing)[:survivors]
        yield from (optimisers[0] for _ in in_step(optimisers, self.tick))
        worse, better = sorted(optimisers, key=lambda optimiser: optimiser.log_likelihood)
        estimate = better.estimate
        if len(rest := self.spectra[rows.stop :]):
            start = self.random_start()[rows.stop :]
            placed, _ = place_against(
                better.alignment, rest, start, self.shifted, self.rng, self.tick, roughly=True
            )
            estimate = join_estimates([estimate, placed])
        return (yield from self._part(estimate, symmetry)), worse.estimate

    def impose(self, found: Attempt, place: Placement) -> Rounds[Attempt]:
        """Move both halves onto RELION's axes for a group that lies so in the better map, and impose it."""
        start = found.estimate.moved(place.frame.T, place.centre)
        placed = found.placed.moved(place.frame.T, place.centre)
        other, _ = adopt_frame(start[found.others], placed, point_group(place.name))
        imposed = yield from self.apart(start.replacing(found.others, other), place.name, (self.judged_size,))
        return self.continuing(found, replace(imposed, assumed=found.assumed))

    def continuing(self, before: Attempt, after: Attempt) -> Attempt:
        """Halves that go on from an attempt keep what they shared in it, and what they tested."""
        shared = before.grounds.shared_cycles
        confirmed = before.grounds.confirmed or (after.grounds.confirmed and not shared)
        return after.with_grounds(groups=before.grounds.groups, shared_cycles=shared, confirmed=confirmed)

    def _part(self, joint: Estimate, symmetry: str) -> Rounds[Attempt]:
        """The halves begin again at the coarse size, so that any finer detail is found by each alone."""
        found = yield from self.apart(joint, symmetry, (FINE,) if self.is_small else (COARSE, FINE))
        if self.is_small:
            # So small a half serves to test a group, but its own poses are worse than the common ones.
            found = replace(found, estimate=adopt_frame(joint, found.estimate, found.group)[0])
        shared = (SHELL if symmetry[0] in SHELL_GROUPS else COARSE) // 2 - 1
        # Every search from a reference has the same start, so only its halves can vouch for it.
        return found.with_grounds(shared_cycles=shared, confirmed=self.anchored and found.agreement >= AGREE)

    def _optimise(
        self, starts: Sequence[tuple[slice, Estimate]], symmetry: str, sizes: tuple[int, ...]
    ) -> Rounds[list[Optimiser]]:
        optimisers = [self._optimiser(self.spectra[rows], start, symmetry, sizes) for rows, start in starts]
        for _ in in_step(optimisers, self.tick):
            yield optimisers[0]
        return optimisers

    def _optimiser(
        self, spectra: Spectra, start: Estimate, symmetry: str, sizes: tuple[int, ...]
    ) -> Optimiser:
        sizes = (SHELL,) if symmetry in SHELL_GROUPS else sizes
        return Optimiser(spectra, start, self.shifted, self.rng, symmetry, sizes, self.anchored)

    def _cross(
        self, source: Alignment, own: Optimiser, rng: np.random.Generator, tick: Tick
    ) -> tuple[Estimate, Array]:
        """Likelihoods are taken at one size and over all views, so that they compare between groups."""
        spectra = own.spectra.crop(self.judged_size)
        placed, fits = place_against(source, spectra, own.estimate, self.shifted, rng, tick)
        if source.spectra.size > self.judged_size:
            placed, _ = place_against(source, own.spectra, placed, self.shifted, rng, tick, roughly=True)
        return placed, fits
