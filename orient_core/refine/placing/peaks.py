"""An image's posterior as a few Gaussian peaks."""

import numpy as np
from scipy.special import chdtr

from orient_core.data import Array
from orient_core.geometry.symmetry import IDENTITY, Group
from orient_core.refine.placing.climbing import Peaks, move
from orient_core.refine.placing.grid import ViewPrior
from orient_core.volume.estimate import Draws

PAIRS = 2
"""Draws come in opposite pairs, whose first-order errors cancel. More pairs cost time and change little."""
# Climbs that end closer than this have reached one peak.
_SAME_PEAK_RAD = np.radians(6)
RIGHT_WITHIN_DEG = 15.0
"""A pose this close to the true one counts as right."""


def _traces(first: Array, second: Array, group: Group) -> Array:
    """(K, A, B): 1 + 2 cos of the angle between (K, A, 3, 3) poses and the nearest copies of (K, B, 3, 3)."""
    copies = (group.astype(np.float32)[:, None] @ second[:, None]).reshape(len(second), -1, 9)
    traces = first.reshape(len(first), -1, 9) @ copies.swapaxes(1, 2)
    return traces.reshape(*first.shape[:2], len(group), -1).max(axis=2)


def distinct(rotations: Array, allowed: Array, angle: float, group: Group = IDENTITY) -> Array:
    """Which of each image's (K, C, 3, 3) poses are allowed and beyond `angle` of those kept before."""
    near = _traces(rotations, rotations, group) > 1 + 2 * np.cos(angle)
    kept = allowed.copy()
    for slot in range(1, kept.shape[1]):
        kept[:, slot] &= ~(near[:, slot, :slot] & kept[:, :slot]).any(axis=1)
    return kept


class Posterior:
    """The distinct peaks of each image, the heaviest first, and the Gaussian mass under each."""

    def __init__(self, peaks: Peaks, image: Array, views: ViewPrior, group: Group = IDENTITY) -> None:
        """`image` says, in ascending order, whose each peak is."""
        self._peaks = peaks
        self._group = group
        self._factors = np.linalg.cholesky(peaks.curvatures)
        widths = -np.log(np.einsum("nii->ni", self._factors)).sum(axis=1)
        logs = np.append(peaks.heights + widths + views(peaks.rotations[:, :, 2]), -np.inf)
        # A row of peaks for each image, filled up with −1.
        slot = np.arange(len(image)) - np.searchsorted(image, image)
        table = np.full((image[-1] + 1, slot.max() + 1), -1)
        table[image, slot] = np.arange(len(image))
        self._table = table = np.take_along_axis(table, np.argsort(-logs[table], axis=1), axis=1)
        masses = np.exp(logs[table] - logs[table[:, :1]])
        masses *= distinct(peaks.rotations[table], table >= 0, _SAME_PEAK_RAD, group)
        self._masses = masses / masses.sum(axis=1, keepdims=True)
        self._log_mass = logs[table[:, 0]] + np.log(masses.sum(axis=1))

    def log_likelihood(self, shift_spread: float) -> Array:
        """(K,) summed over poses and shifts by Laplace's method, without the noise's normaliser."""
        poses = 8 * np.pi**2 / len(self._group) / (2 * np.pi) ** 1.5
        return self._log_mass - np.log(poses * (shift_spread**2 or 1))

    def confidence(self) -> Array:
        """(K,) the probability that the true pose is within `RIGHT_WITHIN_DEG` of the heaviest peak."""
        rotations = self._peaks.rotations[self._table]
        limit = np.radians(RIGHT_WITHIN_DEG)
        near = _traces(rotations[:, :1], rotations, self._group)[:, 0] > 1 + 2 * np.cos(limit)
        # A peak's squared error is a weighted sum of three χ², which is close to one scaled χ².
        covariance = np.linalg.inv(self._peaks.curvatures)[:, :3, :3]
        mean = np.einsum("nii->n", covariance)
        square = np.einsum("nij,nij->n", covariance, covariance)
        inside = chdtr(mean**2 / square, limit**2 * mean / square)
        return np.sum(self._masses * near * inside[self._table], axis=1)

    def draw(self, quantiles: Array, normals: Array) -> Draws:
        """Each image's heaviest peak, then pairs of opposite draws about its peaks.

        A map made from the peaks themselves would sharpen its own noise, round after round. `quantiles`
        (K, PAIRS) pick peaks, and `normals` (K, PAIRS, 5) steps.
        """
        peaks = self._peaks
        table = self._table
        count = len(quantiles)
        free = self._factors.shape[1]
        below = np.cumsum(self._masses, axis=1)
        drawn = np.take_along_axis(table, np.sum(below[:, None, :-1] < quantiles[:, :, None], axis=2), axis=1)
        steps = np.linalg.solve(self._factors[drawn].swapaxes(-1, -2), normals[..., :free, None])[..., 0]
        steps = np.concatenate([np.zeros((count, 1, free)), steps, -steps], axis=1).reshape(-1, free)
        chosen = np.concatenate([table[:, :1], drawn, drawn], axis=1).ravel()
        rotations, shifts = move(peaks.rotations[chosen], peaks.shifts[chosen], steps)
        weights = np.full((count, 2 * PAIRS + 1), 0.5 / PAIRS, np.float32)
        weights[:, 0] = 0
        return Draws(rotations.reshape(count, -1, 3, 3), shifts.reshape(count, -1, 2), weights)
