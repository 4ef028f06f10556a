"""Each image's nearest views, whatever their in-plane angle, and also when seen from behind."""

from typing import NamedTuple

import numpy as np

from orient_core.data import Array
from orient_core.denoise.steerable import Coefficients
from orient_core.runtime.control import Tick, no_tick, part
from orient_core.runtime.parallel import map_batches

_COARSE_ANGLES, _FINE_ANGLES = 48, 360
_SCORES_PER_BATCH = 4_000_000


class Neighbours(NamedTuple):
    """Image i looks like image `members[i, n]` turned by `angle[i, n]`.

    Indices K to 2K − 1 are the images mirrored top to bottom, which is how the opposite view looks.
    """

    members: Array
    angle: Array


def nearest_views(coefficients: Coefficients, wanted: int, tick: Tick = no_tick) -> Neighbours:
    """The best of all 2K candidates, by a rotation-invariant score: the maximum over angles.

    Two images score the log-likelihood ratio of one shared view against two unrelated ones.
    """
    snr, count = coefficients.snr, len(coefficients.values)
    weights = np.sqrt(np.where(coefficients.orders, 2, 1) * snr / (1 + 2 * snr)).astype(np.float32)
    values = np.vstack([coefficients.values, coefficients.values.conj()]) * weights
    own_share = -(np.abs(values) ** 2 @ (snr / (1 + snr) / 2)).astype(np.float32)
    orders, starts = np.unique(coefficients.orders, return_index=True)
    coarse, fine = _waves(orders, _COARSE_ANGLES), _waves(orders, _FINE_ANGLES)
    groups = np.split(values, starts[1:], axis=1)
    others = [np.ascontiguousarray(np.hstack([group.real, group.imag]).T) for group in groups]

    def choose(batch: slice) -> Array:
        size = batch.stop - batch.start
        products = np.empty((2, len(groups), size, 2 * count), np.float32)
        for order, (group, other) in enumerate(zip(groups, others, strict=True)):
            own = group[batch]
            np.matmul(np.hstack([own.real, own.imag]), other, out=products[0, order])
            np.matmul(np.hstack([own.imag, -own.real]), other, out=products[1, order])
        scores = (coarse.T @ products.reshape(len(coarse), -1)).max(axis=0).reshape(size, -1) + own_share
        rows = np.arange(batch.start, batch.stop)
        scores[rows - batch.start, rows] = scores[rows - batch.start, rows + count] = -np.inf
        return np.argpartition(-scores, wanted - 1, axis=1)[:, :wanted]

    def align(batch: slice) -> Array:
        products = np.add.reduceat(values[batch, None] * values[members[batch]].conj(), starts, 2)
        scores = np.concatenate([products.real, products.imag], axis=2) @ fine
        return scores.argmax(axis=2) * (2 * np.pi / _FINE_ANGLES)

    size = max(1, _SCORES_PER_BATCH // (2 * count * _COARSE_ANGLES))
    members = np.vstack(map_batches(choose, count, size, part(tick, 0, 0.9)))
    return Neighbours(members, np.vstack(map_batches(align, count, 32, part(tick, 0.9, 1))))


def _waves(orders: Array, angles: int) -> Array:
    """Takes each order's [real, imaginary] products to the score at each angle."""
    phase = np.outer(orders, 2 * np.pi / angles * np.arange(angles))
    return np.vstack([np.cos(phase), -np.sin(phase)]).astype(np.float32)
