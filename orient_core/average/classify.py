"""The schedule of 2D classification."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from orient_core.average.averages import Averages
from orient_core.average.classifier import Classifier, Matcher
from orient_core.average.learning import Learner
from orient_core.average.matches import Matches, no_matches
from orient_core.average.pictures import finish_averages, sum_halves
from orient_core.average.ranking import choose_classes, measure_detail
from orient_core.data import Array, Stack
from orient_core.imaging.diameter import estimate_diameter
from orient_core.imaging.fourier import shrink
from orient_core.limits import MOST_AVERAGES
from orient_core.prepare.background import find_background
from orient_core.prepare.images import working_box
from orient_core.runtime.arguments import as_instance, as_integer
from orient_core.runtime.control import Tick, no_tick, part
from orient_core.runtime.parallel import serial_blas

# Pixels across the window, and rounds. Coarse rounds are cheap, and have few wrong optima.
_SCHEDULE = ((16, 6), (20, 12), (28, 3))
_WINDOW_PER_DIAMETER = 1.2
# Classes that start alike stay alike, so a few start, and the others are split from them.
_FIRST_CLASSES = 4
# The first rounds find the shifts under a prior of this many boxes. The last let the classes settle.
_FIRST_ROUNDS = 2
_FIRST_SHIFT_SPREAD = 0.06
_SETTLING_ROUNDS = 3
# Unasked, a class gets about this many images, and a set needs the fewest for classes to mean anything.
_IMAGES_PER_CLASS = 55
FEWEST_CLASSIFIED = 200
_USUAL_CLASSES = (8, 48)
_FEWEST_MEMBERS = 15
_SHOWN_EVERY = 3


def usual_count(stack: Stack) -> int:
    """The number of classes that `auto` stands for. Few images get none, nor do images that are averages."""
    if len(stack) < FEWEST_CLASSIFIED or not find_background(stack.images).noisy:
        return 0
    # The kernel takes eight classes at a time.
    return int(np.clip(8 * round(len(stack) / _IMAGES_PER_CLASS / 8), *_USUAL_CLASSES))


def classify_images(
    stack: Stack, count: int, diameter: float | None = None, seed: int = 0, tick: Tick = no_tick
) -> Averages:
    """Sort images into 2D classes, and average each.

    Args:
        stack: K prepared images, such as `result.stack`.
        count: The number of classes.
        diameter: The particle's longest axis in pixels; from the mean image by default.
        seed: The same seed gives the same classes.
        tick: Called with the fraction done.

    Returns:
        The averages, the best first, and each image's class.

    Raises:
        InputError: `stack` is not a `Stack`, or `count` is out of range.
    """
    count = as_integer(count, "count", 1, min(len(as_instance(stack, "stack", Stack)), MOST_AVERAGES))
    rng = np.random.default_rng(seed)
    classifier, matches = learn_classes(stack, count, diameter or estimate_diameter(stack), rng, tick)
    return classifier.averages(matches, stack)


@serial_blas()
def learn_classes(
    stack: Stack,
    count: int,
    diameter: float,
    rng: np.random.Generator,
    tick: Tick,
    show: Callable[[Classifier, Matches], None] | None = None,
) -> tuple[Classifier, Matches]:
    """The classes, and each image's match with them. `show` gets both every few rounds."""
    # Files may be sorted by view or defocus, but each fold must see all.
    rows = rng.permutation(len(stack))
    matches = no_matches(len(rows))
    matches.classes[:] = rng.integers(min(count, _FIRST_CLASSES), size=len(rows))
    matches.angles[:] = rng.uniform(0, 2 * np.pi, len(rows))
    window = max(round(_WINDOW_PER_DIAMETER * diameter), _SCHEDULE[0][0])
    sizes = [min(size, window) for size, rounds in _SCHEDULE for _ in range(rounds)]
    costs = np.cumsum([0, *np.square(sizes)]) / np.sum(np.square(sizes))
    learner = Learner(stack, rows, matches, count, window, sizes[0], rng)
    for done, size in enumerate(sizes, 1):
        if size != learner.size:
            learner = Learner(stack, rows, matches, count, window, size, rng)
        spread = _FIRST_SHIFT_SPREAD * stack.box if done <= _FIRST_ROUNDS else None
        learner.step(spread, done < len(sizes), part(tick, costs[done - 1], costs[done]))
        if show and done % _SHOWN_EVERY == 0 and done < len(sizes):
            show(*_gather(learner, stack, rows, diameter))
        if _FIRST_ROUNDS <= done <= len(sizes) - _SETTLING_ROUNDS:
            learner.reseed(np.sqrt(measure_detail(learner.signal())))
    return _gather(learner, stack, rows, diameter)


def _gather(learner: Learner, stack: Stack, rows: Array, diameter: float) -> tuple[Classifier, Matches]:
    found = learner.matches
    templates = learner.templates()
    halves = sum_halves(stack.images, rows, found, learner.count)
    detail = measure_detail(learner.signal())
    kept, molecular = choose_classes(
        learner.signal(), learner.intricate_signal(), halves, learner.sizes(), diameter
    )
    order = np.lexsort((-detail, ~kept))
    found = replace(found, classes=np.argsort(order)[found.classes])[np.argsort(rows)]
    pictures, images = finish_averages(halves[:, order], stack, found.classes, learner.window)
    # The average of a few images fits each by its own noise, so it may not speak against the map.
    pictures[(learner.sizes() < _FEWEST_MEMBERS)[order] & ~kept[order]] = 0
    # Only a simulation has wider images, and they would make a saved run huge.
    images = shrink(images, working_box(stack.box))
    pixel_size = stack.pixel_size and stack.pixel_size * stack.box / images.shape[-1]
    templates = replace(templates, coefficients=templates.coefficients[order])
    matcher = Matcher(templates, learner.window, learner.unit, learner.transfer, pictures, molecular[order])
    return Classifier(images, detail[order], kept[order], pixel_size, matcher), found
