"""One map from start to end, as four steps that each take a value and give one."""

from collections.abc import Callable, Generator
from dataclasses import dataclass, replace
from typing import TypeVar, cast

import numpy as np

from orient_core.data import Array, DensityMap, Rotations, ShiftsInPixels, Stack
from orient_core.geometry.registration import register, register_consensus
from orient_core.geometry.rotations import angles_between
from orient_core.geometry.symmetry import IDENTITY, Group, nearest_copies
from orient_core.refine.faces import FEWEST_RARE, find_faces
from orient_core.refine.hints import Hints
from orient_core.refine.mixtures import LEAST_SPECIES, splits_in_two, unexplained_shares
from orient_core.refine.outcome import Poses, RefinedClass
from orient_core.refine.placing import place_against
from orient_core.refine.polishing import POLISH_SIZES, Polishing
from orient_core.refine.reference import REFERENCE_CYCLES, place_by_reference, return_to_reference
from orient_core.refine.search.attempt import Attempt, Rounds, Search, adopt_frame
from orient_core.refine.search.loop import find_map
from orient_core.refine.search.numbers import (
    AGREE,
    AGREEING_DEG,
    CLOSE,
    COARSE,
    DISAGREE,
    FEWEST_TO_HALVE,
    FINE,
    FOLDS,
    SHELL,
)
from orient_core.refine.search.optimiser import images_needed, in_step, signal_nats
from orient_core.runtime.control import Tick
from orient_core.solvers.interface import Iterate
from orient_core.volume.alignment import Alignment
from orient_core.volume.estimate import Estimate, join_estimates
from orient_core.volume.spectra import Spectra, reduce_images

_COMPARED_IMAGES = 400
# Faint parts may not show in a first map, so it lowers the diameter only this far.
_LEAST_SHRINKAGE = 0.9
# Placing the images that a round left out costs half as much as the round, and serves only those who watch.
_SHOWN_EVERY = 4


T = TypeVar("T")
Shown = Generator[Iterate, None, T]
"""Yields the poses now and then, for those who watch, and returns what was found."""


@dataclass
class Progress:
    tick: Tick
    say: Callable[[str], None]
    watched: bool
    done: float = 0.0

    def wait(self, fraction: float) -> None:
        """The tick of a step, whose own fraction says little about the whole."""
        self.tick(self.done)


@dataclass(frozen=True, eq=False)
class Subset:
    """The images of one class. They are worked on in a shuffled `order`, with the first half set first."""

    stack: Stack
    rows: Array
    halves: Array
    order: Array
    rng: np.random.Generator
    progress: Progress

    @classmethod
    def of(
        cls, stack: Stack, rows: Array, halves: Array, rng: np.random.Generator, progress: Progress
    ) -> "Subset":
        # Files may be sorted by view, but folds and subsets must each see all views.
        shuffled = rng.permutation(len(rows))
        return cls(stack, rows, halves, shuffled[np.argsort(halves[shuffled], kind="stable")], rng, progress)

    @property
    def split(self) -> int:
        return int(np.sum(self.halves == 1))

    def reduce(self, hints: Hints, window: int, size: int, centres: ShiftsInPixels | None) -> Spectra:
        return hints.reduce(
            self.stack.images, self.rows[self.order], window, size, centres, self.progress.wait
        )

    def poses(self, estimate: Estimate, window: int, shifted: bool) -> Poses:
        return Poses.of(estimate[np.argsort(self.order)], window if shifted else None)


@dataclass(frozen=True, eq=False)
class FirstMap:
    """What the search found in the window of its `hints`."""

    hints: Hints
    spectra: Spectra
    attempt: Attempt
    shifted: bool
    """Whether the particles may sit off centre."""
    diameter: float
    """In pixels, as the user gave it or the map shows it."""

    @property
    def is_hopeless(self) -> bool:
        unconfirmed = not self.attempt.grounds.confirmed and self.attempt.agreement < DISAGREE
        return unconfirmed and len(self.spectra) >= FEWEST_TO_HALVE

    @property
    def equivalent(self) -> Group:
        """The turns that the images cannot tell apart."""
        return self.attempt.group if self.attempt.equivalent is None else self.attempt.equivalent


def refine_class(
    images: Subset, hints: Hints, start: Rotations, symmetry: str, reference: DensityMap | None
) -> Shown[RefinedClass]:
    """`hints` and `start` follow the subset's rows."""
    found = yield from find(images, hints.take(images.order), start, symmetry, reference)
    found = align(images, found, reference)
    found = look_for_mixture(images, found)
    return (yield from polish(images, found))


def find(
    images: Subset, hints: Hints, start: Rotations, symmetry: str, reference: DensityMap | None
) -> Shown[FirstMap]:
    """Search as many images of each half's good 2D classes as are needed, then place the rest."""
    progress = images.progress
    shifted = not images.stack.centred
    spectra = images.reduce(hints, hints.window(), SHELL, hints.centres)
    if reference:
        first = _by_reference(images, reference, spectra, REFERENCE_CYCLES)
    else:
        first = hints.start(start[images.order], hints.window())
    halves = np.split(np.arange(len(spectra)), [images.split])
    good = np.ones(len(spectra), bool) if hints.good is None else hints.good
    # A class of a mixture may have few images from good classes.
    good |= min(good[rows].sum() for rows in halves) < FEWEST_TO_HALVE
    share = images_needed(spectra[good]) / good.sum()
    used = [rows[good[rows]][: round(share * good[rows].sum())] for rows in halves]
    searched = np.concatenate(used)
    progress.say(f"Started with {len(searched):,} of the {len(spectra):,} images.")
    search = Search(
        images.stack,
        images.rows[images.order][searched],
        hints.take(searched),
        len(used[0]),
        images.rng,
        progress.wait,
        anchored=bool(reference),
        widest=hints.diameter if hints.given else None,
        say=progress.say,
    )
    attempt = yield from _show(images, find_map(search, first[searched], symmetry), hints, first)
    if attempt.search.hints is not search.hints:
        chosen = hints.resized(attempt.search.hints.diameter, images.rows[images.order], progress.wait)
        spectra = images.reduce(chosen, chosen.window(), SHELL, chosen.centres)
        first = chosen.start(first.rotations, chosen.window())
        hints = replace(chosen, seen=hints.seen)
    measured = min(attempt.extent.diameter, attempt.longest)
    diameter = search.widest or max(measured, _LEAST_SHRINKAGE * hints.diameter)
    estimate = first.replacing(searched, attempt.estimate)
    for own, rows in zip(used, halves, strict=True):
        if len(rest := np.setdiff1d(rows, own)):
            source = Alignment(spectra.crop(FINE)[own], estimate[own], FOLDS, progress.wait, attempt.group)
            guess = replace(first[rest], members=good[rest].astype(np.float32))
            placed, _ = place_against(source, spectra[rest], guess, shifted, images.rng, progress.wait)
            estimate = estimate.replacing(rest, placed)
    if not shifted and attempt.symmetry == "C1" and attempt.grounds.confirmed and not reference:
        estimate = _finer_of(first, estimate)
    attempt = replace(attempt, estimate=estimate).with_grounds(signal=signal_nats(search.spectra))
    return FirstMap(hints, spectra, attempt, shifted, diameter)


def align(images: Subset, found: FirstMap, reference: DensityMap | None) -> FirstMap:
    """Its outline lets the frame drift, but a rigid move can use the whole reference without bias."""
    if reference and not found.is_hopeless:
        placed = _by_reference(images, reference, found.spectra, COARSE)
        attempt = found.attempt
        estimate, equivalent = return_to_reference(attempt.estimate, placed, attempt.group, found.equivalent)
        found = replace(found, attempt=replace(attempt, estimate=estimate, equivalent=equivalent))
    # The centre of symmetry need not be the centre of the images.
    return replace(found, shifted=found.shifted or len(found.equivalent) > 1)


def look_for_mixture(images: Subset, found: FirstMap) -> FirstMap:
    """Note in its grounds whether the map is a blend, or leaves some 2D classes unexplained."""
    attempt = found.attempt
    # A wrong group splits the images too, by the copy that each one shows.
    if found.is_hopeless or attempt.grounds.contradicted:
        return found
    # The 2D classes that fall to one map of a mixture are too few and too blurred to judge it by.
    alone = len(images.rows) == len(images.stack)
    odd, unexplained = unexplained_shares(attempt, images.rng) if alone else (None, None)
    sound = odd is not None and odd < LEAST_SPECIES and attempt.agreement >= CLOSE
    blend = not sound and splits_in_two(
        found.spectra, attempt.estimate, attempt.group, found.shifted, images.rng, images.progress.wait
    )
    return replace(found, attempt=attempt.with_grounds(blend=blend, unexplained=unexplained))


def polish(images: Subset, found: FirstMap) -> Shown[RefinedClass]:
    """Each half alone and then both together, in a window that fits the measured diameter."""
    progress = images.progress
    grounds = found.attempt.grounds
    group = found.attempt.group
    searched_window = found.hints.window()
    hints = found.hints
    if hints.given or not found.is_hopeless:
        hints = replace(hints, diameter=found.diameter)
    window = hints.window(polishing=True)
    shifts = found.attempt.estimate.draws.shifts * searched_window
    spectra = images.reduce(hints, window, POLISH_SIZES[-1], shifts[:, 0])
    estimate = found.attempt.estimate.with_shifts(shifts / window)

    def iterate(estimate: Estimate, gain: float) -> Iterate:
        return Iterate(
            *images.poses(estimate, window, found.shifted), False, progress.done, grounds.symmetry, gain
        )

    rounds = 1 if found.is_hopeless else None
    halves: list[Polishing] = []
    apart = agreement = rare = None
    if len(spectra) >= FEWEST_TO_HALVE:
        halves = [
            Polishing(spectra[rows], estimate[rows], found.shifted, images.rng, group, rounds)
            for rows in (slice(images.split), slice(images.split, None))
        ]
        for _ in in_step(halves, progress.wait):
            for each in halves:
                each.widen(max(other.size for other in halves))
            progress.done = (progress.done + 0.85) / 2
            gain = float(np.mean([each.placer.gain for each in halves]))
            yield iterate(join_estimates([each.estimate for each in halves]), gain)
        moved, agreement = _compare(halves[0], halves[1], found.equivalent, progress.wait)
        rare = _compare_rare(halves[0], halves[1], moved, found.equivalent, progress.wait)
        estimate = join_estimates([halves[0].estimate, moved])
        progress.say(f"Polished each half alone: they agree on {agreement:.0%} of the poses.")
        apart = images.poses(estimate, window, found.shifted)
        # Halves that differ gain from each other's images slowly.
        rounds = 1 if agreement > CLOSE or found.is_hopeless else 2

    joint = Polishing(spectra, estimate, found.shifted, images.rng, group, rounds, halves)
    for _ in in_step([joint], progress.wait):
        progress.done = (progress.done + 1) / 2
        estimate = joint.estimate.spread(group)
        yield iterate(estimate, joint.placer.gain)

    back = np.argsort(images.order)
    shared_cycles = grounds.shared_cycles * images.stack.box / searched_window
    return RefinedClass(
        rows=images.rows,
        halves=images.halves,
        poses=images.poses(estimate, window, found.shifted),
        independent=apart,
        members=estimate.membership[back],
        confidence=joint.placer.confidence[back],
        odds=joint.placer.odds[back],
        grounds=replace(grounds, agreement=agreement, rare_agreement=rare, shared_cycles=shared_cycles),
        converged=all(each.converged for each in (*halves, joint)),
        diameter=hints.diameter,
    )


def _by_reference(images: Subset, reference: DensityMap, spectra: Spectra, cycles: int) -> Estimate:
    stack = images.stack
    width = stack.pixel_size and stack.pixel_size * spectra.window
    share = spectra.window / stack.span
    return place_by_reference(
        reference, width, share, spectra, not stack.centred, images.rng, images.progress.wait, cycles
    )


def _show(images: Subset, rounds: Rounds[Attempt], hints: Hints, start: Estimate) -> Shown[Attempt]:
    """Run the search, and every few rounds place all images against its map, if that is the best yet."""
    progress = images.progress
    shifted = not images.stack.centred
    # Its own random numbers, so that watching changes nothing.
    rng = np.random.default_rng(0)
    shown = start
    best = 0.0
    index = 0
    while True:
        try:
            leader = next(rounds)
        except StopIteration as end:
            return cast(Attempt, end.value)
        index += 1
        progress.done = max(progress.done, 0.55 * (1 - 0.96**index))
        if not progress.watched or index % _SHOWN_EVERY or leader.placer.gain < 1.05 * best:
            continue
        best = leader.placer.gain
        like = leader.alignment.spectra
        rows = images.rows[images.order]
        spectra = reduce_images(
            images.stack.images, like.window, like.size, rows, unit=like.unit, centres=hints.centres
        )
        before = shown.rescaled(hints.window() / like.window)
        placed, _ = place_against(
            leader.alignment, spectra, before, shifted, rng, progress.wait, roughly=True
        )
        # The grid is coarser than a good start, which stands until the search contradicts it.
        errors = register(start.rotations, placed.rotations, leader.group).errors_deg
        if shown is not start or np.mean(errors < AGREEING_DEG) < CLOSE:
            shown = placed.rescaled(like.window / hints.window())
            poses = images.poses(placed, like.window, shifted)
            yield Iterate(*poses, False, progress.done, leader.symmetry, best)


def _compare(first: Polishing, second: Polishing, equivalent: Group, tick: Tick) -> tuple[Estimate, float]:
    """The second half in the first one's frame, and the share of it that both maps place alike."""
    placed = _place_across(first, second, slice(_COMPARED_IMAGES), tick)
    moved, share = adopt_frame(second.estimate, placed, equivalent)
    # A share near the verdict's level needs more images, lest chance decide.
    if AGREE <= share < CLOSE and len(second.spectra) > _COMPARED_IMAGES:
        more = _place_across(first, second, slice(_COMPARED_IMAGES, 4 * _COMPARED_IMAGES), tick)
        return adopt_frame(second.estimate, join_estimates([placed, more]), equivalent)
    return moved, share


def _compare_rare(
    first: Polishing, second: Polishing, moved: Estimate, equivalent: Group, tick: Tick
) -> float | None:
    """That share among the rare views. The common faces would hide that they are all misplaced."""
    faces = find_faces(moved, equivalent)
    if faces is None or len(faces.others) < FEWEST_RARE:
        return None if faces is None else 0.0
    rows = faces.others[: _COMPARED_IMAGES // 4]
    placed = _place_across(first, second, rows, tick).rotations
    errors = angles_between(nearest_copies(moved.rotations[rows], placed, equivalent), placed)
    return float(np.mean(np.degrees(errors) < AGREEING_DEG))


def _place_across(first: Polishing, second: Polishing, rows: slice | Array, tick: Tick) -> Estimate:
    spectra = second.spectra[rows].crop(first.alignment.spectra.size)
    # Without its own pose to climb from, an image owes nothing to its own half.
    placer = first.new_placer(spectra, second.estimate[rows], blind=True)
    return placer.place_all(first.alignment.projector, tick)[0]


def _finer_of(start: Estimate, searched: Estimate) -> Estimate:
    """The solver's poses are finer than the grid, so they stand where the search has come to the same."""
    fit = register_consensus(searched.rotations, start.rotations, IDENTITY, AGREEING_DEG)
    agreeing = fit.errors_deg < AGREEING_DEG
    if np.mean(agreeing) < CLOSE:
        return searched
    moved = searched.moved(fit.turn, mirrored=fit.mirrored)
    rotations = np.where(agreeing[:, None, None, None], start.draws.rotations, moved.draws.rotations)
    return replace(moved, draws=replace(moved.draws, rotations=rotations))
