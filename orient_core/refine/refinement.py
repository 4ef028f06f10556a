"""Refine a whole stack: split it into classes and halves, and refine each class."""

from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from typing import cast

import numpy as np

from orient_core.data import Array, DensityMap, Rotations, Stack
from orient_core.imaging.diameter import estimate_diameter
from orient_core.refine.hints import Hints
from orient_core.refine.mixtures import holds_a_molecule, sort_into_classes
from orient_core.refine.one_map import Progress, Subset, refine_class
from orient_core.refine.outcome import Grounds, Poses, RefinedClass, by_size, sort_images
from orient_core.refine.search.numbers import CLOSE
from orient_core.runtime.control import Tick, no_tick, part
from orient_core.runtime.parallel import serial_blas
from orient_core.solvers.interface import Iterate

FEWEST_IMAGES = 10
"""Fewer leave too much of the map unseen to judge a pose by, and their poses are kept as they are."""
# A file's own half sets are used unless one has less than this share of the images.
_LEAST_HALF = 0.2


def refine(
    stack: Stack, rotations: Rotations, rng: np.random.Generator, tick: Tick = no_tick
) -> Iterator[Iterate]:
    """Rounds of refinement from (K, 3, 3) poses, however poor, until they converge. See `refine_stack`."""
    rounds = refine_stack(stack, rotations, rng, tick)
    while True:
        with serial_blas():
            iterate = next(rounds, None)
        if iterate is None:
            return
        yield iterate


def refine_stack(
    stack: Stack,
    rotations: Rotations,
    rng: np.random.Generator,
    tick: Tick = no_tick,
    symmetry: str = "auto",
    classes: int = 1,
    reference: DensityMap | None = None,
    hints: Hints | None = None,
    say: Callable[[str], None] = lambda step: None,
    watched: bool = True,
) -> Generator[Iterate, None, list[RefinedClass]]:
    """Yields rounds, and returns each class, the largest first; none for too few images.

    Shifts are refined too, unless `stack.centred` and the particle has no symmetry. `say` gets each step.
    """
    count = len(stack)
    poses = Poses(rotations, None if stack.centred else np.zeros((count, 2)))
    if count < FEWEST_IMAGES:
        yield Iterate(*poses, progress=1.0)
        return []
    hints = hints or Hints(estimate_diameter(stack))
    aside = np.zeros(count, bool) if hints.set_aside is None else hints.set_aside
    chances = np.ones((1, count))
    starts = rotations[None]
    has_twins = False
    done = sorted_at = 0.4 * (classes > 1)
    if classes > 1:
        chances, starts, has_twins = sort_into_classes(
            stack, hints, rotations, classes, rng, part(tick, 0, done)
        )
        say(f"Sorted the images among {classes} maps.")
    labels = chances.argmax(axis=0)
    refined = []
    for label in np.argsort(-np.bincount(labels, minlength=classes), kind="stable"):
        rows = np.flatnonzero((labels == label) & ~aside)
        halves = deal_halves(stack, rows, rng)
        if len(rows) < FEWEST_IMAGES:
            own = Poses(starts[label, rows].astype(float), None)
            nothing = np.zeros(len(rows))
            refined.append(RefinedClass(rows, halves, own, None, nothing, nothing, nothing, Grounds()))
            continue
        begin = done
        done += (1 - sorted_at) * len(rows) / count
        share = part(tick, begin, min(done, 1))
        images = Subset.of(stack, rows, halves, rng, Progress(share, say, watched))
        rounds = refine_class(images, hints.take(rows), starts[label, rows], symmetry, reference)
        try:
            while iterate := next(rounds):
                poses = poses.replacing(rows, Poses(iterate.rotations, iterate.shifts))
                progress = begin + (done - begin) * (iterate.progress or 0)
                yield replace(iterate, **poses._asdict(), progress=progress)
        except StopIteration as end:
            found = cast(RefinedClass, end.value)
            refined.append(replace(found, confidence=found.confidence * chances[label, rows]))
    first, *others = by_size(refined)
    first = replace(first, grounds=replace(first.grounds, twins=has_twins))
    first = first.with_junk(np.flatnonzero(aside), rotations[aside])
    set_aside = np.flatnonzero((sort_images([first, *others]).classes == 0) & ~aside)
    stands = first.grounds.confirmed or (first.grounds.agreement or 0) >= CLOSE
    if stands and holds_a_molecule(stack, hints, set_aside, rng, part(tick, 1, 1)):
        say("Searched the images that were set aside, and found a second molecule.")
        first = replace(first, grounds=replace(first.grounds, second_molecule=True))
    return [first, *others]


def deal_halves(stack: Stack, rows: Array, rng: np.random.Generator) -> Array:
    own = None if stack.halves is None else stack.halves[rows]
    if own is not None and min(np.mean(own == half) for half in (1, 2)) >= _LEAST_HALF:
        return own
    return rng.permutation(len(rows)) % 2 + 1
