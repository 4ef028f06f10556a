"""The functions of the stages that only a large refined run has.

Until the rest is placed, the run's stack, truth and poses are those of its sample.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from orient_core.average import Averages
from orient_core.average.matching import no_matches
from orient_core.data import SAMPLE_K, Array, Images, Stack
from orient_core.errors import Stopped
from orient_core.geometry.scoring import Truth
from orient_core.io.source import sample_rows
from orient_core.pipeline.averaging import hints_for, start_classes
from orient_core.pipeline.inputs import Inputs, read_own_data, simulate_images
from orient_core.pipeline.stage import Products, Work
from orient_core.refine.hints import Hints
from orient_core.refine.large_sets import Extension
from orient_core.refine.outcome import gather_poses, sort_images
from orient_core.runtime.control import Tick, part
from orient_core.runtime.streams import stream


def simulate_sample(work: Work) -> Products:
    maps = work.given
    first = part(work.tick, 0, 0.5)
    whole = simulate_images(
        maps["density"], work.settings, work.settings.count, first, maps["second"], streamed=True
    )
    return _hold(whole, np.arange(SAMPLE_K), part(work.tick, 0.5, 1))


def read_sample(work: Work) -> Products:
    whole = read_own_data(work.settings, part(work.tick, 0, 0.9), streamed=True)
    return _hold(
        whole,
        sample_rows(len(whole.stack or ()), stream(work.settings.seed, "sample")),
        part(work.tick, 0.9, 1),
    )


def _hold(whole: Inputs, rows: Array, tick: Tick) -> Products:
    found = dict(vars(whole.held(rows, tick)))
    count = len(whole.stack or ())
    # Blank and repeated images may leave a set that is small after all.
    if len(rows) == count:
        return found
    note = (
        f"The lines and the search use {len(rows):,} of the {count:,} images. "
        "The rest are placed against the map."
    )
    return found | {"whole": (whole, rows), "notes": (*whole.notes, note)}


def place_rest(work: Work) -> Products:
    """A run that is stopped here keeps the images that it has placed."""
    if "whole" not in work.given:
        return {}
    (whole, sample) = work.given["whole"]
    driver = work.given["driver"]
    rng = stream(work.settings.seed, "extend")
    began = driver.control.clock()
    assigner = _Assigner(work, whole.stack, sample, rng)
    sample = sample[work.given.get("selected", slice(None))]
    extension = Extension(whole.stack, sample, work.given["stack"], work.given["solutions"], rng)
    stopped = True
    with suppress(Stopped):
        extension.run(hints_for(work), assigner.describe, work.tick)
        stopped = False
    rows, solutions = extension.gather()
    poses = gather_poses(solutions)
    placed = whole if len(rows) == len(whole.stack) else whole.take(rows)
    symmetry = solutions[0].grounds.symmetry
    truth = placed.truth is not None and Truth(
        placed.truth, placed.truth_classes, work.given.get("truth_groups", ())
    )
    fit = truth and truth.register(poses.rotations, symmetry)
    last = driver.trace[-1]
    seconds = last.seconds + driver.control.clock() - began
    point = replace(last, iteration=last.iteration + 1, seconds=seconds, mse=fit.mse if fit else None)
    share = f"{len(rows):,} of the {len(whole.stack):,} images"
    note = (
        f"The run was stopped when {share} had a pose." if stopped else f"The chosen 2D classes hold {share}."
    )
    return {
        **poses._asdict(),
        **{name: getattr(placed, name) for name in ("stack", "truth", "truth_classes")},
        "averages": assigner.averages(),
        "solutions": solutions,
        "sorting": sort_images(solutions),
        "symmetry": symmetry,
        "sample": np.searchsorted(rows, sample),
        "trace": (*driver.trace, point),
        "frames": (*driver.frames, replace(driver.frames[-1], iteration=point.iteration)),
        "notes": (note,) * (placed is not whole),
    }


class _Assigner:
    """Gives each image that is read from disk its 2D class."""

    def __init__(self, work: Work, whole: Stack, sample: Array, rng: np.random.Generator) -> None:
        self._given = work.given
        self._whole = whole
        self._rng = rng
        self._matches = no_matches(len(whole))
        self._known = np.isin(np.arange(len(whole)), sample)
        if "averages" in work.given:
            self._matches.put(sample, work.given["averages"].matches)
            self._kept = start_classes(work)

    def describe(self, images: Images, rows: Array, tick: Tick) -> tuple[Hints, Array]:
        """The guide to the images at `rows`, and which of them are to be placed."""
        hints = self._given["hints"]
        wanted = np.ones(len(rows), bool)
        if "classifier" not in self._given:
            return hints, wanted
        classifier = self._given["classifier"]
        kept = self._kept
        found = classifier.assign(images, self._whole.take(rows), self._rng, tick)
        fresh = ~self._known[rows]
        self._matches.put(rows[fresh], found[fresh])
        self._known[rows] = True
        own = self._matches[rows]
        return classifier.hints(hints, own, kept), kept[own.classes] if "selected" in self._given else wanted

    def averages(self) -> Averages | None:
        if "averages" not in self._given:
            return None
        rows = np.flatnonzero(self._known)
        own = self._matches[rows]
        stack = self._whole.take(rows)
        learnt: Averages = self._given["averages"]
        return replace(learnt, classes=own.classes + 1, angles=own.angles, shifts=own.shifts, stack=stack)
