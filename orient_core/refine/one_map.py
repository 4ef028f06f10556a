"""One map from start to end: search for it, polish two halves apart, and join them."""

from collections.abc import Callable, Generator
from dataclasses import replace
from typing import cast

import numpy as np

from orient_core.data import Array, DensityMap, Rotations, ShiftsInPixels, Stack
from orient_core.geometry.registration import register, register_consensus
from orient_core.geometry.symmetry import IDENTITY, Group, point_group
from orient_core.refine.hints import Hints
from orient_core.refine.mixtures import LEAST_SPECIES, splits_in_two, unexplained_share
from orient_core.refine.outcome import Grounds, Poses, RefinedClass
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
from orient_core.volume.spectra import Spectra

_COMPARED_IMAGES = 400
# Placing the images that a round left out costs half as much as the round, and serves only those who watch.
_SHOWN_EVERY = 4


def _finer_of(start: Estimate, searched: Estimate) -> Estimate:
    """The solver's poses are finer than the grid, so they stand where the search has come to the same."""
    fit = register_consensus(searched.rotations, start.rotations, IDENTITY, AGREEING_DEG)
    agreeing = fit.errors_deg < AGREEING_DEG
    if np.mean(agreeing) < CLOSE:
        return searched
    moved = searched.moved(fit.turn, mirrored=fit.mirrored)
    rotations = np.where(agreeing[:, None, None, None], start.draws.rotations, moved.draws.rotations)
    return replace(moved, draws=replace(moved.draws, rotations=rotations))


class Refinement:
    def __init__(
        self,
        stack: Stack,
        rows: Array,
        halves: Array,
        hints: Hints,
        rng: np.random.Generator,
        tick: Tick,
        say: Callable[[str], None],
        watched: bool,
    ) -> None:
        """Of the images at `rows`, which `halves` and the `guide` describe."""
        # Files may be sorted by view, but folds and subsets must each see all views.
        shuffled = rng.permutation(len(rows))
        self._order = shuffled[np.argsort(halves[shuffled], kind="stable")]
        self._halves = halves
        self._split = int(np.sum(halves == 1))
        self._stack = stack
        self._rows = rows
        self._hints = hints.take(self._order)
        self._shifted = not stack.centred
        self._rng = rng
        self._tick = tick
        self._say = say
        self._watched = watched
        self._done = 0.0

    def run(
        self, start: Rotations, symmetry: str, reference: DensityMap | None
    ) -> Generator[Iterate, None, RefinedClass]:
        """Yields the rounds."""
        given = self._hints.given
        spectra, found = yield from self._find(start, symmetry, reference)
        diameter, outgrown = self._measure(found)
        while self._hints.diameter < min(outgrown, self._stack.span) and not (given or reference):
            self._say("The particle reaches out of the window, so a wider one is tried.")
            narrow = self._hints
            # As with a diameter of the user's, the map may fill the new room only near the particle.
            self._hints = replace(narrow, diameter=outgrown, seen=narrow.diameter)
            wider, again = yield from self._find(start, symmetry, None)
            # The streaks of a map from few views look like arms, so the gain must exceed its standard error.
            better = again.agreement > max(found.agreement + len(spectra) ** -0.5, AGREE)
            self._say(f"{'Kept' if better else 'Dropped'} the wider window.")
            if not better:
                self._hints = narrow
                break
            spectra, found = wider, again
            diameter, outgrown = self._measure(found)
            self._hints = replace(self._hints, seen=None)
        self._window = self._hints.window()
        estimate = found.estimate
        grounds = found.grounds
        group = found.group
        equivalent = group if found.equivalent is None else found.equivalent
        hopeless = not grounds.confirmed and found.agreement < DISAGREE and len(spectra) >= FEWEST_TO_HALVE
        if reference and not hopeless:
            # The outline lets the frame drift. A rigid move can use the whole reference without bias.
            placed = self._by_reference(reference, spectra, COARSE)
            estimate, equivalent = return_to_reference(estimate, placed, group, equivalent)
        self._shifted |= len(equivalent) > 1
        # A wrong group splits the images too, by the copy that each one shows.
        if not (hopeless or grounds.contradicted):
            # The 2D classes that fall to one map of a mixture are too few and too blurred to judge it by.
            alone = len(self._rows) == len(self._stack)
            unexplained = unexplained_share(found.source, self._hints, self._rng) if alone else None
            sound = unexplained is not None and unexplained < LEAST_SPECIES and found.agreement >= CLOSE
            blend = not sound and splits_in_two(
                spectra, estimate, group, self._shifted, self._rng, self._wait
            )
            grounds = replace(grounds, blend=blend, unexplained=unexplained)
        grounds = replace(grounds, shared_cycles=grounds.shared_cycles * self._stack.box / self._window)
        self._hints = self._hints if given or hopeless else replace(self._hints, diameter=diameter)
        shifts = estimate.draws.shifts * self._window
        self._window = self._hints.window(polishing=True)
        spectra = self._reduce(POLISH_SIZES[-1], shifts[:, 0])
        estimate = estimate.with_shifts(shifts / self._window)
        return (yield from self._polish(spectra, estimate, grounds, equivalent, hopeless))

    def _find(
        self, start: Rotations, symmetry: str, reference: DensityMap | None
    ) -> Generator[Iterate, None, tuple[Spectra, Attempt]]:
        self._window = self._hints.window()
        spectra = self._reduce(SHELL, self._hints.centres)
        first = self._hints.start(start[self._order], self._window)
        first = self._by_reference(reference, spectra, REFERENCE_CYCLES) if reference else first
        return spectra, (yield from self._search(spectra, first, symmetry, anchored=bool(reference)))

    def _by_reference(self, reference: DensityMap, spectra: Spectra, cycles: int) -> Estimate:
        width = self._stack.pixel_size and self._stack.pixel_size * self._window
        share = self._window / self._stack.span
        return place_by_reference(
            reference, width, share, spectra, self._shifted, self._rng, self._wait, cycles
        )

    def _measure(self, found: Attempt) -> tuple[float, float]:
        return self._hints.measure(self._stack.images, self._rows[self._order], found.estimate, found.group)

    def _search(
        self, spectra: Spectra, start: Estimate, symmetry: str, anchored: bool
    ) -> Generator[Iterate, None, Attempt]:
        """Search as many images of each half's good 2D classes as are needed, then place the rest."""
        halves = np.split(np.arange(len(spectra)), [self._split])
        good = np.ones(len(spectra), bool) if self._hints.rejected is None else self._hints.rejected < 0
        # A class of a mixture may have few images from good classes.
        good |= min(good[rows].sum() for rows in halves) < FEWEST_TO_HALVE
        share = images_needed(spectra[good]) / good.sum()
        used = [rows[good[rows]][: round(share * good[rows].sum())] for rows in halves]
        searched = np.concatenate(used)
        self._say(f"Started with {len(searched):,} of the {len(spectra):,} images.")
        some = replace(spectra[searched], rejected=None)
        centres = start[searched].shifts
        split = len(used[0])
        search = Search(some, split, self._shifted, self._rng, self._wait, centres, anchored, self._say)
        found = yield from self._show(find_map(search, start[searched], symmetry), spectra, start)
        estimate = start.replacing(searched, found.estimate)
        for own, rows in zip(used, halves, strict=True):
            if len(rest := np.setdiff1d(rows, own)):
                source = Alignment(spectra.crop(FINE)[own], estimate[own], FOLDS, self._wait, found.group)
                guess = replace(start[rest], members=good[rest].astype(np.float32))
                placed, _ = place_against(source, spectra[rest], guess, self._shifted, self._rng, self._wait)
                estimate = estimate.replacing(rest, placed)
        if not self._shifted and found.symmetry == "C1" and found.grounds.confirmed and not anchored:
            estimate = _finer_of(start, estimate)
        return replace(found, estimate=estimate).with_grounds(signal=signal_nats(some))

    def _show(
        self, rounds: Rounds[Attempt], spectra: Spectra, start: Estimate
    ) -> Generator[Iterate, None, Attempt]:
        """Run the search, and every few rounds place all images against its map, if that is the best yet."""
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
            self._done = max(self._done, 0.55 * (1 - 0.96**index))
            if not self._watched or index % _SHOWN_EVERY or leader.placer.gain < 1.05 * best:
                continue
            best = leader.placer.gain
            source = leader.alignment
            placed, _ = place_against(source, spectra, shown, self._shifted, rng, self._wait, roughly=True)
            # The grid is coarser than a good start, which stands until the search contradicts it.
            errors = register(start.rotations, placed.rotations, leader.group).errors_deg
            if shown is not start or np.mean(errors < AGREEING_DEG) < CLOSE:
                shown = placed
                yield self._iterate(shown, leader.symmetry, best)

    def _polish(
        self, spectra: Spectra, estimate: Estimate, grounds: Grounds, equivalent: Group, hopeless: bool
    ) -> Generator[Iterate, None, RefinedClass]:
        group = point_group(grounds.symmetry)
        rounds = 1 if hopeless else None
        halves: list[Polishing] = []
        apart = agreement = None
        if len(spectra) >= FEWEST_TO_HALVE:
            halves = [
                Polishing(spectra[rows], estimate[rows], self._shifted, self._rng, group, rounds)
                for rows in (slice(self._split), slice(self._split, None))
            ]
            for _ in in_step(halves, self._wait):
                for each in halves:
                    each.widen(max(other.size for other in halves))
                self._done = (self._done + 0.85) / 2
                gain = float(np.mean([each.placer.gain for each in halves]))
                both = join_estimates([each.estimate for each in halves])
                yield self._iterate(both, grounds.symmetry, gain)
            estimate, agreement = self._compare(halves[0], halves[1], equivalent)
            self._say(f"Polished each half alone: they agree on {agreement:.0%} of the poses.")
            apart = self._poses(estimate)
            # Halves that differ gain from each other's images slowly.
            rounds = 1 if agreement > CLOSE or hopeless else 2
        joint = Polishing(spectra, estimate, self._shifted, self._rng, group, rounds, halves)
        for _ in in_step([joint], self._wait):
            self._done = (self._done + 1) / 2
            estimate = joint.estimate.spread(group)
            yield self._iterate(estimate, grounds.symmetry, joint.placer.gain)
        back = np.argsort(self._order)
        return RefinedClass(
            self._rows,
            self._halves,
            self._poses(estimate),
            apart,
            estimate.membership[back],
            joint.placer.confidence[back],
            joint.placer.odds[back],
            replace(grounds, agreement=agreement),
            all(each.converged for each in (*halves, joint)),
            self._window,
            joint.alignment.spectra.size,
            self._hints.diameter,
        )

    def _compare(self, first: Polishing, second: Polishing, equivalent: Group) -> tuple[Estimate, float]:
        """Both halves in the first one's frame, and the share of the second that both maps place alike."""
        spectra = second.spectra.crop(first.alignment.spectra.size, _COMPARED_IMAGES)
        # Without its own pose to climb from, an image owes nothing to its own half.
        placer = first.new_placer(spectra, second.estimate[:_COMPARED_IMAGES], blind=True)
        placed, _ = placer.place_all(first.alignment.projector, self._wait)
        moved, agreement = adopt_frame(second.estimate, placed, equivalent)
        return join_estimates([first.estimate, moved]), agreement

    def _reduce(self, size: int, centres: ShiftsInPixels | None) -> Spectra:
        rows = self._rows[self._order]
        return self._hints.reduce(self._stack.images, rows, self._window, size, centres, self._wait)

    def _poses(self, estimate: Estimate) -> Poses:
        return Poses.of(estimate[np.argsort(self._order)], self._window if self._shifted else None)

    def _iterate(self, estimate: Estimate, symmetry: str, gain: float) -> Iterate:
        return Iterate(*self._poses(estimate), False, self._done, symmetry, gain)

    def _wait(self, fraction: float) -> None:
        self._tick(self._done)
