"""Refine a whole stack: split it into classes and halves, refine each class, and gather what was found."""

from collections.abc import Generator, Iterator
from dataclasses import replace
from typing import cast

import numpy as np

from orient_core.data import DensityMap, Rotations, Stack
from orient_core.imaging.diameter import estimate_diameter
from orient_core.refine.classes import holds_a_molecule, sort_images
from orient_core.refine.gathering import deal_halves, gather, put_poses
from orient_core.refine.guide import Guide
from orient_core.refine.outcome import Poses, Refined, Solution, Support
from orient_core.refine.refinement import Refinement
from orient_core.refine.starts import FINE
from orient_core.runtime.control import Tick, no_tick, part
from orient_core.runtime.parallel import serial_blas
from orient_core.solvers.interface import Iterate
from orient_core.volume.spectra import reduce_images

FEWEST_IMAGES = 10
"""Fewer leave too much of the map unseen to judge a pose by, and their poses are kept as they are."""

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
    guide: Guide | None = None,
) -> Generator[Iterate, None, Refined | None]:
    """Yields rounds, and returns all that was found; None for too few images.

    Shifts are refined too, unless `stack.centred` and the particle has no symmetry.
    """
    shifts = None if stack.centred else np.zeros((len(stack), 2))
    if len(stack) < FEWEST_IMAGES:
        yield Iterate(rotations, shifts, progress=1.0)
        return None
    guide = guide or Guide(estimate_diameter(stack))
    rounds = _rounds(stack, Poses(rotations, shifts), rng, tick, symmetry, classes, reference, guide)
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
    guide: Guide,
) -> Generator[Iterate, None, Refined]:
    count, shifted = len(stack), not stack.centred
    chances, starts, done = np.ones((1, count)), poses.rotations[None], _SORTING_SHARE * (classes > 1)
    if classes > 1:
        order = rng.permutation(count)
        spectra = reduce_images(stack.images, guide.window(), FINE, order, part(tick, 0, 0))
        found = sort_images(spectra, poses.rotations[order], classes, shifted, rng, part(tick, 0, done))
        chances, starts = (each[:, np.argsort(order)] for each in found)
    labels, halves, solutions = chances.argmax(axis=0), np.ones(count, int), []
    for label in np.argsort(-np.bincount(labels, minlength=classes), kind="stable"):
        rows = np.flatnonzero(labels == label)
        halves[rows] = deal_halves(stack, rows, rng)
        if len(rows) < FEWEST_IMAGES:
            nothing, own = np.zeros(len(rows)), Poses(starts[label, rows].astype(float), None)
            solutions.append(Solution(rows, own, None, nothing, nothing, nothing, Support()))
            continue
        begin, done = done, done + (1 - _SORTING_SHARE * (classes > 1)) * len(rows) / count
        refinement = Refinement(
            stack, rows, halves[rows], guide.take(rows), rng, part(tick, begin, min(done, 1))
        )
        for iterate in refinement.run(starts[label, rows], symmetry, reference):
            poses = put_poses(poses, rows, Poses(iterate.rotations, iterate.shifts))
            progress = begin + (done - begin) * (iterate.progress or 0)
            yield replace(iterate, rotations=poses.rotations, shifts=poses.shifts, progress=progress)
        solution = refinement.solution
        solutions.append(replace(solution, confidence=solution.confidence * chances[label, rows]))
    refined = gather(poses, solutions, halves)
    junk = np.flatnonzero(refined.sorting.classes == 0)
    if refined.supports[0].confirmed and max(_SUSPECT_SHARE * count, _FEWEST_SUSPECTS) <= len(junk) < count:
        window = Guide(estimate_diameter(stack.take(junk))).window()
        suspects = reduce_images(stack.images, window, FINE, junk, part(tick, 1, 1))
        return replace(refined, mixed=holds_a_molecule(suspects, shifted, rng, part(tick, 1, 1)))
    return refined
