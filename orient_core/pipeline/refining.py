"""The functions of the stages that only a refined run has."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from orient_core.data import MIN_K
from orient_core.diagnose import Evidence, compare_halves
from orient_core.diagnose.diagnosis import diagnose_class, diagnose_classes
from orient_core.pipeline.averaging import guide_for
from orient_core.pipeline.result import MapClass
from orient_core.pipeline.stage import Products, Work
from orient_core.refine.outcome import Refined
from orient_core.refine.reference import REFERENCE_CYCLES
from orient_core.refine.sorting import FEWEST_IMAGES, refine_stack
from orient_core.runtime.control import part
from orient_core.runtime.streams import stream
from orient_core.solvers.driver import StopReason
from orient_core.solvers.interface import Iterate
from orient_core.volume.reconstruction import reconstruct

# Refinement ends by itself long before this.
_MOST_ROUNDS = 1000
# A mask spreads what the halves share through a reference by a shell or two. They must agree past that.
_PAST_REFERENCE = 1.5


def place_images(work: Work) -> Products:
    settings = work.settings
    stack, driver, start = (work.given[name] for name in ("stack", "driver", "rotations"))
    refined: Refined | None = None

    def rounds() -> Iterator[Iterate]:
        nonlocal refined
        choices = settings.symmetry, settings.classes, work.given.get("reference"), guide_for(work)
        refined = yield from refine_stack(stack, start, stream(settings.seed, "refine"), work.tick, *choices)

    driver.drive("refine", rounds(), start, _MOST_ROUNDS, 0.0)
    poses = {"rotations": driver.latest.rotations, "shifts": driver.latest.shifts}
    if refined is None:
        return poses | {
            "notes": (f"The poses were not refined: that needs at least {FEWEST_IMAGES} images.",)
        }
    ending = StopReason.CONVERGED if refined.converged else StopReason.MAX_ITERATIONS
    found = {"refined": refined, "sorting": refined.sorting, "symmetry": refined.supports[0].symmetry}
    if not work.given["guide"].given and refined.solutions[0].diameter:
        found["diameter"] = refined.solutions[0].diameter * stack.diameter_unit
    note = (
        f"The map is on RELION's axes for {found['symmetry']}, "
        "so in the reference's frame only if that is too."
    )
    moved = "reference" in work.given and found["symmetry"] != "C1"
    return poses | found | {"ending": ending, "notes": (note,) * moved}


def make_maps(work: Work) -> Products:
    stack, refined = work.given["stack"], work.given.get("refined")
    make = partial(reconstruct, stack, work.given["rotations"], work.given["shifts"])
    note = "The map is bright, but the particles are dark in the files that poses.star names."
    notes = (note,) * stack.inverted
    if refined is None:
        return {"reconstruction": make(work.tick), "notes": notes}
    maps, sorting, count = [], refined.sorting, len(refined.supports)
    for number, support in enumerate(refined.supports, 1):
        own = sorting.classes == number
        # A run that kept nothing still shows the map that it failed with.
        halves = sorting.halves * (own if number > 1 or own.sum() >= MIN_K else sorting.nearest == number)
        found = None
        if np.count_nonzero(halves) >= MIN_K:
            independent = None if support.agreement is None else refined.independent
            tick = part(work.tick, (number - 1) / count, number / count)
            found = make(tick, symmetry=support.symmetry, halves=halves, independent=independent)
        maps.append(found and (found if number == 1 else replace(found, halves=None)))
    return {"reconstruction": maps[0], "maps": maps, "notes": notes}


def judge(work: Work, evidence: Evidence) -> Products:
    refined, stack, classes = work.given["refined"], work.given["stack"], []
    shared = (
        _PAST_REFERENCE * REFERENCE_CYCLES * stack.box / work.given["guide"].window()
        if work.settings.reference
        else 0
    )
    for number, (support, found) in enumerate(zip(refined.supports, work.given["maps"], strict=True), 1):
        beyond = found is None or found.cycles > shared
        diagnosis = diagnose_class(evidence, refined, number, beyond, work.settings, work.tick)
        if found and found.halves and diagnosis.trust != "failed":
            directional = compare_halves(*found.halves)
            diagnosis = replace(diagnosis, cfar=directional.cfar, even_cfar=directional.even_cfar)
        classes.append(MapClass(float(np.mean(refined.sorting.classes == number)), support, found, diagnosis))
    return {"classes": tuple(classes), "diagnosis": diagnose_classes([each.diagnosis for each in classes])}
