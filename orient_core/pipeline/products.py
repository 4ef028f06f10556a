"""What the stages hand on, and how each enters the run's snapshot."""

from dataclasses import dataclass, field, replace

import numpy as np

from orient_core.analysis import Result
from orient_core.average.classifier import Classifier
from orient_core.average.matches import Matches
from orient_core.data import Array, DensityMap, Images, Lines, Rotations, Stack
from orient_core.diagnose import Diagnosis
from orient_core.geometry.symmetry import Group
from orient_core.lines.blocks import LineBlocks
from orient_core.model import Model
from orient_core.particles import DataSet, Particles
from orient_core.pipeline.stage import Product
from orient_core.prepare.images import Preparation
from orient_core.refine.hints import Hints
from orient_core.refine.outcome import RefinedClass
from orient_core.settings import PREVIEWS
from orient_core.solvers.driver import Driver, Frame
from orient_core.solvers.pairs import Pairs


@dataclass(frozen=True, eq=False)
class TrueMaps(Product):
    density: DensityMap
    second: DensityMap | None

    def into(self, result: Result) -> Result:
        return replace(result, density=self.density)


@dataclass(frozen=True, eq=False)
class TrueGroups(Product):
    """For scoring, and for a warning. No solver and no verdict sees them."""

    groups: tuple[Group, ...]

    def into(self, result: Result) -> Result:
        return replace(result, truth_groups=self.groups)


@dataclass(frozen=True, eq=False)
class Reference(Product):
    density: DensityMap


@dataclass(frozen=True, eq=False)
class Previews(Product):
    images: dict[str, Images]

    def into(self, result: Result) -> Result:
        return replace(result, previews=self.images)


@dataclass(frozen=True, eq=False)
class Inputs(Product):
    """The particles that the lines and the search work on."""

    data: DataSet
    table: Particles
    stack: Stack | None = None
    lines: Lines | None = None
    """Those of the user's file."""
    previews: dict[str, Images] = field(default_factory=dict)
    bound: float | None = None
    whole: "Inputs | None" = None
    """The large set that these are a sample of. Its images stay on disk."""
    left_out: Particles | None = None
    classified: Stack | None = None

    def take(self, rows: Array) -> "Inputs":
        return replace(self, table=self.table.take(rows), stack=self.stack and self.stack.take(rows))

    @property
    def images(self) -> Stack:
        assert self.stack is not None
        return self.stack

    def into(self, result: Result) -> Result:
        return replace(
            result,
            data=self.data,
            table=self.table,
            left_out=self.left_out,
            stack=self.stack,
            classified=self.classified,
            previews=self.previews,
            bound=self.bound,
        )


@dataclass(frozen=True, eq=False)
class Size(Product):
    """The particle's, as the user gave it or the mean image shows it."""

    hints: Hints
    diameter: float
    """In the unit of the setting."""
    preparation: Preparation

    def into(self, result: Result) -> Result:
        return replace(result, diameter=self.diameter, model=Model(self.preparation))


@dataclass(frozen=True, eq=False)
class Classes2D(Product):
    classifier: Classifier
    matches: Matches

    def into(self, result: Result) -> Result:
        table = result.table and result.table.with_matches(self.matches)
        return replace(result, table=table, model=replace(result.model, classifier=self.classifier))


@dataclass(frozen=True, eq=False)
class Halves(Product):
    """Half sets that keep the copies of an image together."""

    ids: Array
    halves: Array

    def deal(self, stack: Stack) -> Stack:
        assert stack.ids is not None
        return replace(stack, halves=self.halves[np.searchsorted(self.ids, stack.ids)])


@dataclass(frozen=True, eq=False)
class Denoised(Product):
    images: Images

    def into(self, result: Result) -> Result:
        return replace(result, previews=result.previews | {"denoised": self.images[:PREVIEWS].copy()})


@dataclass(frozen=True, eq=False)
class CommonLines(Product):
    lines: Lines | LineBlocks

    def into(self, result: Result) -> Result:
        return replace(result, lines=self.lines)


@dataclass(frozen=True, eq=False)
class DetectionRate(Product):
    rate: float

    def into(self, result: Result) -> Result:
        return replace(result, detection_rate=self.rate)


@dataclass(frozen=True, eq=False)
class Packed(Product):
    pairs: Pairs


@dataclass(frozen=True, eq=False)
class Start(Product):
    rotations: Rotations


@dataclass(frozen=True, eq=False)
class Trace(Product):
    driver: Driver


@dataclass(frozen=True, eq=False)
class Progress(Product):
    """Of a solver that has no passes to show."""

    fraction: float

    def into(self, result: Result) -> Result:
        return replace(result, progress=max(result.progress, self.fraction))


@dataclass(frozen=True, eq=False)
class Steps(Product):
    """What refinement has tried so far."""

    sentences: tuple[str, ...]

    def into(self, result: Result) -> Result:
        return replace(result, steps=self.sentences)


@dataclass(frozen=True, eq=False)
class Posed(Product):
    """The particles once the solver, or refinement, has given them poses."""

    table: Particles
    refined: tuple[RefinedClass, ...] = ()
    diameter: float | None = None
    """As refinement measured it, in the unit of the setting."""

    def into(self, result: Result) -> Result:
        symmetry = self.refined[0].grounds.symmetry if self.refined else result.symmetry
        return replace(result, table=self.table, symmetry=symmetry, diameter=self.diameter or result.diameter)


@dataclass(frozen=True, eq=False)
class Mapped(Product):
    """The model with its maps, and the particles that are in them."""

    model: Model
    inputs: Inputs
    placing_seconds: float | None = None
    """If particles were placed after refinement, which then is one more point of the trace."""

    def into(self, result: Result) -> Result:
        result = replace(self.inputs.into(result), model=self.model, previews=result.previews)
        result = replace(result, symmetry=self.model.maps[0].grounds.symmetry)
        if self.placing_seconds is None:
            return result
        assert result.rotations is not None
        last = result.trace[-1]
        fit = result.registration()
        point = replace(last, iteration=last.iteration + 1, seconds=last.seconds + self.placing_seconds)
        shown = result.rotations if result.sample is None else result.rotations[result.sample]
        return replace(
            result,
            trace=(*result.trace, replace(point, mse=fit.mse if fit else None)),
            frames=(*result.frames, Frame(point.iteration, shown[:, :, 2].astype(np.float32))),
        )


@dataclass(frozen=True, eq=False)
class SavedRun(Product):
    """The one that new particles are added to."""

    result: Result


@dataclass(frozen=True, eq=False)
class NewImages(Product):
    data: DataSet
    stack: Stack
    """Its ids go on from those of the saved run."""


@dataclass(frozen=True, eq=False)
class Added(Product):
    """The saved run with the new particles in it."""

    saved: Result
    mapped: Mapped
    verdict: "Verdict"

    def into(self, result: Result) -> Result:
        run = replace(self.saved, frames=(), notes=result.notes, previews=self.mapped.inputs.previews)
        run = replace(run, settings=result.settings, seconds=result.seconds, stage=result.stage)
        run = replace(run, created=None, versions={}, stop_reason=None, detection_rate=None, flipped=False)
        return self.verdict.into(self.mapped.into(run))


@dataclass(frozen=True, eq=False)
class Verdict(Product):
    diagnosis: Diagnosis
    class_diagnoses: tuple[Diagnosis, ...] = ()

    def into(self, result: Result) -> Result:
        return replace(result, diagnosis=self.diagnosis, class_diagnoses=self.class_diagnoses)
