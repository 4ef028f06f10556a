"""Each image's 2D class."""

from dataclasses import dataclass

import numpy as np

from orient_core.data import Array, ShiftsInPixels


@dataclass(frozen=True, eq=False)
class Matches:
    """For each image its class, and how it lies relative to that class's average."""

    classes: Array
    """(K,) counted from 0."""
    angles: Array
    """(K,) radians by which the average must be turned to give the image."""
    shifts: ShiftsInPixels

    def __getitem__(self, rows: slice | Array) -> "Matches":
        return Matches(self.classes[rows], self.angles[rows], self.shifts[rows])

    def put(self, rows: slice | Array, found: "Matches") -> None:
        self.classes[rows] = found.classes
        self.angles[rows] = found.angles
        self.shifts[rows] = found.shifts


def no_matches(count: int) -> Matches:
    return Matches(np.zeros(count, int), np.zeros(count), np.zeros((count, 2)))
