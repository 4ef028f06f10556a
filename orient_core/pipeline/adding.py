"""The stages that add particles to a finished model: the rest of a large set, or new ones to a saved run."""

import time
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from orient_core.analysis import Result
from orient_core.data import Stack
from orient_core.diagnose import Diagnosis, compare_halves
from orient_core.diagnose.advice import HAND_OVER
from orient_core.diagnose.runs import diagnose_classes
from orient_core.diagnose.survey import TILT_COLUMN, Survey
from orient_core.errors import InputError, Stopped
from orient_core.geometry.symmetry import point_group
from orient_core.io.names import split_image_name
from orient_core.io.opening import label
from orient_core.io.source import sample_rows
from orient_core.io.stacks import ImageFiles
from orient_core.limits import MAX_REFINED_K
from orient_core.model import ClassMap, Model
from orient_core.model.growing import Place, grow
from orient_core.model.strangers import Gate
from orient_core.particles import DataSet, Particles
from orient_core.pipeline.inputs import left_out_of
from orient_core.pipeline.products import Added, Halves, Inputs, Mapped, NewImages, SavedRun, Trace, Verdict
from orient_core.pipeline.refining import keep_together
from orient_core.pipeline.stage import Work
from orient_core.pipeline.truth import read_truth
from orient_core.prepare.copies import find_earlier
from orient_core.prepare.load import choose_images, load_like
from orient_core.refine.refinement import deal_halves
from orient_core.runtime.arguments import as_path
from orient_core.runtime.control import Tick, part
from orient_core.runtime.streams import stream
from orient_core.settings import MAX_CLASSES, PREVIEWS
from orient_core.solvers.driver import StopReason
from orient_core.storage.saved_run import load_run

_MISFIT = (
    "The new particles do not fit the saved run's map: it explains {share:.0%} as much of them as of "
    "its own. They may show another molecule, have another pixel size, or be far fainter. "
    "{count:,} were set aside."
)


def place_rest(work: Work) -> Mapped:
    """A run that is stopped here keeps the images that it has placed."""
    mapped = work[Mapped]
    sample = mapped.inputs
    if (whole := sample.whole) is None or not mapped.model.can_place:
        return replace(mapped, notes=())
    clock = work[Trace].driver.control.clock
    began = clock()
    seen = np.concatenate([each.ids for each in (sample.table, sample.left_out) if each])
    rest = whole.images.take(np.flatnonzero(~np.isin(whole.table.ids, seen)))
    halves = work.find(Halves)
    rest = halves.deal(rest) if halves else rest
    model, placed, left_out, stopped = _grow(work, mapped.model, rest, Model.place)
    table = Particles.concat([replace(sample.table, sampled=np.ones(len(sample.table), bool)), *placed])
    rows = whole.table.rows_of(table.ids)
    if whole.table.truth is not None and whole.table.species is not None:
        table = table.with_truth(whole.table.truth[rows], whole.table.species[rows])
    model, table = _largest_first(model, table)
    inputs = replace(sample, table=table, stack=whole.images.take(rows), classified=None)
    if others := [each for each in (sample.left_out, *left_out) if each]:
        dropped = Particles.concat(others)
        classified = whole.images.take(whole.table.rows_of(np.union1d(table.ids, dropped.ids)))
        inputs = replace(inputs, left_out=dropped, classified=classified)
    share = f"{len(table):,} of the {len(whole.table):,} images"
    note = (
        f"The run was stopped when {share} had a pose." if stopped else f"The chosen 2D classes hold {share}."
    )
    notes = (note,) if len(table) < len(whole.table) else ()
    return Mapped(model, inputs, clock() - began, notes=notes, ending=StopReason.STOPPED if stopped else None)


def open_saved(work: Work) -> SavedRun:
    assert work.settings.onto
    saved = load_run(work.settings.onto)
    name = label(as_path(work.settings.onto))
    if not saved.classes:
        raise InputError(
            f"{name} has no finished map to place particles on: run its images with refine first."
        )
    if not all(each.can_place for each in saved.model.maps if each.reconstruction):
        raise InputError(f"{name} is from a release that saved too little of its maps: run its images again.")
    if all(each.diagnosis.trust == "failed" for each in saved.classes):
        raise InputError(
            f"The run in {name} failed, so its map can place nothing: run all the images together."
        )
    return SavedRun(saved)


def read_new(work: Work) -> NewImages:
    settings = work.settings
    saved = work[SavedRun].result
    old = saved.everyone.metadata
    assert saved.model.preparation is not None and old is not None
    marks = {name: saved.data.stacks.get(str(path), "") for name, path in old.stacks.items()}
    known = {(marks.get(stack, ""), index) for index, stack in map(split_image_name, old.image_names() or ())}
    files = ImageFiles(settings.data_files)
    rng = stream(settings.seed, "subset")
    chosen = choose_images(
        files,
        settings.k,
        left_out_of(settings, files.count),
        rng,
        True,
        settings.pixel_size,
        settings.optics,
        known,
    )
    if len(chosen.metadata) + len(old) > MAX_REFINED_K:
        raise InputError(
            f"A run holds at most {MAX_REFINED_K:,} images, and this one has {len(old):,}: lower K."
        )
    stack = load_like(chosen, saved.model.preparation, settings.contrast, part(work.tick, 0, 0.8))
    if halves := keep_together(stack, settings.seed, part(work.tick, 0.8, 0.9)):
        stack = replace(halves.deal(stack), notes=stack.notes + halves.notes)
    counts = zip(settings.data_files, (file.count for file in files.files), strict=True)
    data = saved.data.followed_by(DataSet.of(counts, stack.metadata.stacks.values()))
    stack = _beside_their_originals(stack, saved, data, rng, part(work.tick, 0.9, 1))
    assert stack.ids is not None
    return NewImages(data, replace(stack, ids=stack.ids + saved.data.count), notes=stack.notes)


def _beside_their_originals(
    stack: Stack, saved: Result, data: DataSet, rng: np.random.Generator, tick: Tick
) -> Stack:
    """A new image that repeats a saved one gets its half set, or their noise would pass for signal."""
    table = saved.table
    assert table is not None and table.metadata is not None and table.halves is not None
    earlier = find_earlier(stack, table.metadata, data.read, tick)
    if not (count := np.sum(earlier >= 0)):
        return stack
    halves = np.where(earlier >= 0, table.halves[earlier], deal_halves(stack, np.arange(len(stack)), rng))
    note = f"{count:,} of the new images repeat one of the saved run's. Copies share a half set."
    return replace(stack, halves=halves, notes=(*stack.notes, note))


def add_new(work: Work) -> Added:
    began = time.perf_counter()
    saved = work[SavedRun].result
    new = work[NewImages]
    assert saved.table is not None and saved.sorting is not None
    gate = Gate(lambda ids: new.data.locate(ids)[0])
    model = saved.model.weighed_as(
        new.stack, np.bincount(saved.sorting.classes, minlength=MAX_CLASSES + 1)[1:]
    )
    model, placed, left_out, stopped = _grow(work, model, new.stack, gate.place)
    if stopped and not placed:
        raise Stopped
    posed = np.concatenate([each.ids for each in (saved.table, *placed)])
    old = replace(saved.everyone, residuals=None, sampled=None)
    # The new rows come from one table, so that joining them first costs little.
    everyone = Particles.concat([old, Particles.concat([*placed, *left_out])])
    everyone = _with_stage_tilts(everyone, saved, work.settings.stage_tilt)
    has_pose = np.isin(everyone.ids, posed)
    table = everyone.take(np.flatnonzero(has_pose))
    if len(shown := sample_rows(len(table), stream(work.settings.seed, "sample"))) < len(table):
        table = replace(table, sampled=np.isin(np.arange(len(table)), shown))
    notes = [f"{len(table) - len(saved.table):,} new images were placed on the map of {len(saved.table):,}."]
    if dropped := sum(map(len, left_out)):
        notes.append(f"{dropped:,} more fall into 2D classes that were not chosen, and were left out.")
    if work.settings.truth:
        table, more = read_truth(work.settings.truth, table, new.data, saved.data.count)
        saved = replace(saved, truth_groups=())
        notes += more
    previews = {"noisy": new.stack.images[:PREVIEWS].copy()}
    inputs = Inputs(new.data, table, previews=previews)
    if not has_pose.all():
        inputs = replace(inputs, left_out=everyone.take(np.flatnonzero(~has_pose)))
    mapped = Mapped(model, inputs, time.perf_counter() - began)
    ending = StopReason.STOPPED if stopped else None
    return Added(saved, mapped, _judge_again(saved, model, table, gate), notes=tuple(notes), ending=ending)


def _grow(
    work: Work, model: Model, stack: Stack, place: Place
) -> tuple[Model, list[Particles], list[Particles], bool]:
    """The model with the images in it, those placed, those left out, and whether the user stopped it."""
    placed = []
    left_out = []
    stopped = True
    with suppress(Stopped):
        for growth in grow(
            model, stack, stream(work.settings.seed, "extend"), part(work.tick, 0, 0.95), place
        ):
            model = growth.model
            placed += [growth.placed] if growth.placed else []
            left_out.append(growth.left_out)
        stopped = False
    return model.solved(), placed, left_out, stopped


def _largest_first(model: Model, table: Particles) -> tuple[Model, Particles]:
    assert table.classes is not None and table.nearest is not None
    order = np.argsort(-np.bincount(table.classes, minlength=len(model.maps) + 1)[1:], kind="stable")
    numbers = np.append(0, np.argsort(order) + 1)
    table = replace(table, classes=numbers[table.classes], nearest=numbers[table.nearest])
    return model.with_maps(tuple(model.maps[index] for index in order), table), table


def _judge_again(saved: Result, model: Model, table: Particles, gate: Gate) -> Verdict:
    """Placing tests no map, so each keeps the trust that its search earned. The views are those of all."""
    classes = tuple(
        map(partial(with_views, table), range(1, len(model.maps) + 1), model.maps, saved.class_diagnoses)
    )
    diagnosis = diagnose_classes(classes)
    if gate.refused:
        reason = _MISFIT.format(share=gate.worst, count=len(gate.refused))
        diagnosis = replace(
            diagnosis, trust="doubtful", reason=reason, cause="mixture", cause_reason=reason, next_step=None
        )
    return Verdict(diagnosis, classes)


def with_views(
    table: Particles, number: int, own: ClassMap, before: Diagnosis, stage_tilt: float | None = None
) -> Diagnosis:
    """The diagnosis of a class, counted from 1, once more particles are in it."""
    assert table.rotations is not None and table.metadata is not None
    if own.reconstruction is None or own.reconstruction.halves is None or before.trust == "failed":
        return replace(before, next_step=None)
    symmetry = before.coverage.symmetry
    rows = np.flatnonzero(table.classes == number)
    survey = Survey(table.rotations, rows, symmetry, point_group(symmetry), table.metadata.take, stage_tilt)
    found = replace(before, next_step=HAND_OVER if before.trust == "reliable" else None)
    return found.with_survey(survey, compare_halves(*own.reconstruction.halves))


def _with_stage_tilts(everyone: Particles, saved: Result, new_tilt: float | None) -> Particles:
    """New particles are often taken at another tilt. Where both are known, each row states its own."""
    assert everyone.metadata is not None and saved.diagnosis is not None
    stage = saved.diagnosis.stage
    stated = everyone.metadata.values(TILT_COLUMN) if stage.source == "table" else None
    if new_tilt is None or (stated is None and stage.mixed):
        return everyone
    old = (stage.degrees or 0) if stated is None else stated
    tilts = np.where(everyone.ids < saved.data.count, old, new_tilt)
    table = everyone.metadata.table.updated({TILT_COLUMN: tilts.astype(float)})
    return replace(everyone, metadata=replace(everyone.metadata, table=table))
