"""The functions of the stages that only a large refined run has.

Until the rest is placed, the run's stack, truth and poses are those of its sample.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from orient_core.data import SAMPLE_K, Array
from orient_core.errors import Stopped
from orient_core.geometry.scoring import Truth
from orient_core.io.source import sample_rows
from orient_core.pipeline.inputs import Inputs, read_own_data, simulate_images
from orient_core.pipeline.stage import Products, Work
from orient_core.refine.extension import Extension
from orient_core.runtime.control import Tick, part
from orient_core.runtime.streams import stream


def simulate_sample(work: Work) -> Products:
    maps, first = work.given, part(work.tick, 0, 0.5)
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
    found, count = dict(vars(whole.held(rows, tick))), len(whole.stack or ())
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
    (whole, sample), driver = work.given["whole"], work.given["driver"]
    rng, began = stream(work.settings.seed, "extend"), driver.control.clock()
    extension = Extension(whole.stack, sample, work.given["stack"], work.given["refined"], rng)
    with suppress(Stopped):
        extension.run(work.tick)
    rows, poses, refined = extension.gather()
    placed, symmetry = (
        whole if len(rows) == len(whole.stack) else whole.take(rows),
        refined.supports[0].symmetry,
    )
    truth = placed.truth is not None and Truth(
        placed.truth, placed.truth_classes, work.given.get("truth_groups", ())
    )
    fit, last = truth and truth.register(poses.rotations, symmetry), driver.trace[-1]
    seconds = last.seconds + driver.control.clock() - began
    point = replace(last, iteration=last.iteration + 1, seconds=seconds, mse=fit.mse if fit else None)
    note = f"The run was stopped when {len(rows):,} of the {len(whole.stack):,} images had a pose."
    return {
        **poses._asdict(),
        **{name: getattr(placed, name) for name in ("stack", "truth", "truth_classes")},
        "refined": refined,
        "sorting": refined.sorting,
        "symmetry": symmetry,
        "sample": np.searchsorted(rows, sample),
        "trace": (*driver.trace, point),
        "frames": (*driver.frames, replace(driver.frames[-1], iteration=point.iteration)),
        "notes": (note,) * (placed is not whole),
    }
