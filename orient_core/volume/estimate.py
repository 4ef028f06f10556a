"""What is known about each image. It carries over from one resolution to the next."""

from dataclasses import dataclass, replace

import numpy as np

from orient_core.data import Array, Rotations, ShiftsInWindows

# Along a direction that the views fix less well than this, relative to the best, the map is not moved.
_LEAST_LEVERAGE = 0.1


@dataclass(frozen=True, eq=False)
class Draws:
    """For each image its likeliest pose, then poses drawn from its posterior."""

    rotations: Array
    """(K, C, 3, 3) float32."""
    shifts: ShiftsInWindows
    """(K, C, 2) float32: where the particle sits, as (x, y) in windows."""
    weights: Array
    """(K, C) float32: what each pose counts in the map. They sum to 1 for each image."""

    def __getitem__(self, rows: slice) -> "Draws":
        return Draws(self.rotations[rows], self.shifts[rows], self.weights[rows])


def join(parts: list[Draws]) -> Draws:
    return Draws(
        np.concatenate([part.rotations for part in parts]),
        np.concatenate([part.shifts for part in parts]),
        np.concatenate([part.weights for part in parts]),
    )


@dataclass(frozen=True, eq=False)
class Estimate:
    draws: Draws
    scales: Array
    """(K,) the contrast of each image relative to the map."""
    weights: Array
    """(K,) the inverse of each image's noise variance, relative to the typical one."""

    @property
    def rotations(self) -> Rotations:
        return self.draws.rotations[:, 0]

    @property
    def shifts(self) -> ShiftsInWindows:
        return self.draws.shifts[:, 0]

    def shift_spread(self) -> float:
        """The deviation of each coordinate of the shifts, their uncertainty included."""
        return float(np.sqrt(np.mean(np.sum(self.draws.weights[..., None] * self.draws.shifts**2, axis=1))))

    def centred(self) -> "Estimate":
        """Without the part of the shifts that only says where the map sits, lest it leave its window."""
        planes = self.draws.rotations[..., :2].swapaxes(-1, -2)
        offset = np.linalg.lstsq(planes[:, 0].reshape(-1, 3), self.shifts.ravel(), rcond=_LEAST_LEVERAGE)[0]
        return self.with_shifts(self.draws.shifts - planes @ offset)

    def with_shifts(self, shifts: ShiftsInWindows) -> "Estimate":
        return replace(self, draws=replace(self.draws, shifts=shifts))


def point_estimate(rotations: Rotations, shifts: ShiftsInWindows | None = None) -> Estimate:
    """One pose for each image, with no uncertainty."""
    ones = np.ones(len(rotations), np.float32)
    shifts = np.zeros((len(ones), 2)) if shifts is None else shifts
    draws = Draws(rotations[:, None].astype(np.float32), shifts[:, None].astype(np.float32), ones[:, None])
    return Estimate(draws, ones, ones)
