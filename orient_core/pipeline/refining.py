"""The functions of the stages that only a refined run has."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from orient_core.average.learning import typical_transfer
from orient_core.average.shapes import MAP_SIZE, measure_intricacy
from orient_core.data import DensityMap, Stack, even_sample
from orient_core.diagnose import Evidence, compare_halves
from orient_core.diagnose.causes import Circumstances
from orient_core.diagnose.runs import diagnose_class, diagnose_classes
from orient_core.geometry.resampling import resize
from orient_core.imaging.diameter import density_apart
from orient_core.imaging.particle import measure_particle
from orient_core.io.weights import are_averages
from orient_core.limits import MIN_K
from orient_core.model import ClassMap, Model
from orient_core.pipeline.averaging import hints_for
from orient_core.pipeline.products import (
    Classes2D,
    Halves,
    Inputs,
    Mapped,
    Posed,
    Reference,
    Size,
    Steps,
    Trace,
    Verdict,
)
from orient_core.pipeline.stage import Work
from orient_core.prepare.centring import is_crowded
from orient_core.prepare.copies import find_originals
from orient_core.refine.hints import Hints
from orient_core.refine.outcome import Grounds, RefinedClass, gather_poses, sort_images
from orient_core.refine.reference import REFERENCE_CYCLES
from orient_core.refine.refinement import FEWEST_IMAGES, deal_halves, refine_stack
from orient_core.runtime.control import Tick, part
from orient_core.runtime.streams import stream
from orient_core.solvers.driver import StopReason
from orient_core.solvers.interface import Iterate
from orient_core.volume.maps import predict_images
from orient_core.volume.reconstruction import Reconstruction, reconstruct

# Refinement ends by itself long before this.
_MOST_ROUNDS = 1000
_JUDGED_SIZE = 48
_JUDGED_IMAGES = 192
_JUDGED_VIEWS = 16


def find_copies(work: Work) -> Halves | None:
    return keep_together((work[Inputs].whole or work[Inputs]).images, work.settings.seed, work.tick)


def keep_together(stack: Stack, seed: int, tick: Tick) -> Halves | None:
    """None if no image is a copy of another."""
    rows = np.arange(len(stack))
    originals = find_originals(stack, tick)
    if not (count := np.sum(originals != rows)):
        return None
    assert stack.ids is not None
    halves = deal_halves(stack, rows, stream(seed, "halves"))[originals]
    note = f"{count:,} of the images repeated another, as overlapping picks do. Copies share a half set."
    return Halves(stack.ids, halves, notes=(note,))


def refine_poses(work: Work) -> Posed:
    settings = work.settings
    halves = work.find(Halves)
    stack = halves.deal(work[Inputs].images) if halves else work[Inputs].images
    driver = work[Trace].driver
    table = work[Posed].table
    start = driver.latest.rotations
    reference = work.find(Reference)
    refined: list[RefinedClass] = []
    steps: list[str] = []

    def say(step: str) -> None:
        steps.append(step)
        work.show(Steps(tuple(steps)))

    def rounds() -> Iterator[Iterate]:
        found = yield from refine_stack(
            stack,
            start,
            stream(settings.seed, "refine"),
            work.tick,
            symmetry=settings.symmetry,
            classes=settings.classes,
            reference=reference.density if reference else None,
            hints=hints_for(work),
            say=say,
            watched=work.watched,
        )
        refined.extend(found)

    driver.drive("refine", rounds(), start, _MOST_ROUNDS, 0.0)
    table = replace(table, rotations=driver.latest.rotations, shifts=driver.latest.shifts)
    if not refined:
        return Posed(
            table, notes=(f"The poses were not refined: that needs at least {FEWEST_IMAGES} images.",)
        )
    symmetry = refined[0].grounds.symmetry
    note = f"The map is on RELION's axes for {symmetry}, so in the reference's frame only if that is too."
    return Posed(
        table.with_sorting(sort_images(refined)),
        tuple(refined),
        None if work[Size].hints.given else refined[0].diameter * stack.diameter_unit,
        notes=(note,) if reference and symmetry != "C1" else (),
        ending=StopReason.CONVERGED if all(each.converged for each in refined) else StopReason.MAX_ITERATIONS,
    )


def make_maps(work: Work) -> Mapped:
    stack = work[Inputs].images
    table = work[Posed].table
    refined = work[Posed].refined
    assert table.rotations is not None
    make = partial(reconstruct, stack, table.rotations, table.shifts)
    maps = [] if refined else [ClassMap(Grounds(), make(work.tick), 0.0)]
    for number, each in enumerate(refined, 1):
        assert table.sorting is not None
        own = table.sorting.classes == number
        # A run that kept nothing still shows the map that it failed with.
        halves = table.sorting.halves * (
            own if number > 1 or own.sum() >= MIN_K else table.sorting.nearest == number
        )
        found = None
        if np.count_nonzero(halves) >= MIN_K:
            tick = part(work.tick, (number - 1) / len(refined), number / len(refined))
            apart = gather_poses(refined, independent=True) if each.independent else None
            found = make(tick, symmetry=each.grounds.symmetry, halves=halves, independent=apart)
            found = replace(found, shared_cycles=each.grounds.shared_cycles)
        maps.append(ClassMap(each.grounds, found, each.diameter).with_masked_fsc(stack.box))
    classes = work.find(Classes2D)
    model = Model(work[Size].preparation, classes.classifier if classes else None).with_maps(
        tuple(maps), table
    )
    note = "The map is bright, but the particles are dark in the files that poses.star names."
    return Mapped(model, replace(work[Inputs], table=table), notes=(note,) if stack.inverted else ())


def judge(work: Work, evidence: Evidence) -> Verdict:
    table = work[Mapped].inputs.table
    sorting = table.sorting
    assert sorting is not None and table.metadata is not None
    classes = []
    for number, each in enumerate(work[Mapped].model.maps, 1):
        found = each.reconstruction
        diagnosis = diagnose_class(
            evidence,
            sorting,
            number,
            each.grounds,
            _measure(work, found, each.diameter, number) if found else {},
            compare_halves(*found.halves) if found and found.halves else None,
            _circumstances(work, number, each.diameter),
            work.settings,
            work.tick,
            table.metadata.take,
        )
        classes.append(diagnosis)
    return Verdict(diagnose_classes(classes), tuple(classes))


def _measure(work: Work, found: Reconstruction, diameter: float, number: int) -> dict[str, float]:
    """The scores of a class's map."""
    hints = work[Size].hints
    box = work[Inputs].images.box
    # A diameter that the user gave may have room for a neighbour. One that was measured leaves it out.
    seen = hints.seen if hints.seen and work.settings.classes == 1 else diameter or box
    size = min(len(found.density.data), _JUDGED_SIZE)
    scores = {"apart": density_apart(resize(found.density.data, size), seen * size / box)}
    intricacy = _intricacy(work, found.halves, diameter, number) if found.halves and diameter else None
    if intricacy is not None:
        scores["intricacy"] = intricacy
    # Halves that agree on all the detail that the images hold have nothing finer to show.
    if found.shared_cycles and found.cycles < len(found.half_fsc.values):
        scores["past_join"] = found.cycles / found.shared_cycles
    if work.settings.reference:
        # A mask spreads what the halves share by a shell or two, which the test's level allows for.
        scores["past_reference"] = found.cycles / (REFERENCE_CYCLES * box / hints.window())
    return scores


def _intricacy(work: Work, halves: Sequence[DensityMap], diameter: float, number: int) -> float | None:
    """In the views of the images that fit best."""
    stack = work[Inputs].images
    table = work[Posed].table
    assert table.sorting is not None and table.rotations is not None
    rows = np.flatnonzero(table.sorting.nearest == number)
    best = rows[np.argsort(-table.sorting.fit[rows])[: len(rows) // 2 + 1]]
    shown = even_sample(np.sort(best), _JUDGED_VIEWS)
    views = np.array([predict_images(half, stack, shown, table.rotations, None) for half in halves])
    window = Hints(diameter).window()
    is_restored = bool(stack.metadata and are_averages(stack.metadata))
    return measure_intricacy(
        views, window, typical_transfer(stack, window, MAP_SIZE), is_restored=is_restored
    )


def _circumstances(work: Work, number: int, diameter: float) -> Circumstances:
    stack = work[Inputs].images
    sorting = work[Mapped].inputs.table.sorting
    assert sorting is not None
    hints = hints_for(work)
    own = sorting.nearest == number
    odds = sorting.fit[sorting.classes == number]
    set_aside = 1 - len(odds) / max(own.sum(), 1)
    some = stack.images[even_sample(np.arange(len(stack)), _JUDGED_IMAGES)]
    return Circumstances(
        images=int(own.sum()),
        junk=max(set_aside, 0 if hints.plain_junk is None else hints.plain_junk.mean()),
        averages=0 if hints.pictures is None else len(hints.pictures),
        diameter=stack.diameter_unit * diameter,
        seen_diameter=stack.diameter_unit * (hints.seen or hints.diameter),
        crowded=is_crowded(some, measure_particle(some)),
        gain=float(np.median(odds)) if len(odds) else 0.0,
    )
