"""Place the rest of a large set against the maps of its refined sample, a chunk of images at a time.

As in polishing, an image first finds its pose against its own half's map, and then climbs against the joint
one. The maps take in the images that have been placed, until more would change nothing.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import softmax

from orient_core.data import Array, Images, Stack
from orient_core.geometry.rotations import random_rotations
from orient_core.geometry.symmetry import point_group
from orient_core.io.source import read_rows
from orient_core.refine.gathering import deal_halves, gather, put_poses
from orient_core.refine.guide import Guide
from orient_core.refine.junk import weigh_junk
from orient_core.refine.outcome import Poses, Refined, Solution, poses_of
from orient_core.refine.placing import PeakPlacer
from orient_core.refine.rounds import SURE, learn_priors
from orient_core.refine.starts import FINE, place_against
from orient_core.runtime.control import Tick, part
from orient_core.runtime.parallel import side_by_side
from orient_core.volume.alignment import Alignment
from orient_core.volume.contrast import measure_contrast
from orient_core.volume.estimate import Estimate, point_estimate
from orient_core.volume.model import masked_map, signal_power
from orient_core.volume.spectra import Spectra, reduce_images

# A chunk holds this many pixels, within these numbers of images.
_CHUNK_PIXELS, _CHUNK_IMAGES = 2**26, (256, 4096)
# Files may be sorted, so a chunk is made of runs from all over. A run is long enough to be read quickly.
_RUN = 64
_FOLDS = 4
# An image that fits less than this share as well as the typical one is searched again, so many times.
_POOR_FIT, _SECOND_SEARCHES = 0.4, 2
# With this many images and copies of them, a map's noise no longer limits the poses.
_AMPLE_IMAGES, _FEWEST_ADDED = 20_000, 100

Describe = Callable[[Images, Array, Tick], tuple[Guide, Array]]
"""From images and their rows to their guide, and to which of them are to be placed."""


class Extension:
    """`sample` is the stack at `rows` of the `whole`. `refined` is what was found of it, with the `guide`."""

    def __init__(
        self,
        whole: Stack,
        rows: Array,
        sample: Stack,
        refined: Refined,
        guide: Guide,
        rng: np.random.Generator,
    ) -> None:
        self._guide = guide
        self._whole, self._sample, self._refined, self._rng = whole, sample, refined, rng
        self._rest, self._halves = np.setdiff1d(np.arange(len(whole)), rows), np.zeros(len(whole), int)
        self._halves[rows], self._halves[self._rest] = (
            refined.sorting.halves,
            deal_halves(whole, self._rest, rng),
        )
        self._parts = [[replace(each, rows=rows[each.rows])] for each in refined.solutions]

    def run(self, describe: Describe, tick: Tick) -> None:
        """If the tick stops it, `gather` still has the chunks that were finished."""
        wait, solutions = part(tick, 0, 0), self._refined.solutions
        classes = [index for index, each in enumerate(solutions) if each.size]
        maps = [
            _Maps(self._sample, solutions[index], self._refined.sorting.halves, self._rng, wait)
            for index in classes
        ]
        sorter = _Sorter(self._sample, [solutions[index] for index in classes], self._guide, self._rng, wait)
        runs = np.array_split(self._rest, -(-len(self._rest) // _RUN))
        count = -(-len(self._rest) // int(np.clip(_CHUNK_PIXELS // self._whole.box**2, *_CHUNK_IMAGES)))
        for done, chosen in enumerate(np.array_split(self._rng.permutation(len(runs)), count)):
            rows, share = (
                np.concatenate([runs[run] for run in np.sort(chosen)]),
                part(tick, done / count, (done + 1) / count),
            )
            images = read_rows(self._whole.images, rows, part(share, 0, 0.2))
            guide, wanted = describe(images, rows, part(share, 0.2, 0.2))
            chances = sorter.sort(images, guide, part(share, 0.2, 0.2))
            for label, (index, own) in enumerate(zip(classes, maps, strict=True)):
                places = np.flatnonzero((chances.argmax(axis=0) == label) & wanted)
                within = part(share, 0.2 + 0.8 * label / len(maps), 0.2 + 0.8 * (label + 1) / len(maps))
                for found in own.place(images, guide, places, self._halves[rows[places]], within):
                    sure = found.confidence * chances[label, found.rows]
                    self._parts[index].append(replace(found, rows=rows[found.rows], confidence=sure))

    def gather(self) -> tuple[Array, Poses, Refined]:
        """The ascending rows that have a pose, and what is known of them."""
        solutions = list(map(_joined, self._parts))
        rows = np.sort(np.concatenate([each.rows for each in solutions]))
        solutions = [replace(each, rows=np.searchsorted(rows, each.rows)) for each in solutions]
        poses = Poses(np.empty((len(rows), 3, 3)), None)
        for each in solutions:
            poses = put_poses(poses, each.rows, each.poses)
        return rows, poses, replace(gather(poses, solutions, self._halves[rows]), mixed=self._refined.mixed)


class _Maps:
    """One class: its two half maps and their joint one."""

    def __init__(
        self, sample: Stack, solution: Solution, halves: Array, rng: np.random.Generator, tick: Tick
    ) -> None:
        self._solution, self._rng, self._group = solution, rng, point_group(solution.support.symmetry)
        self._shifted, order = solution.poses.shifts is not None, rng.permutation(len(solution.rows))
        centres = None if solution.poses.shifts is None else solution.poses.shifts[order]
        shape = solution.window, solution.size
        spectra = Guide(solution.diameter).reduce(sample.images, solution.rows[order], *shape, centres, tick)
        estimate = _estimate(solution, solution.independent or solution.poses, solution.window)[order]
        # A class too small to have been halved serves both halves whole.
        sides = [(halves[solution.rows[order]] == half) | (solution.independent is None) for half in (1, 2)]
        tasks = [partial(Alignment, spectra[own], estimate[own], _FOLDS, group=self._group) for own in sides]
        self._first = side_by_side(tasks, tick)
        self._sums, self._count, self._unit = [each.sums for each in self._first], len(order), spectra.unit
        self._priors, self._kept = (
            learn_priors(estimate, self._shifted, self._group),
            estimate.membership.mean(),
        )
        self._solve()

    def place(self, images: Images, guide: Guide, rows: Array, halves: Array, tick: Tick) -> list[Solution]:
        growing, rngs = self._count * len(self._group) < _AMPLE_IMAGES, self._rng.spawn(2)
        sides = [(side, rows[halves == side + 1]) for side in (0, 1)]
        tasks = [
            partial(self._place, images, guide.take(own), own, side, growing, rngs[side])
            for side, own in sides
            if len(own)
        ]
        found = side_by_side(tasks, tick)
        if growing:
            self._count += len(rows)
            self._solve()
        return found

    def _solve(self) -> None:
        power = signal_power(*self._sums)
        self._models = [
            masked_map(each, power, self._first[0].spectra.bounds)[0]
            for each in (*self._sums, self._sums[0] + self._sums[1])
        ]

    def _place(
        self,
        images: Images,
        guide: Guide,
        rows: Array,
        side: int,
        growing: bool,
        rng: np.random.Generator,
        tick: Tick,
    ) -> Solution:
        window, first, model = self._solution.window, self._first[side], self._models[side]
        guide = replace(guide, diameter=self._solution.diameter)
        size, reading = self._solution.size, part(tick, 0, 0.1)
        spectra = guide.reduce(images, rows, window, size, guide.centres, reading, self._unit)
        start = replace(
            guide.start(random_rotations(len(rows), rng), window), members=np.full(len(rows), self._kept)
        )
        apart, unsure = self._search(spectra, start, side, rng, part(tick, 0.1, 0.7))
        apart = measure_contrast(model, first.precision, spectra, apart)
        placer = PeakPlacer(spectra, apart, first.precision, self._priors, rng, ~unsure, unsure)
        joint = placer.place_all(self._models[2], part(tick, 0.7, 0.9))[0].spread(self._group)
        if growing and len(rows) >= _FEWEST_ADDED:
            self._sums[side] += Alignment(spectra, apart, 2, part(tick, 0.9, 1), self._group, first).sums
        width = window if self._shifted else None
        return replace(
            self._solution,
            rows=rows,
            poses=poses_of(joint, width),
            independent=self._solution.independent and poses_of(apart, width),
            members=joint.membership,
            confidence=placer.confidence,
            odds=placer.odds,
        )

    def _search(
        self, spectra: Spectra, start: Estimate, side: int, rng: np.random.Generator, tick: Tick
    ) -> tuple[Estimate, Array]:
        """The poses against a half's map, and which of them are in doubt."""
        new_placer = partial(PeakPlacer, precision=self._first[side].precision, priors=self._priors, rng=rng)
        placer = new_placer(spectra, start, lost=np.ones(len(spectra), bool), blind=True)
        found = placer.place_all(self._models[side], tick)[0]
        odds, confidence = placer.odds, placer.confidence
        # One grid can miss a narrow peak, and the image then fits poorly or passes for junk.
        for _ in range(_SECOND_SEARCHES):
            if not len(again := np.flatnonzero(odds < _POOR_FIT * np.median(odds[found.kept]))):
                break
            placer = new_placer(spectra[again], found[again], lost=np.ones(len(again), bool))
            better = placer.place_all(self._models[side], part(tick, 1, 1))[0].draws
            found.draws.rotations[again], found.draws.shifts[again] = better.rotations, better.shifts
            odds[again], confidence[again] = placer.odds, placer.confidence
        members = weigh_junk(odds, 1 - self._kept)[0]
        return replace(found, members=members), (confidence < SURE) & (members > 1 - SURE)


class _Sorter:
    """The classes' maps in one coarse window, where their likelihoods compare."""

    def __init__(
        self, sample: Stack, solutions: list[Solution], guide: Guide, rng: np.random.Generator, tick: Tick
    ) -> None:
        self._maps: list[Alignment] = []
        if len(solutions) > 1:
            spectra = reduce_images(sample.images, guide.window(), FINE, tick=tick, centres=guide.centres)
            for each in solutions:
                order, estimate = rng.permutation(len(each.rows)), _estimate(each, each.poses, spectra.window)
                group = point_group(each.support.symmetry)
                self._maps.append(Alignment(spectra[each.rows[order]], estimate[order], _FOLDS, tick, group))
        self._shifted, self._rng = not sample.centred, rng

    def sort(self, images: Images, guide: Guide, tick: Tick) -> Array:
        """(classes, K) the probability of each, for images that are no junk."""
        if not self._maps:
            return np.ones((1, len(images)))
        like = self._maps[0].spectra
        start = guide.start(random_rotations(len(images), self._rng), like.window)
        spectra = reduce_images(images, like.window, like.size, None, tick, like.unit, guide.centres)
        fits = [
            place_against(own, spectra, start, self._shifted, self._rng, tick)[1] + np.log(len(own.spectra))
            for own in self._maps
        ]
        return softmax(fits, axis=0)


def _estimate(solution: Solution, poses: Poses, window: int) -> Estimate:
    shifts = None if poses.shifts is None else poses.shifts / window
    return replace(point_estimate(poses.rotations, shifts), members=solution.members.astype(np.float32))


def _joined(parts: list[Solution]) -> Solution:
    def poses(each: list[Poses]) -> Poses:
        shifts = [own.shifts for own in each if own.shifts is not None]
        return Poses(
            np.concatenate([own.rotations for own in each]), np.concatenate(shifts) if shifts else None
        )

    lists: dict[str, Any] = {
        name: np.concatenate([getattr(own, name) for own in parts])
        for name in ("rows", "members", "confidence", "odds")
    }
    independent = parts[0].independent and poses([own.independent for own in parts if own.independent])
    return replace(parts[0], poses=poses([own.poses for own in parts]), independent=independent, **lists)
