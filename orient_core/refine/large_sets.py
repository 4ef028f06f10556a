"""Place the rest of a large set against the maps of its refined sample, a chunk of images at a time.

As in polishing, an image first finds its pose against its own half's map, and then climbs against the joint
one. The maps take in the images that have been placed, until more would change nothing.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import softmax

from orient_core.data import Array, Images, Stack
from orient_core.geometry.rotations import random_rotations
from orient_core.geometry.symmetry import point_group
from orient_core.io.source import read_rows
from orient_core.refine.hints import Hints
from orient_core.refine.outcome import Poses, RefinedClass, by_size
from orient_core.refine.placing import PeakPlacer, place_against
from orient_core.refine.polishing import SURE, learn_priors
from orient_core.refine.refinement import deal_halves
from orient_core.refine.search.numbers import FEWEST_TO_HALVE, FINE, FOLDS
from orient_core.runtime.control import Tick, part
from orient_core.runtime.parallel import side_by_side
from orient_core.volume.alignment import Alignment
from orient_core.volume.contrast import measure_contrast
from orient_core.volume.estimate import Estimate, point_estimate
from orient_core.volume.projector import masked_map, signal_power
from orient_core.volume.spectra import reduce_images

_CHUNK_IMAGES = 4096
# Files may be sorted, so a chunk is made of runs from all over. A run is long enough to be read quickly.
_RUN = 64
# With this many images and copies of them, a map's noise no longer limits the poses.
_AMPLE_IMAGES = 20_000

Describe = Callable[[Images, Array, Tick], tuple[Hints, Array]]
"""From images and their rows to their guide, and to which of them are to be placed."""


class Extension:
    def __init__(
        self,
        whole: Stack,
        rows: Array,
        sample: Stack,
        solutions: list[RefinedClass],
        rng: np.random.Generator,
    ) -> None:
        """`sample` is the stack at `rows` of the `whole`, and `solutions` were found of it."""
        self._whole = whole
        self._rest = np.setdiff1d(np.arange(len(whole)), rows)
        self._sample = sample
        self._solutions = solutions
        self._rng = rng
        self._parts = [[replace(each, rows=rows[each.rows])] for each in solutions]

    def run(self, hints: Hints, describe: Describe, tick: Tick) -> None:
        """`guide` is the sample's. If the tick stops it, `gather` still has the chunks that were finished."""
        found = {index: each for index, each in enumerate(self._solutions) if each.size}
        maps = {
            index: _Maps(self._sample, each, self._rng, part(tick, 0, 0)) for index, each in found.items()
        }
        coarse = [self._coarse_map(each, hints) for each in found.values() if len(found) > 1]
        runs = np.array_split(self._rest, -(-len(self._rest) // _RUN))
        # Wider images come in smaller chunks.
        count = -(-len(self._rest) * max(self._whole.box**2 // 128**2, 1) // _CHUNK_IMAGES)
        chunks = np.array_split(self._rng.permutation(len(runs)), min(count, len(runs)))
        for done, chosen in enumerate(chunks):
            rows = np.concatenate([runs[run] for run in np.sort(chosen)])
            share = part(tick, done / count, (done + 1) / count)
            images = read_rows(self._whole.images, rows, part(share, 0, 0.2))
            hints, wanted = describe(images, rows, part(share, 0.2, 0.2))
            chances = self._sort(coarse, images, hints, part(share, 0.2, 0.2))
            halves = deal_halves(self._whole, rows, self._rng)
            for label, (index, own) in enumerate(maps.items()):
                mine = (chances.argmax(axis=0) == label) & wanted
                within = part(part(share, 0.2, 1), label / len(maps), (label + 1) / len(maps))
                for placed in own.place(images, hints, halves * mine, within):
                    sure = placed.confidence * chances[label, placed.rows]
                    self._parts[index].append(replace(placed, rows=rows[placed.rows], confidence=sure))

    def gather(self) -> tuple[Array, list[RefinedClass]]:
        """The ascending rows that have a pose, and the solutions, which count among those."""
        solutions = list(map(_joined, self._parts))
        rows = np.sort(np.concatenate([each.rows for each in solutions]))
        return rows, by_size([replace(each, rows=np.searchsorted(rows, each.rows)) for each in solutions])

    def _coarse_map(self, solution: RefinedClass, hints: Hints) -> Alignment:
        """All classes have theirs in one window, so that their likelihoods compare."""
        spectra = reduce_images(self._sample.images, hints.window(), FINE, centres=hints.centres)
        order = self._rng.permutation(len(solution.rows))
        estimate = _estimate(solution, solution.poses, spectra.window)[order]
        group = point_group(solution.grounds.symmetry)
        return Alignment(spectra[solution.rows[order]], estimate, FOLDS, group=group)

    def _sort(self, maps: list[Alignment], images: Images, hints: Hints, tick: Tick) -> Array:
        """(classes, K) the probability of each, for images that are no junk."""
        if not maps:
            return np.ones((1, len(images)))
        like = maps[0].spectra
        start = hints.start(random_rotations(len(images), self._rng), like.window)
        spectra = reduce_images(images, like.window, like.size, None, tick, like.unit, hints.centres)
        fits = [
            place_against(own, spectra, start, not self._sample.centred, self._rng, tick)[1] for own in maps
        ]
        return softmax(fits + np.log([[len(own.spectra)] for own in maps]), axis=0)


class _Maps:
    """One class: its two half maps and their joint one."""

    def __init__(self, sample: Stack, solution: RefinedClass, rng: np.random.Generator, tick: Tick) -> None:
        self._solution = solution
        self._rng = rng
        self._group = point_group(solution.grounds.symmetry)
        self._count = len(solution.rows)
        order = rng.permutation(self._count)
        centres = None if solution.poses.shifts is None else solution.poses.shifts[order]
        shape = solution.window, solution.size
        spectra = Hints(solution.diameter).reduce(sample.images, solution.rows[order], *shape, centres, tick)
        estimate = _estimate(solution, solution.independent or solution.poses, solution.window)[order]
        # A class too small to have been halved serves both halves whole.
        sides = [(solution.halves[order] == half) | (solution.independent is None) for half in (1, 2)]
        tasks = [partial(Alignment, spectra[own], estimate[own], FOLDS, group=self._group) for own in sides]
        self._first = side_by_side(tasks, tick)
        self._sums = [each.sums for each in self._first]
        self._priors = learn_priors(estimate, centres is not None, self._group)
        self._solve()

    def place(self, images: Images, hints: Hints, halves: Array, tick: Tick) -> list[RefinedClass]:
        """The images whose half is 1 or 2."""
        growing = self._count * len(self._group) < _AMPLE_IMAGES
        hints = replace(hints, diameter=self._solution.diameter)
        tasks = [
            partial(self._place, images, hints.take(rows), rows, side, growing, rng)
            for side, rng in enumerate(self._rng.spawn(2))
            if len(rows := np.flatnonzero(halves == side + 1))
        ]
        found = side_by_side(tasks, tick)
        if growing:
            self._count += int(np.count_nonzero(halves))
            self._solve()
        return found

    def _solve(self) -> None:
        power = signal_power(*self._sums)
        sums = *self._sums, self._sums[0] + self._sums[1]
        self._models = [masked_map(each, power, self._first[0].spectra.bounds)[0] for each in sums]

    def _place(
        self,
        images: Images,
        hints: Hints,
        rows: Array,
        side: int,
        growing: bool,
        rng: np.random.Generator,
        tick: Tick,
    ) -> RefinedClass:
        solution = self._solution
        first = self._first[side]
        spectra = hints.reduce(
            images, rows, solution.window, solution.size, hints.centres, unit=first.spectra.unit
        )
        start = hints.start(random_rotations(len(rows), rng), solution.window)
        apart = replace(start, members=np.full(len(rows), solution.members.mean()))
        new_placer = partial(PeakPlacer, spectra, precision=first.precision, priors=self._priors, rng=rng)
        unsure = np.ones(len(rows), bool)
        # One grid can miss a narrow peak, and the image then is unsure, fits poorly or passes for junk.
        for done in range(2):
            placer = new_placer(apart, settled=~unsure, lost=unsure, blind=not done)
            apart, _ = placer.place_all(self._models[side], part(tick, 0.4 * done, 0.4 * (done + 1)))
            unsure &= (placer.confidence < SURE) | (placer.odds < np.median(placer.odds[apart.kept]) / 2)
        apart = measure_contrast(self._models[side], first.precision, spectra, apart)
        placer = new_placer(apart, settled=~(unsure & apart.kept))
        joint, _ = placer.place_all(self._models[2], part(tick, 0.8, 0.9))
        if growing and len(rows) >= FEWEST_TO_HALVE:
            self._sums[side] += Alignment(spectra, apart, 2, part(tick, 0.9, 1), self._group, first).sums
        width = solution.window if self._priors.shift_spread else None
        return replace(
            solution,
            rows=rows,
            halves=np.full(len(rows), side + 1),
            poses=Poses.of(joint.spread(self._group), width),
            independent=solution.independent and Poses.of(apart, width),
            members=joint.membership,
            confidence=placer.confidence,
            odds=placer.odds,
        )


def _estimate(solution: RefinedClass, poses: Poses, window: int) -> Estimate:
    shifts = None if poses.shifts is None else poses.shifts / window
    return replace(point_estimate(poses.rotations, shifts), members=solution.members.astype(np.float32))


def _joined(parts: list[RefinedClass]) -> RefinedClass:
    def join(values: list) -> object:
        if isinstance(values[0], Poses):
            return Poses(*(join(list(each)) for each in zip(*values, strict=True)))  # type: ignore[arg-type]
        return np.concatenate(values) if isinstance(values[0], np.ndarray) else values[0]

    return RefinedClass(**{name: join([vars(each)[name] for each in parts]) for name in vars(parts[0])})  # type: ignore[arg-type]
