"""What refinement finds besides the poses."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from orient_core.data import Array, Rotations, ShiftsInPixels
from orient_core.geometry.rotations import nearest_rotations
from orient_core.refine.calibration import calibrate
from orient_core.runtime.display import Displayed
from orient_core.volume.estimate import Estimate


class Poses(NamedTuple):
    rotations: Rotations
    shifts: ShiftsInPixels | None

    @classmethod
    def of(cls, estimate: Estimate, window: int | None) -> "Poses":
        """In double precision. Without the `window`, in pixels, there are no shifts."""
        rotations = nearest_rotations(estimate.rotations[:, :, :2].astype(np.float64))
        return cls(rotations, estimate.shifts.astype(np.float64) * window if window else None)

    def replacing(self, rows: Array, some: "Poses") -> "Poses":
        rotations = self.rotations.copy()
        rotations[rows] = some.rotations
        if some.shifts is None:
            return Poses(rotations, self.shifts)
        shifts = np.zeros((len(rotations), 2)) if self.shifts is None else self.shifts.copy()
        shifts[rows] = some.shifts
        return Poses(rotations, shifts)


@dataclass(frozen=True)
class GroupScore:
    name: str
    self_rotation: float
    """1 if the map, before the group was imposed, has this symmetry exactly; 0 if it is merely round."""
    gain: float
    """Nats an image by which the map predicts other images better once it is averaged over the group."""
    error: float
    """The standard error of the gain."""


@dataclass(frozen=True)
class Grounds:
    """What speaks for one map, and against it."""

    symmetry: str = "C1"
    """The group that was imposed."""
    evident: str = "C1"
    """The group that the images show."""
    contradicted: bool = False
    """The images fit significantly worse with the named group."""
    groups: tuple[GroupScore, ...] = ()
    """The groups that were tested."""
    confirmed: bool = False
    """A search from another start gave the same poses."""
    agreement: float | None = None
    """The share of the particles that both halves' maps place alike. None for a set too small to halve."""
    rare_agreement: float | None = None
    """The same for the few that show none of the faces that nearly all do. None without such faces."""
    blend: bool = False
    """Two maps explain its images far better than this one."""
    tied_groups: tuple[str, ...] = ()
    """The groups of rings with other numbers of subunits, which the images fit as well."""
    shared_cycles: float = 0.0
    """How far the halves were searched together: across the window, and in the end across the box."""
    second_molecule: bool = False
    """The images set aside hold another molecule."""
    unexplained: float | None = None
    """The share of the good 2D classes' images whose average no view of the map explains."""
    signal: float | None = None
    """Nats by which a particle's image differs from the others beyond its noise."""
    twins: bool = False
    """Two of the run's maps show the same molecule."""


@dataclass(frozen=True, eq=False)
class RefinedClass:
    """Some images of one map. The arrays follow `rows`."""

    rows: Array
    halves: Array
    poses: Poses
    independent: Poses | None
    """The poses as each half found them alone."""
    members: Array
    """The probability that an image is no junk."""
    confidence: Array
    """The probability that its pose is right, if it is none."""
    odds: Array
    """Nats by which the map explains it better than junk would."""
    grounds: Grounds
    converged: bool = True
    """False if polishing ran out of rounds."""
    diameter: float = 0.0
    """In pixels, as polishing used it; 0 if the images were too few."""

    def with_junk(self, rows: Array, rotations: Rotations) -> "RefinedClass":
        """With more images, which are junk and keep these poses."""
        count = len(self.rows) + len(rows)
        order = np.argsort(np.append(self.rows, rows))

        def joined(own: Array, more: Array | float) -> Array:
            return np.concatenate([own, np.broadcast_to(more, (len(rows), *own.shape[1:]))])[order]

        def posed(own: Poses) -> Poses:
            return Poses(
                joined(own.rotations, rotations), None if own.shifts is None else joined(own.shifts, 0)
            )

        return replace(
            self,
            rows=joined(self.rows, rows),
            halves=joined(self.halves, np.arange(len(self.rows), count) % 2 + 1),
            poses=posed(self.poses),
            independent=self.independent and posed(self.independent),
            members=joined(self.members, 0),
            confidence=joined(self.confidence, 0),
            odds=joined(self.odds, min(self.odds.min(), 0)),
        )


@dataclass(frozen=True, eq=False, repr=False)
class Sorting(Displayed):
    """What refinement says of each image. Every array has K entries."""

    classes: Array
    """The class, counted from 1 with the largest first; 0 is junk."""
    nearest: Array
    """The class whose map the pose is for, which junk has too."""
    probability: Array
    """That the image is of that class and its pose right within 15°."""
    fit: Array
    """Nats by which the map explains the image better than junk would."""
    halves: Array
    """The half set: 1 or 2."""

    @property
    def junk(self) -> float:
        return float(np.mean(self.classes == 0))

    def ranking(self) -> Array:
        """All rows from the best fit to the worst, with the junk last."""
        return np.lexsort((-self.fit, self.classes == 0))

    def columns(self, kept: Array | None = None) -> dict[str, Array]:
        """As RELION's columns. `kept` overrules which images are no junk."""
        return {
            "rlnClassNumber": self.classes if kept is None else self.nearest * kept,
            "rlnMaxValueProbDistribution": self.probability,
            "rlnRandomSubset": self.halves,
        }


def by_size(refined: Sequence[RefinedClass]) -> list[RefinedClass]:
    return sorted(refined, key=lambda each: -int(np.sum(each.members >= 0.5)))


def sort_images(refined: Sequence[RefinedClass]) -> Sorting:
    """Of all classes, which hold each image once."""
    count = sum(len(each.rows) for each in refined)
    classes, nearest, halves = np.zeros((3, count), int)
    probability, fit = np.zeros((2, count))
    for number, found in enumerate(refined, 1):
        classes[found.rows] = number * (found.members >= 0.5)
        nearest[found.rows] = number
        probability[found.rows] = found.members * calibrate(found.confidence, found.grounds.agreement)
        fit[found.rows] = found.odds
        halves[found.rows] = found.halves
    return Sorting(classes, nearest, probability, fit, halves)


def gather_poses(refined: Sequence[RefinedClass], independent: bool = False) -> Poses:
    """The final poses of all images, or those that each half found alone."""
    poses = Poses(np.empty((sum(len(each.rows) for each in refined), 3, 3)), None)
    for found in refined:
        poses = poses.replacing(found.rows, (independent and found.independent) or found.poses)
    return poses
