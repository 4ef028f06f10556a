"""An image's posterior as a few Gaussian peaks."""

import numpy as np

from orient_core.data import Array
from orient_core.refine.polish import Peaks, move
from orient_core.refine.search import ViewPrior
from orient_core.volume.estimate import Draws

PAIRS = 2
"""Draws come in opposite pairs, whose first-order errors cancel. More pairs cost time and change little."""
# Climbs that end closer than this have reached one peak.
_SAME_PEAK_RAD = np.radians(6)


def distinct(rotations: Array, allowed: Array, angle: float) -> Array:
    """Which of each image's (K, C, 3, 3) poses are allowed and beyond `angle` of those kept before."""
    flat = rotations.reshape(*allowed.shape, 9)
    near, kept = flat @ flat.swapaxes(1, 2) > 1 + 2 * np.cos(angle), allowed.copy()
    for slot in range(1, kept.shape[1]):
        kept[:, slot] &= ~(near[:, slot, :slot] & kept[:, :slot]).any(axis=1)
    return kept


def draw_near(peaks: Peaks, image: Array, views: ViewPrior, quantiles: Array, normals: Array) -> Draws:
    """Each image's heaviest peak, then pairs of opposite draws about its peaks.

    A map made from the peaks themselves would sharpen its own noise, round after round. `image` says, in
    ascending order, whose each peak is; `quantiles` (K, PAIRS) pick peaks, `normals` (K, PAIRS, 5) steps.
    """
    count, free = len(quantiles), peaks.curvatures.shape[1]
    factors = np.linalg.cholesky(peaks.curvatures)
    widths = -np.log(np.einsum("nii->ni", factors)).sum(axis=1)
    logs = np.append(peaks.heights + widths + views(peaks.rotations[:, :, 2]), -np.inf)
    # A row of peaks for each image, the heaviest first, filled up with −1.
    slot = np.arange(len(image)) - np.searchsorted(image, image)
    table = np.full((count, slot.max() + 1), -1)
    table[image, slot] = np.arange(len(image))
    table = np.take_along_axis(table, np.argsort(-logs[table], axis=1), axis=1)
    masses = np.exp(logs[table] - logs[table[:, :1]]) * distinct(
        peaks.rotations[table], table >= 0, _SAME_PEAK_RAD
    )
    below = np.cumsum(masses, axis=1) / masses.sum(axis=1, keepdims=True)
    drawn = np.take_along_axis(table, np.sum(below[:, None, :-1] < quantiles[:, :, None], axis=2), axis=1)

    steps = np.linalg.solve(factors[drawn].swapaxes(-1, -2), normals[..., :free, None])[..., 0]
    steps = np.concatenate([np.zeros((count, 1, free)), steps, -steps], axis=1).reshape(-1, free)
    chosen = np.concatenate([table[:, :1], drawn, drawn], axis=1).ravel()
    rotations, shifts = move(peaks.rotations[chosen], peaks.shifts[chosen], steps)
    weights = np.full((count, 2 * PAIRS + 1), 0.5 / PAIRS, np.float32)
    weights[:, 0] = 0
    return Draws(rotations.reshape(count, -1, 3, 3), shifts.reshape(count, -1, 2), weights)
