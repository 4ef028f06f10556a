"""What refinement finds besides the poses."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from orient_core.data import Array, Rotations, ShiftsInPixels
from orient_core.geometry.rotations import nearest_rotations
from orient_core.refine.symmetry import GroupScore
from orient_core.volume.estimate import Estimate


class Poses(NamedTuple):
    rotations: Rotations
    shifts: ShiftsInPixels | None


def poses_of(estimate: Estimate, window: int | None) -> Poses:
    """In double precision. Without the `window`, in pixels, there are no shifts."""
    rotations = nearest_rotations(estimate.rotations[:, :, :2].astype(np.float64))
    return Poses(rotations, estimate.shifts.astype(np.float64) * window if window else None)


@dataclass(frozen=True)
class Support:
    """What speaks for one map."""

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
    blend: bool = False
    """Two maps explain its images far better than this one."""
    rivals: tuple[str, ...] = ()
    """The groups of rings with other numbers of subunits, which the images fit as well."""


@dataclass(frozen=True, eq=False)
class Solution:
    """One map's images. The arrays follow `rows`."""

    rows: Array
    poses: Poses
    independent: Poses | None
    """The poses as each half found them alone."""
    members: Array
    """The probability that an image is no junk."""
    confidence: Array
    """The probability that its pose is right, if it is none."""
    odds: Array
    """Nats by which the map explains it better than junk would."""
    support: Support
    converged: bool = True
    """False if polishing ran out of rounds."""
    window: int = 0
    size: int = 0
    """The pixels that polishing cut from each image, and its map's voxels. 0 if the images were too few."""
    diameter: float = 0.0
    """In pixels, as polishing used it."""


@dataclass(frozen=True, eq=False)
class Sorting:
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


@dataclass(frozen=True, eq=False)
class Refined:
    sorting: Sorting
    supports: tuple[Support, ...]
    """One for each class."""
    independent: Poses
    """The poses as each half found them alone, in the frames of the final ones."""
    converged: bool
    mixed: bool = False
    """The images set aside hold another molecule."""
    solutions: tuple[Solution, ...] = ()
