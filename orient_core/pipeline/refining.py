"""The functions of the stages that only a refined run has."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from orient_core.data import MIN_K
from orient_core.diagnose import Evidence, compare_halves
from orient_core.diagnose.causes import Circumstances
from orient_core.diagnose.diagnosis import diagnose_class, diagnose_classes
from orient_core.geometry.resampling import resize
from orient_core.imaging.diameter import density_apart
from orient_core.imaging.fsc import masked_correlation
from orient_core.imaging.particle import even_sample, measure_particle
from orient_core.pipeline.averaging import hints_for
from orient_core.pipeline.result import MapClass
from orient_core.pipeline.stage import Products, Work
from orient_core.prepare.centring import is_crowded
from orient_core.refine.outcome import RefinedClass, gather_poses, sort_images
from orient_core.refine.reference import REFERENCE_CYCLES
from orient_core.refine.refinement import FEWEST_IMAGES, refine_stack
from orient_core.runtime.control import part
from orient_core.runtime.streams import stream
from orient_core.solvers.driver import StopReason
from orient_core.solvers.interface import Iterate
from orient_core.volume.grid import ball
from orient_core.volume.reconstruction import Reconstruction, reconstruct

# Refinement ends by itself long before this.
_MOST_ROUNDS = 1000
# In diameters: the ball in which the masked FSC is taken.
_FSC_MASK = 1.4
_JUDGED_SIZE = 48
_JUDGED_IMAGES = 192


def place_images(work: Work) -> Products:
    settings = work.settings
    stack, driver, start = (work.given[name] for name in ("stack", "driver", "rotations"))
    solutions: list[RefinedClass] = []
    steps: list[str] = []

    def say(step: str) -> None:
        steps.append(step)
        work.show(steps=tuple(steps))

    def rounds() -> Iterator[Iterate]:
        choices = settings.symmetry, settings.classes, work.given.get("reference"), hints_for(work)
        rng = stream(settings.seed, "refine")
        solutions.extend((yield from refine_stack(stack, start, rng, work.tick, *choices, say, work.watched)))

    driver.drive("refine", rounds(), start, _MOST_ROUNDS, 0.0)
    poses = {"rotations": driver.latest.rotations, "shifts": driver.latest.shifts}
    if not solutions:
        return poses | {
            "notes": (f"The poses were not refined: that needs at least {FEWEST_IMAGES} images.",)
        }
    symmetry = solutions[0].grounds.symmetry
    found = {"solutions": solutions, "sorting": sort_images(solutions), "symmetry": symmetry}
    if not work.given["hints"].given and solutions[0].diameter:
        found["diameter"] = solutions[0].diameter * stack.diameter_unit
    ending = StopReason.CONVERGED if all(each.converged for each in solutions) else StopReason.MAX_ITERATIONS
    note = f"The map is on RELION's axes for {symmetry}, so in the reference's frame only if that is too."
    moved = "reference" in work.given and symmetry != "C1"
    return poses | found | {"ending": ending, "notes": (note,) * moved}


def make_maps(work: Work) -> Products:
    stack = work.given["stack"]
    solutions = work.given.get("solutions")
    make = partial(reconstruct, stack, work.given["rotations"], work.given["shifts"])
    note = "The map is bright, but the particles are dark in the files that poses.star names."
    notes = (note,) * stack.inverted
    if not solutions:
        return {"reconstruction": make(work.tick), "notes": notes}
    maps: list[Reconstruction | None] = []
    sorting = work.given["sorting"]
    apart = gather_poses(solutions, independent=True)
    for number, solution in enumerate(solutions, 1):
        own = sorting.classes == number
        # A run that kept nothing still shows the map that it failed with.
        halves = sorting.halves * (own if number > 1 or own.sum() >= MIN_K else sorting.nearest == number)
        if np.count_nonzero(halves) < MIN_K:
            maps.append(None)
            continue
        tick = part(work.tick, (number - 1) / len(solutions), number / len(solutions))
        grounds = solution.grounds
        found = make(
            tick, symmetry=grounds.symmetry, halves=halves, independent=solution.independent and apart
        )
        assert found.halves is not None
        mask = ball(len(found.density.data), _FSC_MASK * (solution.diameter or stack.box) / stack.box)
        masked = masked_correlation(found.halves[0].data, found.halves[1].data, mask)
        found = replace(found, shared_cycles=grounds.shared_cycles, masked_fsc=masked)
        maps.append(found if number == 1 else replace(found, halves=None))
    return {"reconstruction": maps[0], "maps": maps, "notes": notes}


def judge(work: Work, evidence: Evidence) -> Products:
    sorting = work.given["sorting"]
    classes = []
    for number, (solution, found) in enumerate(
        zip(work.given["solutions"], work.given["maps"], strict=True), 1
    ):
        measured = _measure(work, found, solution) if found else {}
        given = _circumstances(work, solution)
        grounds = solution.grounds
        halves = compare_halves(*found.halves) if found and found.halves else None
        diagnosis = diagnose_class(
            evidence, sorting, number, grounds, measured, halves, given, work.settings, work.tick
        )
        classes.append(MapClass(float(np.mean(sorting.classes == number)), grounds, found, diagnosis))
    return {"classes": tuple(classes), "diagnosis": diagnose_classes([each.diagnosis for each in classes])}


def _measure(work: Work, found: Reconstruction, solution: RefinedClass) -> dict[str, float]:
    """The scores of a map."""
    hints = work.given["hints"]
    box = work.given["stack"].box
    # A diameter that the user gave may have room for a neighbour. One that was measured leaves it out.
    seen = hints.seen if hints.seen and work.settings.classes == 1 else solution.diameter or box
    size = min(len(found.density.data), _JUDGED_SIZE)
    scores = {"apart": density_apart(resize(found.density.data, size), seen * size / box)}
    # Halves that agree on all the detail that the images hold have nothing finer to show.
    if found.shared_cycles and found.cycles < len(found.half_fsc.values):
        scores["past_join"] = found.cycles / found.shared_cycles
    if work.settings.reference:
        # A mask spreads what the halves share by a shell or two, which the test's level allows for.
        scores["past_reference"] = found.cycles / (REFERENCE_CYCLES * box / hints.window())
    return scores


def _circumstances(work: Work, solution: RefinedClass) -> Circumstances:
    stack = work.given["stack"]
    hints = hints_for(work)
    junk = max(
        float(np.mean(solution.members < 0.5)), 0 if hints.plain_junk is None else hints.plain_junk.mean()
    )
    some = stack.images[even_sample(np.arange(len(stack)), _JUDGED_IMAGES)]
    used, seen = (stack.diameter_unit * each for each in (solution.diameter, hints.seen or hints.diameter))
    averages = len(work.given.get("averages") or ())
    crowded = is_crowded(some, measure_particle(some))
    odds = solution.odds[solution.members >= 0.5]
    gain = float(np.median(odds)) if len(odds) else 0.0
    return Circumstances(len(solution.rows), junk, averages, used, seen, crowded, gain)
