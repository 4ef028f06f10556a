"""What a run has produced so far."""

from dataclasses import asdict, dataclass, field, replace
from datetime import datetime
from typing import TYPE_CHECKING, Any

from orient_core.average import Averages
from orient_core.data import Array, DensityMap, Stack
from orient_core.diagnose import Diagnosis
from orient_core.geometry.registration import Registration
from orient_core.geometry.rotations import turn_views
from orient_core.geometry.scoring import Truth
from orient_core.refine.outcome import Grounds, Sorting
from orient_core.runtime.display import Displayed
from orient_core.settings import Settings
from orient_core.solvers.driver import Frame, StopReason, TracePoint
from orient_core.solvers.interface import Iterate
from orient_core.volume.reconstruction import Reconstruction

if TYPE_CHECKING:
    import pandas as pd

STAGES = ("simulate", "average", "denoise", "detect", "init", "solve", "refine")
PHASES = (*STAGES, "place", "diagnose", "done")
"""All that a run goes through, in order. Only a large refined run has `place`, and times it as `refine`."""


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

    density: DensityMap | None = None
    """The map that images were simulated from."""
    truth: Array | None = None
    """(K, 3, 3) true rotations."""
    stack: Stack | None = None
    """The images; None when only lines were needed."""
    previews: dict[str, Array] = field(default_factory=dict)
    """The first few images as `clean`, `noisy` and `denoised`, where the run has them."""
    lines: Array | None = None
    detection_rate: float | None = None
    """Measured against the truth: the share of pairs within 10°."""
    bound: float | None = None
    """The Cramér–Rao bound on the MSE, for simulated images."""

    rotations: Array | None = None
    """(K, 3, 3) the latest estimate, in the solver's own frame."""
    shifts: Array | None = None
    """(K, 2) refined (x, y) of each particle in `stack.images`, in pixels from the centre."""
    trace: tuple[TracePoint, ...] = ()
    frames: tuple[Frame, ...] = ()
    """A bounded sample of the iterates, for replay."""
    stop_reason: StopReason | None = None
    reconstruction: Reconstruction | None = None
    diagnosis: Diagnosis | None = None
    symmetry: str = "C1"
    """The group that `rotations` are imposed with, on RELION's axes; that of the largest class."""
    sorting: Sorting | None = None
    """For a refined run, each image's class, half set and the probability that its pose is right."""
    classes: tuple[MapClass, ...] = ()
    """The maps of a refined run, the largest first. `reconstruction` is that one's."""
    truth_classes: Array | None = None
    """(K,) each image's true species, from 1; 0 where it has no true pose. None: all have one."""
    truth_groups: tuple[Array, ...] = ()
    """The measured symmetry of each simulated map, as (order, 3, 3) rotations, for scoring only."""
    sample: Array | None = None
    """In a large refined run, the ascending rows that `lines` and `frames` are for. None: all rows."""
    diameter: float | None = None
    """The particle's longest axis as used, in Å, or in the images' own pixels if their size is unknown."""
    mean_image: MeanImage | None = None
    averages: Averages | None = None
    """The 2D classes. They cover all images, also when `keep_averages` leaves the run only some."""
    steps: tuple[str, ...] = ()
    """What refinement has tried and decided, in short sentences."""
    flipped: bool = False
    """The poses and maps were put into the other hand after the run, by `flip_run`."""
    tables: dict[str, bytes] = field(default_factory=dict)
    """For a run that has no `stack` any more: the STAR files that name its images, by their file names."""
    created: datetime | None = None
    versions: dict[str, str] = field(default_factory=dict)
    """For a run that was opened from a file: when it was saved, and by which programs."""

    @property
    def k(self) -> int | None:
        return next(
            (len(x) for x in (self.rotations, self.truth, self.lines, self.stack) if x is not None), None
        )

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
        if (rows := self.sample) is None:
            return self
        lists = ("truth", "truth_classes", "rotations", "shifts")
        some: dict[str, Any] = {name: own[rows] for name in lists if (own := getattr(self, name)) is not None}
        sorting = self.sorting and Sorting(*(each[rows] for each in vars(self.sorting).values()))
        return replace(self, **some, stack=self.stack and self.stack.take(rows), sorting=sorting, sample=None)

    def at_frame(self, index: int) -> "Result":
        """The run's sample as it stood at one of its `frames`, without the findings that came at the end."""
        run, frame = self.sampled(), self.frames[index]
        assert run.rotations is not None
        poses = frame.poses or Iterate(turn_views(run.rotations, frame.directions))
        return replace(
            run,
            rotations=poses.rotations.astype(float),
            shifts=poses.shifts,
            symmetry=poses.symmetry,
            trace=tuple(point for point in self.trace if point.iteration <= frame.iteration),
            sorting=None,
            classes=(),
            reconstruction=None,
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
        """
        # Loaded here, as pandas would slow the start of every command.
        from orient_core.pipeline.particle_table import particle_table

        return particle_table(self)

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
