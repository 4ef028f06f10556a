"""The functions of the stages that find the particle's diameter and its 2D classes."""

from dataclasses import replace

import numpy as np

from orient_core.average.classify import learn_classes, usual_count
from orient_core.average.screening import find_junk_averages
from orient_core.data import Array, Stack
from orient_core.errors import InputError
from orient_core.imaging.diameter import SMALLEST_DIAMETER_PIXELS, estimate_diameter
from orient_core.io.weights import are_averages
from orient_core.limits import MIN_K
from orient_core.particles import Particles
from orient_core.pipeline.products import Classes2D, Inputs, Size
from orient_core.pipeline.stage import Work
from orient_core.prepare.images import Preparation
from orient_core.refine.hints import Hints
from orient_core.refine.refinement import FEWEST_IMAGES
from orient_core.runtime.control import Tick
from orient_core.runtime.streams import stream
from orient_core.settings.specs import AUTO

# In boxes. A particle that reaches into the corners is still worth trying.
_LARGEST_DIAMETER = 1.5


def find_diameter(work: Work) -> Size:
    stack = work[Inputs].images
    asked = work.settings.diameter
    unit = stack.diameter_unit
    junk = _junk_averages(stack) if work.settings.classes == 1 else None
    seen = estimate_diameter(stack if junk is None else stack.take(np.flatnonzero(~junk)))
    pixels = seen if asked == AUTO else float(asked) / unit
    word = "Å" if stack.pixel_size else "pixels"
    if pixels > _LARGEST_DIAMETER * stack.span:
        raise InputError(
            f"diameter is {asked:g} {word}, but the images are only {stack.span * unit:.0f} {word} wide: "
            "give a smaller one, or auto."
        )
    if asked != AUTO and pixels < SMALLEST_DIAMETER_PIXELS / 2:
        raise InputError(
            f"diameter is {asked:g} {word}, which is too small for images that are "
            f"{stack.span * unit:.0f} {word} wide: give a larger one, or auto."
        )
    if asked == AUTO:
        return Size(Hints(pixels, set_aside=junk), pixels * unit, Preparation.of(stack))
    return Size(Hints(pixels, seen, set_aside=junk), float(asked), Preparation.of(stack))


def _junk_averages(stack: Stack) -> Array | None:
    """None unless the images are class averages, of which enough are left to refine."""
    if not (stack.metadata and are_averages(stack.metadata)):
        return None
    junk = find_junk_averages(stack.images, Hints(estimate_diameter(stack)).window())
    return junk if np.sum(~junk) >= FEWEST_IMAGES else None


def make_averages(work: Work) -> Classes2D | None:
    stack = work[Inputs].images
    asked = work.settings.averages
    count = usual_count(stack) if asked == AUTO else int(asked)
    if count > len(stack):
        raise InputError(f"averages is {count}, but there are only {len(stack)} images: ask for fewer.")
    if not count:
        return None
    rng = stream(work.settings.seed, "average")
    show = (lambda classifier, matches: work.show(Classes2D(classifier, matches))) if work.live else None
    return Classes2D(*learn_classes(stack, count, work[Size].hints.diameter, rng, work.tick, show))


def choose_classes(work: Work) -> Classes2D:
    if (found := work.find(Classes2D)) is None:
        raise InputError(
            "keep_averages chooses among 2D classes, but these images got none, as they are few or are "
            "averages already: set averages to a number."
        )
    assert isinstance(work.settings.keep_averages, tuple)
    return replace(found, classifier=found.classifier.keeping(work.settings.keep_averages))


def select_images(work: Work) -> Inputs:
    """From here on the run has only the images of the classes that the user chose."""
    given = replace(work[Inputs], table=classified_table(work))
    classes = work[Classes2D]
    chosen = classes.classifier.kept[classes.matches.classes]
    if chosen.sum() < MIN_K:
        raise InputError(
            f"The 2D classes in keep_averages hold {chosen.sum()} images: keep at least {MIN_K}."
        )
    note = f"The run uses the {chosen.sum():,} images of the chosen 2D classes, of {len(chosen):,}."
    return replace(
        given.take(np.flatnonzero(chosen)),
        left_out=None if chosen.all() else given.table.take(np.flatnonzero(~chosen)),
        classified=given.stack,
        notes=() if given.whole else (note,),
    )


def classified_table(work: Work) -> Particles:
    """The run's particles with their 2D classes, if it has any."""
    table = work[Inputs].table
    classes = work.find(Classes2D)
    return table.with_matches(classes.matches) if classes and not table.matches else table


def hints_for(work: Work) -> Hints:
    """All that refinement is told of the run's images."""
    hints = work[Size].hints
    classes = work.find(Classes2D)
    matches = classified_table(work).matches
    if not (classes and matches):
        return hints
    stack = work[Inputs].images
    mixture = work.settings.classes > 1
    known: dict[float, Hints] = {}

    def sort_again(diameter: float, tick: Tick) -> Hints:
        if diameter not in known:
            rng = stream(work.settings.seed, "average")
            classifier, found = learn_classes(stack, len(classes.classifier.kept), diameter, rng, tick)
            known[diameter] = classifier.hints(hints, found, mixture)
        return known[diameter]

    first = classes.classifier.hints(hints, matches, mixture)
    return first if classes.classifier.chosen else replace(first, sort_again=sort_again)
