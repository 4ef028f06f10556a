"""One map from start to end: find its basin on a grid, polish two halves apart, and join them."""

from collections.abc import Generator, Iterator
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from orient_core.data import Array, DensityMap, Rotations, ShiftsInPixels, Stack
from orient_core.geometry.symmetry import point_group
from orient_core.refine.attempts import FEWEST_TO_HALVE, Basin, find_basin
from orient_core.refine.classes import splits_in_two
from orient_core.refine.guide import Guide
from orient_core.refine.halves import Rounds, Searcher, adopt_frame
from orient_core.refine.outcome import Poses, Solution, Support, poses_of
from orient_core.refine.reference import REFERENCE_CYCLES, place_by_reference, return_to_reference
from orient_core.refine.rounds import POLISH_SIZES, Polishing
from orient_core.refine.starts import COARSE, FINE, SHELL_SIZE, images_needed, in_step, place_against
from orient_core.runtime.control import Tick
from orient_core.solvers.interface import Iterate
from orient_core.volume.alignment import Alignment
from orient_core.volume.estimate import Estimate, join_estimates
from orient_core.volume.spectra import Spectra

# The window over the map's support, which leaves room for the CTF's spread and for a shift that is off.
_POLISH_ROOM = 1.2
# The map that places an image in the end lacks only an eighth of the others. Halves can do with less.
_JOINT_FOLDS, _HALF_FOLDS = 8, 4
# Halves that agree this well need one round together. Fainter ones gain from the other half's images slowly.
_CLOSE_AGREEMENT, _FAINT_JOINT_ROUNDS = 0.9, 2
_COMPARED_IMAGES = 400
# Placing the images that a round left out costs half as much as the round, and serves only those who watch.
_SHOWN_EVERY, _SHOWN_GAIN = 4, 0.05
_SEARCH_SHARE, _HALVES_SHARE = 0.55, 0.85
_PROGRESS_DECAY = 0.96


class Refinement:
    """Some of a stack's images, to be refined against one map. `halves` holds 1 or 2 for each."""

    def __init__(
        self, stack: Stack, rows: Array, halves: Array, guide: Guide, rng: np.random.Generator, tick: Tick
    ) -> None:
        """The `guide` describes the images at `rows`."""
        # Files may be sorted by view, but folds and subsets must each see all views.
        shuffled = rng.permutation(len(rows))
        self._order = shuffled[np.argsort(halves[shuffled], kind="stable")]
        self._split = int(np.sum(halves == 1))
        self._stack, self._rows, self._rng, self._tick = stack, rows, rng, tick
        self._guide = guide.take(self._order)
        self._shifted, self._window = not stack.centred, guide.window()
        self._done = 0.0

    def run(self, start: Rotations, symmetry: str, reference: DensityMap | None) -> Iterator[Iterate]:
        """Yields the rounds, after which `solution` is set."""
        spectra = self._reduce(POLISH_SIZES[0], self._guide.centres)
        first = self._guide.start(start[self._order], self._window)
        if reference is not None:
            width = self._stack.pixel_size and self._stack.pixel_size * self._window
            share = self._window / self._stack.span
            place = partial(
                place_by_reference, reference, width, share, spectra, self._shifted, self._rng, self._wait
            )
            first = place(REFERENCE_CYCLES)
        basin = yield from self._search(spectra, first, symmetry, reference is not None)
        if reference is not None and not basin.hopeless:
            # The outline lets the frame drift. A rigid move can use the whole reference without bias.
            moved = return_to_reference(basin.estimate, place(COARSE), basin.symmetry, basin.equivalent)
            basin = replace(basin, estimate=moved[0], equivalent=moved[1])
        self._shifted |= len(basin.equivalent) > 1
        group = point_group(basin.symmetry)
        # A wrong group splits the images too, by the copy that each one shows.
        blend = not (basin.hopeless or basin.contradicted) and splits_in_two(
            spectra, basin.estimate, group, self._shifted, self._rng, self._wait
        )
        shifts = basin.estimate.draws.shifts * self._window
        if not (self._guide.given or basin.hopeless):
            rows = self._rows[self._order]
            self._guide = self._guide.measured(self._stack.images, rows, basin.estimate, self._window, group)
        self._window = self._guide.window(_POLISH_ROOM)
        basin = replace(basin, estimate=basin.estimate.with_shifts(shifts / self._window))
        self.solution = yield from self._polish(self._reduce(POLISH_SIZES[-1], shifts[:, 0]), basin, blend)

    def _search(
        self, spectra: Spectra, start: Estimate, symmetry: str, anchored: bool
    ) -> Generator[Iterate, None, Basin]:
        """The search takes as many images of each half's good 2D classes as it needs, then places the rest."""
        halves = np.split(np.arange(len(spectra)), [self._split])
        good = np.ones(len(spectra), bool) if self._guide.rivals is None else self._guide.rivals < 0
        # A class of a mixture may have few images from good classes.
        good |= min(good[rows].sum() for rows in halves) < FEWEST_TO_HALVE
        share = images_needed(spectra[good]) / good.sum()
        used = [rows[good[rows]][: round(share * good[rows].sum())] for rows in halves]
        searched = np.concatenate(used)
        fine = replace(spectra.crop(SHELL_SIZE), rivals=None)
        parts, centres = (fine[used[0]], fine[used[1]]), start[searched].shifts
        searcher = Searcher(parts, self._shifted, self._rng, self._wait, anchored, centres)
        rounds = find_basin(searcher, start[searched], symmetry)
        basin = yield from self._show(rounds, spectra, start, start.rotations[searched])
        found, order = [basin.estimate], [searched]
        for own, rows, offset in zip(used, halves, (0, len(used[0])), strict=True):
            if len(rest := np.setdiff1d(rows, own)):
                estimate = basin.estimate[offset : offset + len(own)]
                source = Alignment(
                    fine.crop(FINE)[own], estimate, _HALF_FOLDS, self._wait, point_group(basin.symmetry)
                )
                guess = replace(start[rest], members=good[rest].astype(np.float32))
                found.append(self._place(source, spectra[rest], guess))
                order.append(rest)
        return replace(basin, estimate=join_estimates(found)[np.argsort(np.concatenate(order))])

    def _show(
        self, rounds: Rounds[Basin], spectra: Spectra, shown: Estimate, start: Rotations
    ) -> Generator[Iterate, None, Basin]:
        """Run the search, and every few rounds place all images against its map, if that is the best yet."""
        left_start, best, index = False, -1.0, 0
        while True:
            try:
                leader, index = next(rounds), index + 1
            except StopIteration as end:
                return cast(Basin, end.value)
            self._advance(_SEARCH_SHARE * (1 - _PROGRESS_DECAY**index))
            if index % _SHOWN_EVERY or leader.placer.gain < best + _SHOWN_GAIN * abs(best):
                continue
            # The grid is coarser than a good start, which stands until the search contradicts it.
            if left_start := left_start or leader.contradicts(start[: len(leader.spectra)]):
                shown, best = self._place(leader.alignment, spectra, shown, roughly=True), leader.placer.gain
                yield self._iterate(shown, leader.symmetry, best)

    def _polish(self, spectra: Spectra, basin: Basin, blend: bool) -> Generator[Iterate, None, Solution]:
        group, estimate, apart, agreement = point_group(basin.symmetry), basin.estimate, None, None
        size, rounds, converged = POLISH_SIZES[0], 1 if basin.hopeless else None, True
        parts: list[Polishing] = []
        if len(spectra) >= FEWEST_TO_HALVE:
            parts = [
                Polishing(
                    spectra[rows], estimate[rows], self._shifted, self._rng, group, _HALF_FOLDS, size, rounds
                )
                for rows in (slice(self._split), slice(self._split, None))
            ]
            for index, _ in enumerate(in_step(parts, self._wait), 1):
                size = max(each.size for each in parts)
                for each in parts:
                    each.widen(size)
                self._advance(_HALVES_SHARE - (_HALVES_SHARE - _SEARCH_SHARE) / 2**index)
                gain = float(np.mean([each.placer.gain for each in parts]))
                yield self._iterate(join_estimates([each.estimate for each in parts]), basin.symmetry, gain)
            estimate, agreement = self._compare(parts[0], parts[1], basin)
            apart, converged = self._poses(estimate), all(each.converged for each in parts)
            rounds = 1 if agreement > _CLOSE_AGREEMENT or basin.hopeless else _FAINT_JOINT_ROUNDS
        joint = Polishing(
            spectra, estimate, self._shifted, self._rng, group, _JOINT_FOLDS, size, rounds, parts
        )
        for index, _ in enumerate(in_step([joint], self._wait), 1):
            self._advance(1 - (1 - _HALVES_SHARE) / 2**index)
            estimate = joint.estimate.spread(group)
            yield self._iterate(estimate, basin.symmetry, joint.placer.gain)
        back = np.argsort(self._order)
        support = Support(
            basin.symmetry,
            basin.evident,
            basin.contradicted,
            basin.scores,
            basin.confirmed,
            agreement,
            blend,
            basin.rivals,
        )
        judged = estimate.membership[back], joint.placer.confidence[back], joint.placer.odds[back]
        return Solution(
            self._rows,
            self._poses(estimate),
            apart,
            *judged,
            support,
            converged and joint.converged,
            self._window,
            joint.alignment.spectra.size,
            self._guide.diameter,
        )

    def _compare(self, first: Polishing, second: Polishing, basin: Basin) -> tuple[Estimate, float]:
        """Both halves in the first one's frame, and the share of the second that both maps place alike."""
        own = second.estimate[:_COMPARED_IMAGES]
        spectra = second.spectra.crop(first.alignment.spectra.size, _COMPARED_IMAGES)
        # Without its own pose to climb from, an image owes nothing to its own half.
        placed, _ = first.new_placer(spectra, own, blind=True).place_all(first.alignment.model, self._wait)
        moved, agreement = adopt_frame(second.estimate, placed, basin.equivalent)
        return join_estimates([first.estimate, moved]), agreement

    def _reduce(self, size: int, centres: ShiftsInPixels | None) -> Spectra:
        rows = self._rows[self._order]
        return self._guide.reduce(self._stack.images, rows, self._window, size, centres, self._wait)

    def _place(self, source: Alignment, spectra: Spectra, start: Estimate, roughly: bool = False) -> Estimate:
        return place_against(source, spectra, start, self._shifted, self._rng, self._wait, roughly)[0]

    def _poses(self, estimate: Estimate) -> Poses:
        return poses_of(estimate[np.argsort(self._order)], self._window if self._shifted else None)

    def _iterate(self, estimate: Estimate, symmetry: str, gain: float) -> Iterate:
        poses = self._poses(estimate)
        return Iterate(*poses, may_stop=False, progress=self._done, symmetry=symmetry, likelihood=gain)

    def _advance(self, fraction: float) -> None:
        self._done = max(self._done, fraction)

    def _wait(self, fraction: float) -> None:
        self._tick(self._done)
