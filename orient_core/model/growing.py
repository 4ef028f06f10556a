"""The one loop that takes any number of images into a model, a batch at a time."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from orient_core.data import Array, Stack
from orient_core.io.source import in_memory
from orient_core.model.model import Batch, Model
from orient_core.particles import Particles
from orient_core.runtime.control import Tick, part

_BATCH_IMAGES = 4096
_BATCH_BOX = 128
# Files may be sorted, so a batch is made of runs from all over. A run is long enough to be read quickly.
_RUN = 64

Place = Callable[[Model, Stack, Particles, np.random.Generator, Tick], Batch]


class Growth(NamedTuple):
    model: Model
    """Its last batches are still in its sums."""
    placed: Particles | None
    left_out: Particles
    """Those of the batch whose 2D classes the user did not choose."""


def grow(
    model: Model, stack: Stack, rng: np.random.Generator, tick: Tick, place: Place = Model.place
) -> Iterator[Growth]:
    """The model after each batch of a stack, which may be on disk."""
    batches = _batches(stack, rng)
    for done, rows in enumerate(batches):
        share = part(tick, done / len(batches), (done + 1) / len(batches))
        # Once more after each doubling keeps the maps nearly as good as they can be, at little cost.
        if done and not done & (done - 1):
            model = model.solved(part(share, 0, 0))
        some = in_memory(stack.take(rows), part(share, 0, 0.15))
        particles = model.classify(some, rng, part(share, 0.15, 0.25))
        wanted = np.ones(len(rows), bool)
        if model.classifier and model.classifier.chosen and particles.matches:
            wanted = model.classifier.kept[particles.matches.classes]
        left_out = particles.take(np.flatnonzero(~wanted))
        if not wanted.any():
            yield Growth(model, None, left_out)
            continue
        if len(left_out):
            some = some.take(np.flatnonzero(wanted))
            particles = particles.take(np.flatnonzero(wanted))
        batch = place(model, some, particles, rng, part(share, 0.25, 0.85))
        model = model.add(batch, part(share, 0.85, 1))
        yield Growth(model, batch.particles, left_out)


def _batches(stack: Stack, rng: np.random.Generator) -> list[Array]:
    """Wider images come in smaller batches."""
    runs = np.array_split(np.arange(len(stack)), -(-len(stack) // _RUN))
    count = -(-len(stack) * max(stack.box**2 // _BATCH_BOX**2, 1) // _BATCH_IMAGES)
    dealt = np.array_split(rng.permutation(len(runs)), min(count, len(runs)))
    return [np.concatenate([runs[run] for run in np.sort(chosen)]) for chosen in dealt]
