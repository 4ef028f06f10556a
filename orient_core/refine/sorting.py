"""Refine a whole stack: split it into classes and halves, refine each class, and gather what was found."""

from collections.abc import Generator, Iterator
from dataclasses import replace
from typing import cast

import numpy as np

from orient_core.data import Array, DensityMap, Rotations, Stack
from orient_core.refine.calibration import calibrate
from orient_core.refine.classes import holds_a_molecule, sort_images
from orient_core.refine.outcome import Poses, Refined, Solution, Sorting, Support
from orient_core.refine.refinement import Refinement
from orient_core.refine.starts import FINE
from orient_core.runtime.control import Tick, no_tick, part
from orient_core.runtime.parallel import serial_blas
from orient_core.solvers.interface import Iterate
from orient_core.volume.spectra import particle_window, reduce_images

FEWEST_IMAGES = 10
"""Fewer leave too much of the map unseen to judge a pose by, and their poses are kept as they are."""

# A file's own half sets are used unless one has less than this share of the images.
_SMALLEST_HALF = 0.2
# Unexplained images are searched for a second molecule from this share and number on.
_SUSPECT_SHARE, _FEWEST_SUSPECTS = 0.12, 20
_SORTING_SHARE = 0.4


def refine(
    stack: Stack, rotations: Rotations, rng: np.random.Generator, tick: Tick = no_tick
) -> Iterator[Iterate]:
    """Rounds of refinement from (K, 3, 3) poses, however poor, until they converge. See `refine_stack`."""
    return refine_stack(stack, rotations, rng, tick)


def refine_stack(
    stack: Stack,
    rotations: Rotations,
    rng: np.random.Generator,
    tick: Tick = no_tick,
    symmetry: str = "auto",
    classes: int = 1,
    reference: DensityMap | None = None,
) -> Generator[Iterate, None, Refined | None]:
    """Yields rounds, and returns all that was found; None for too few images.

    Shifts are refined too, unless `stack.centred` and the particle has no symmetry.
    """
    shifts = None if stack.centred else np.zeros((len(stack), 2))
    if len(stack) < FEWEST_IMAGES:
        yield Iterate(rotations, shifts, progress=1.0)
        return None
    rounds = _rounds(stack, Poses(rotations, shifts), rng, tick, symmetry, classes, reference)
    while True:
        with serial_blas():
            try:
                iterate = next(rounds)
            except StopIteration as end:
                return cast(Refined, end.value)
        yield iterate


def _rounds(
    stack: Stack,
    poses: Poses,
    rng: np.random.Generator,
    tick: Tick,
    symmetry: str,
    classes: int,
    reference: DensityMap | None,
) -> Generator[Iterate, None, Refined]:
    count, shifted = len(stack), not stack.centred
    chances, starts, done = np.ones((1, count)), poses.rotations[None], _SORTING_SHARE * (classes > 1)
    if classes > 1:
        order = rng.permutation(count)
        spectra = reduce_images(stack.images, particle_window(stack.images), FINE, order, part(tick, 0, 0))
        found = sort_images(spectra, poses.rotations[order], classes, shifted, rng, part(tick, 0, done))
        chances, starts = (each[:, np.argsort(order)] for each in found)
    labels, halves, solutions = chances.argmax(axis=0), np.ones(count, int), []
    for label in np.argsort(-np.bincount(labels, minlength=classes), kind="stable"):
        rows = np.flatnonzero(labels == label)
        halves[rows] = _deal_halves(stack, rows, rng)
        if len(rows) < FEWEST_IMAGES:
            nothing, own = np.zeros(len(rows)), Poses(starts[label, rows].astype(float), None)
            solutions.append(Solution(rows, own, None, nothing, nothing, nothing, Support()))
            continue
        begin, done = done, done + (1 - _SORTING_SHARE * (classes > 1)) * len(rows) / count
        refinement = Refinement(stack, rows, halves[rows], rng, part(tick, begin, min(done, 1)))
        for iterate in refinement.run(starts[label, rows], symmetry, reference):
            poses = _put(poses, rows, Poses(iterate.rotations, iterate.shifts))
            progress = begin + (done - begin) * (iterate.progress or 0)
            yield replace(iterate, rotations=poses.rotations, shifts=poses.shifts, progress=progress)
        solutions.append(refinement.solution)
    solutions.sort(key=lambda solution: -int(np.sum(solution.members >= 0.5)))
    refined = _gather(poses, solutions, chances.max(axis=0), halves)
    junk = np.flatnonzero(refined.sorting.classes == 0)
    if refined.supports[0].confirmed and max(_SUSPECT_SHARE * count, _FEWEST_SUSPECTS) <= len(junk) < count:
        suspects = reduce_images(
            stack.images, particle_window(stack.images, junk), FINE, junk, part(tick, 1, 1)
        )
        return replace(refined, mixed=holds_a_molecule(suspects, shifted, rng, part(tick, 1, 1)))
    return refined


def _deal_halves(stack: Stack, rows: Array, rng: np.random.Generator) -> Array:
    if stack.halves is not None and abs(np.mean(stack.halves[rows] == 1) - 0.5) <= 0.5 - _SMALLEST_HALF:
        return stack.halves[rows]
    return rng.permutation(len(rows)) % 2 + 1


def _put(poses: Poses, rows: Array, some: Poses) -> Poses:
    rotations, shifts = poses.rotations.copy(), poses.shifts
    rotations[rows] = some.rotations
    if some.shifts is not None:
        shifts = np.zeros((len(rotations), 2)) if shifts is None else shifts.copy()
        shifts[rows] = some.shifts
    return Poses(rotations, shifts)


def _gather(poses: Poses, solutions: list[Solution], chances: Array, halves: Array) -> Refined:
    nearest, members, right, odds = np.zeros(len(halves), int), *np.zeros((3, len(halves)))
    independent = poses
    for number, found in enumerate(solutions, 1):
        nearest[found.rows], members[found.rows], odds[found.rows] = number, found.members, found.odds
        right[found.rows] = found.members * found.confidence * chances[found.rows]
        kept = found.rows[found.members >= 0.5]
        if found.support.agreement is not None and len(kept):
            right[kept] = calibrate(right[kept], found.support.agreement)
        independent = _put(independent, found.rows, found.independent or found.poses)
    sorting = Sorting(nearest * (members >= 0.5), nearest, right, odds, halves)
    converged = all(found.converged for found in solutions)
    return Refined(sorting, tuple(found.support for found in solutions), independent, converged)
