"""Keep another molecule out of a model. Its images too get poses, and many fit better than junk would."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from orient_core.data import Array, Stack
from orient_core.limits import MIN_K
from orient_core.model.model import Batch, ClassMap, Model
from orient_core.particles import Particles
from orient_core.refine.hints import Hints
from orient_core.refine.search.numbers import SHELL
from orient_core.refine.search.optimiser import signal_nats
from orient_core.runtime.control import Tick, part

# Images whose contrast is further than this factor from the map's are placed again, on its grey scale.
_SAME_CONTRAST = 1.2
# Of the fit that the model's own particles lead one to expect. Theirs is near 1, and others stay below 0.4.
_LEAST_FIT = 0.45
# A few images of any kind fit by chance.
_LEAST_KEPT = 0.1
# Noise has no signal and fits nothing, so less signal than this share of the model's excuses no worse fit.
_FAINTEST = 0.4
# A file with fewer images in a batch is judged together with the other small ones.
FEWEST_JUDGED = 30


@dataclass
class Gate:
    """Places images of another data set than the model's own, and sets aside the files that do not fit."""

    files: Callable[[Array], Array]
    """From the ids of particles to numbers from 0, which are equal for those that are judged together."""
    refused: list[int] = field(default_factory=list)
    """The ids of those that were set aside."""
    worst: float = np.inf
    """The lowest `relative_fit` so far."""

    def place(
        self, model: Model, stack: Stack, particles: Particles, rng: np.random.Generator, tick: Tick
    ) -> Batch:
        batch = model.place(stack, particles, rng, part(tick, 0, 0.8))
        kept = np.asarray(batch.particles.classes) > 0
        contrast = float(np.median(np.abs(batch.overlaps[kept]))) if kept.any() else 1.0
        if not 1 / _SAME_CONTRAST < contrast < _SAME_CONTRAST:
            scaled = replace(stack, images=stack.images / contrast)
            batch = model.place(scaled, particles, rng, part(tick, 0.8, 1))
        batch = replace(batch, stack=stack, apart=replace(batch.apart, scales=batch.apart.scales * contrast))
        files = self.files(particles.ids)
        files[np.bincount(files)[files] < FEWEST_JUDGED] = -1
        fitting = np.ones(len(stack), bool)
        for file in np.unique(files):
            fit = relative_fit(model, batch, np.flatnonzero(files == file))
            self.worst = min(self.worst, fit)
            fitting[files == file] = fit >= _LEAST_FIT
        self.refused += particles.ids[~fitting].tolist()
        found = batch.particles
        assert found.classes is not None and found.probability is not None
        found = replace(found, classes=found.classes * fitting, probability=found.probability * fitting)
        return replace(batch, particles=found)


def relative_fit(model: Model, batch: Batch, rows: Array) -> float:
    """How well the maps explain some placed images, relative to what the model's own lead one to expect."""
    own = model.examples.sorting if model.examples else None
    new = batch.particles.sorting
    assert own is not None and new is not None
    kept = rows[new.classes[rows] > 0]
    if len(kept) <= _LEAST_KEPT * len(rows):
        return 0.0
    number = np.bincount(new.classes[kept]).argmax()
    kept = kept[new.classes[kept] == number]
    fit = np.median(new.fit[kept]) / np.median(own.fit[own.classes == number])
    signal = max(_relative_signal(model, model.maps[number - 1], batch.take(kept)), _FAINTEST)
    # Even a wrong map explains more of clearer images, but no fit keeps pace with a strong signal.
    return float(fit / min(signal, np.sqrt(signal)))


def _relative_signal(model: Model, own: ClassMap, batch: Batch) -> float:
    """As the search measured it, without the images of rejected 2D classes."""
    rows = np.arange(len(batch.stack))
    matches = batch.particles.matches
    if model.classifier and matches and model.classifier.kept[matches.classes].sum() >= MIN_K:
        rows = rows[model.classifier.kept[matches.classes]]
    hints = Hints(own.diameter)
    centres = None if batch.particles.shifts is None else batch.particles.shifts[rows]
    spectra = hints.reduce(batch.stack.images, rows, hints.window(), SHELL, centres)
    signal = signal_nats(spectra)
    return signal / (own.grounds.signal or signal)
