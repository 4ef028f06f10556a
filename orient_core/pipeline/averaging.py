"""The functions of the stages that find the particle's diameter and its 2D classes."""

import numpy as np

from orient_core.average.classify import learn_classes, usual_count
from orient_core.data import MIN_K, Array
from orient_core.errors import InputError
from orient_core.imaging.diameter import SMALLEST_DIAMETER_PIXELS, estimate_diameter, mean_image
from orient_core.pipeline.inputs import Inputs
from orient_core.pipeline.result import MeanImage
from orient_core.pipeline.stage import Products, Work
from orient_core.refine.hints import Hints
from orient_core.runtime.streams import stream
from orient_core.settings.specs import AUTO

# In boxes. A particle that reaches into the corners is still worth trying.
_LARGEST_DIAMETER = 1.5


def find_diameter(work: Work) -> Products:
    stack = work.given["stack"]
    asked = work.settings.diameter
    unit = stack.diameter_unit
    seen = estimate_diameter(stack)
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
    return {
        "hints": Hints(pixels, None if asked == AUTO else seen),
        "diameter": pixels * unit if asked == AUTO else asked,
        "mean_image": MeanImage(mean_image(stack), stack.box * unit, bool(stack.pixel_size)),
    }


def make_averages(work: Work) -> Products:
    stack = work.given["stack"]
    asked = work.settings.averages
    count = usual_count(stack) if asked == AUTO else int(asked)
    if count > len(stack):
        raise InputError(f"averages is {count}, but there are only {len(stack)} images: ask for fewer.")
    if not count:
        return {}
    rng = stream(work.settings.seed, "average")
    diameter = work.given["hints"].diameter
    show = (lambda own: work.show(averages=own)) if work.watched else None
    classifier = learn_classes(stack, count, diameter, rng, work.tick, show)
    return {"classifier": classifier, "averages": classifier.averages}


def select_images(work: Work) -> Products:
    """From here on the run has only the images of the classes that the user chose."""
    if "averages" not in work.given:
        raise InputError(
            "keep_averages chooses among 2D classes, but these images got none, as they are few or are "
            "averages already: set averages to a number."
        )
    averages = work.given["averages"].keeping(work.settings.keep_averages)
    rows = np.flatnonzero(averages.kept[averages.classes - 1])
    if len(rows) < MIN_K:
        raise InputError(f"The 2D classes in keep_averages hold {len(rows)} images: keep at least {MIN_K}.")
    given = Inputs(
        work.given.get("truth"), work.given["stack"], truth_classes=work.given.get("truth_classes")
    )
    some = given.take(rows)
    chosen = {"stack": some.stack, "truth": some.truth, "truth_classes": some.truth_classes}
    note = f"The run uses the {len(rows):,} images of the chosen 2D classes, of {len(averages.classes):,}."
    return chosen | {"averages": averages, "selected": rows, "notes": (note,) * ("whole" not in work.given)}


def start_classes(work: Work) -> Array:
    """(N,) the 2D classes to start from. One molecule of a mixture may have less detail than another."""
    kept: Array = work.given["averages"].kept
    widened = work.settings.classes > 1 and "selected" not in work.given
    return work.given["classifier"].molecular if widened else kept


def hints_for(work: Work) -> Hints:
    """All that refinement is told of the run's images."""
    hints: Hints = work.given["hints"]
    if "classifier" not in work.given:
        return hints
    averages = work.given["averages"]
    hints = work.given["classifier"].hints(hints, averages.matches, start_classes(work))
    return hints.take(work.given.get("selected", slice(None)))
