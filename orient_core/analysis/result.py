"""What a run has produced so far."""

from dataclasses import asdict, dataclass, field, replace
from datetime import datetime
from typing import TYPE_CHECKING, Any

import numpy as np

from orient_core.average import Averages
from orient_core.data import Array, DensityMap, Stack
from orient_core.diagnose import Diagnosis
from orient_core.errors import InputError
from orient_core.geometry.registration import Registration
from orient_core.geometry.rotations import turn_views
from orient_core.geometry.scoring import Truth
from orient_core.io.export import pose_columns
from orient_core.lines.blocks import LineBlocks
from orient_core.model import Model
from orient_core.particles import DataSet, Particles
from orient_core.refine.outcome import Grounds, Sorting
from orient_core.runtime.display import Displayed
from orient_core.runtime.parallel import lazy
from orient_core.settings import Settings
from orient_core.solvers.driver import Frame, StopReason, TracePoint
from orient_core.solvers.interface import Iterate
from orient_core.volume.reconstruction import Reconstruction

if TYPE_CHECKING:
    import pandas as pd

STAGES = ("simulate", "average", "denoise", "detect", "init", "solve", "refine")
PHASES = (*STAGES, "place", "diagnose", "done")
"""All that a run goes through, in order. Large sets and added particles have `place`, timed as `refine`."""


@dataclass(frozen=True, eq=False, repr=False)
class MeanImage(Displayed):
    """The mean of a run's images, on which the particle's size shows."""

    image: Array
    width: float
    """In the unit of the run's diameter."""
    in_angstrom: bool


@dataclass(frozen=True, eq=False, repr=False)
class MapClass(Displayed):
    """One of the maps of a refined run."""

    share: float
    """Of all the images."""
    grounds: Grounds
    reconstruction: Reconstruction | None
    """None for a class that was left without images."""
    diagnosis: Diagnosis

    @property
    def resolution(self) -> float | None:
        """Å between independent halves. A map that failed has none: its halves share only their outline."""
        return (
            self.reconstruction.resolution
            if self.reconstruction and self.diagnosis.trust != "failed"
            else None
        )

    def _facts(self) -> dict[str, object]:
        return {name: value for name, value in self.summary().items() if name != "groups_tested"}

    def summary(self) -> dict[str, Any]:
        return {
            "share": self.share,
            "symmetry": self.grounds.symmetry,
            "trust": self.diagnosis.trust,
            "resolution": self.resolution,
            "coverage": self.diagnosis.coverage.verdict,
            "groups_tested": list(map(asdict, self.grounds.groups)),
        }


@dataclass(frozen=True, eq=False, repr=False)
class Result(Displayed):
    """A snapshot of a run. Fields fill in as stages end, and `stop_reason` is set in the last snapshot."""

    settings: Settings
    stage: str = "simulate"
    """One of `PHASES`."""
    progress: float = 0.0
    """The fraction of the stage that is done."""
    seconds: dict[str, float] = field(default_factory=lambda: dict.fromkeys(STAGES, 0.0))
    """What each stage took to compute, without pauses and scoring. A cached stage keeps its first time."""
    cached: tuple[str, ...] = ()
    """The stages that came from the cache."""
    notes: tuple[str, ...] = ()
    """Sentences for the user on what was changed or assumed."""

    data: DataSet = field(default_factory=DataSet)
    table: Particles | None = None
    """The K particles of the run. `rotations`, `shifts`, `sorting` and `truth` are its columns."""
    left_out: Particles | None = None
    """Those of the 2D classes that the user did not choose."""
    model: Model = field(default_factory=Model)
    density: DensityMap | None = None
    """The map that images were simulated from."""
    stack: Stack | None = None
    """The prepared images; None when only lines were needed."""
    classified: Stack | None = None
    """The same together with those of `left_out`, if there are any."""
    previews: dict[str, Array] = field(default_factory=dict)
    """The first few images as `clean`, `noisy` and `denoised`, where the run has them."""
    lines: Array | LineBlocks | None = None
    """(K, K) as `detect_lines` gives them. Past 5,000 images, `lines.deals` has those of each block."""
    detection_rate: float | None = None
    """Measured against the truth: the share of pairs within 10°."""
    bound: float | None = None
    """The Cramér–Rao bound on the MSE, for simulated images."""
    trace: tuple[TracePoint, ...] = ()
    frames: tuple[Frame, ...] = ()
    """A bounded sample of the iterates, for replay."""
    stop_reason: StopReason | None = None
    diagnosis: Diagnosis | None = None
    class_diagnoses: tuple[Diagnosis, ...] = ()
    """Of each of the model's maps."""
    symmetry: str = "C1"
    """The group that `rotations` are imposed with, on RELION's axes; that of the largest class."""
    truth_groups: tuple[Array, ...] = ()
    """The measured symmetry of each simulated map, as (order, 3, 3) rotations, for scoring only."""
    diameter: float | None = None
    """The particle's longest axis as used, in Å, or in the images' own pixels if their size is unknown."""
    steps: tuple[str, ...] = ()
    """What refinement has tried and decided, in short sentences."""
    flipped: bool = False
    """The poses and maps were put into the other hand after the run, by `flip_run`."""
    created: datetime | None = None
    versions: dict[str, str] = field(default_factory=dict)
    """For a run that was opened from a file: when it was saved, and by which programs."""

    @property
    def k(self) -> int | None:
        return len(self.table) if self.table else None

    @property
    def rotations(self) -> Array | None:
        """(K, 3, 3) the latest estimate, in the solver's own frame."""
        return self.table.rotations if self.table else None

    @property
    def shifts(self) -> Array | None:
        """(K, 2) refined (x, y) of each particle in `stack.images`, in pixels from the centre."""
        return self.table.shifts if self.table else None

    @property
    def sorting(self) -> Sorting | None:
        """For a refined run, each image's class, half set and the probability that its pose is right."""
        return self.table.sorting if self.table else None

    @property
    def truth(self) -> Array | None:
        """(K, 3, 3) true rotations."""
        return self.table.truth if self.table else None

    @property
    def truth_classes(self) -> Array | None:
        """(K,) each image's true species, from 1; 0 where it has no true pose. None: all are of the first."""
        species = self.table.species if self.table else None
        return None if species is None or (species == 1).all() else species

    @property
    def sample(self) -> Array | None:
        """In a large refined run, the ascending rows that `lines` and `frames` are for. None: all rows."""
        return self.table.sample if self.table else None

    @property
    def reconstruction(self) -> Reconstruction | None:
        """The map of the largest class."""
        return self.model.maps[0].reconstruction if self.model.maps else None

    @lazy
    def classes(self) -> tuple[MapClass, ...]:
        """The maps of a refined run, the largest first."""
        return tuple(
            MapClass(self.share(number), each.grounds, each.reconstruction, diagnosis)
            for number, (each, diagnosis) in enumerate(
                zip(self.model.maps, self.class_diagnoses, strict=False), 1
            )
        )

    def share(self, number: int) -> float:
        """That of the images which are in a class, counted from 1."""
        return float(np.mean(self.sorting.classes == number)) if self.sorting else 1.0

    @property
    def mean_image(self) -> MeanImage | None:
        if (own := self.model.preparation) is None:
            return None
        return MeanImage(own.mean_image, own.box * (own.pixel_size or own.zoom), bool(own.pixel_size))

    @lazy
    def everyone(self) -> Particles:
        """All particles that the run read, with or without a pose."""
        return Particles.concat([each for each in (self.table, self.left_out) if each])

    @lazy
    def members(self) -> Particles:
        """Those that have a 2D class."""
        classes = self.everyone.classes_2d
        return (
            self.everyone if classes is None or classes.all() else self.everyone.take(np.flatnonzero(classes))
        )

    @lazy
    def averages(self) -> Averages | None:
        """The 2D classes. They cover all images, also when `keep_averages` leaves the run only some."""
        if self.model.classifier is None or self.members.matches is None:
            return None
        return self.model.classifier.averages(self.members.matches, self.classified or self.stack)

    @property
    def mse(self) -> float | None:
        return self.trace[-1].mse if self.trace else None

    @property
    def iterations(self) -> int:
        """The solver's passes, without refinement rounds."""
        return max((point.iteration for point in self.trace if point.stage == "solve"), default=0)

    @property
    def refine_rounds(self) -> int:
        return self.trace[-1].iteration - self.iterations if self.trace else 0

    def sampled(self) -> "Result":
        """The run with only the images of its sample, so that all of its arrays are equally long."""
        if self.table is None or (rows := self.sample) is None:
            return self
        table = replace(self.table.take(rows), sampled=None)
        return replace(
            self, table=table, left_out=None, stack=self.stack and self.stack.take(rows), classified=None
        )

    def at_frame(self, index: int) -> "Result":
        """The run's sample as it stood at one of its `frames`, without the findings that came at the end."""
        run = self.sampled()
        frame = self.frames[index]
        assert run.table is not None and run.rotations is not None
        poses = frame.poses or Iterate(turn_views(run.rotations, frame.directions))
        return replace(
            run,
            table=replace(
                run.table, rotations=poses.rotations.astype(float), shifts=poses.shifts, classes=None
            ),
            model=replace(run.model, maps=()),
            symmetry=poses.symmetry,
            trace=tuple(point for point in self.trace if point.iteration <= frame.iteration),
        )

    def registration(self) -> Registration | None:
        """The estimate moved into the truth's frame and hand, with its errors. None without either."""
        return (
            None
            if self.scorer is None or self.rotations is None
            else self.scorer.register(self.rotations, self.symmetry)
        )

    @property
    def scorer(self) -> Truth | None:
        return None if self.truth is None else Truth(self.truth, self.truth_classes, self.truth_groups)

    @property
    def resolution(self) -> float | None:
        return self.classes[0].resolution if self.classes else None

    def star_columns(self) -> dict[str, Array]:
        """What a STAR file of the poses holds besides them."""
        return self.sorting.columns() if self.sorting else {}

    def particles(self) -> "pd.DataFrame":
        """A row for each image, with its pose and all that the run found out about it.

        Every run has the Euler angles `rot_deg`, `tilt_deg` and `psi_deg`, and the viewing direction
        `view_x`, `view_y` and `view_z`. Images from a file have their name as `image`. Refinement adds
        `shift_x` and `shift_y` as in `shifts`, `class_2d`, `class` (0 is junk), `kept`, `probability`, `fit`
        and `half`. A truth adds `error_deg`. The index is the image's row in its file, counted from 0.
        With several files it counts on from one to the next, and `file` and `file_row` say where it is.
        """
        # Loaded here, as pandas would slow the start of every command.
        import pandas as pd

        if self.table is None or self.table.metadata is None or self.rotations is None:
            raise InputError("This run has no poses yet: let it reach the solver.")
        names = self.table.metadata.image_names()
        columns = ({"image": names} if names else {}) | pose_columns(self.rotations) | self.columns()
        return pd.DataFrame(columns, pd.Index(self.table.ids, name="row"))

    def columns(self) -> dict[str, Any]:
        """Those of `particles` that follow the pose."""
        assert self.table is not None
        columns: dict[str, Any] = {}
        if self.shifts is not None:
            columns |= zip(("shift_x", "shift_y"), self.shifts.T, strict=True)
        if self.table.classes_2d is not None:
            columns["class_2d"] = self.table.classes_2d
        if sorting := self.sorting:
            columns["class"] = sorting.classes
            columns["kept"] = sorting.classes > 0
            columns["probability"] = sorting.probability
            columns["fit"] = sorting.fit
            columns["half"] = sorting.halves
        if registration := self.registration():
            columns["error_deg"] = registration.errors_deg
        if len(self.data.files) > 1:
            files, rows = self.data.locate(self.table.ids)
            columns["file"] = np.array([file.name for file in self.data.files], object)[files]
            columns["file_row"] = rows
        return columns

    def _facts(self) -> dict[str, object]:
        diagnosis = self.diagnosis
        return {
            "k": self.k,
            "solver": self.settings.solver,
            "mse": self.mse,
            "symmetry": self.symmetry if self.classes else None,
            "resolution": self.resolution and f"{self.resolution:.1f} Å",
            "junk": self.sorting and f"{self.sorting.junk:.0%}",
            "coverage": diagnosis and diagnosis.coverage.verdict,
            "trust": diagnosis and diagnosis.trust,
            "cause": diagnosis and diagnosis.cause,
            "stop_reason": self.stop_reason,
            "seconds": sum(self.seconds.values()),
        }

    def _sentences(self) -> dict[str, object]:
        return {
            "verdict": self.diagnosis and f"{self.diagnosis.sentence} {self.diagnosis.cause_reason}".strip(),
            "notes": " ".join([*(self.diagnosis.warnings if self.diagnosis else ()), *self.notes]),
        }

    def summary(self) -> dict[str, Any]:
        """The figures that `orientlab run --json` prints."""
        return {
            "k": self.k,
            "solver": self.settings.solver,
            "mse": self.mse,
            "detection_rate": self.detection_rate,
            "iterations": self.iterations,
            "refine_rounds": self.refine_rounds,
            "stop_reason": self.stop_reason,
            "cost": self.trace[-1].cost if self.trace else None,
            "bound": self.bound,
            "seconds": dict(self.seconds),
            **(
                self.diagnosis.summary()
                if self.diagnosis
                else {"coverage": None, "trust": None, "cause": None}
            ),
            "symmetry": self.symmetry,
            "junk": self.sorting.junk if self.sorting else 0.0,
            "classes": [each.summary() for each in self.classes],
            "resolution": self.resolution,
            "diameter": self.diameter,
            "averages": self.averages.summary() if self.averages else [],
            "steps": list(self.steps),
            "notes": list(self.notes),
            "settings": self.settings.to_dict(),
        }
