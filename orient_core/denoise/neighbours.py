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


class Matcher:
    """Scores two images by the log-likelihood ratio of one shared view against two unrelated ones."""

    def __init__(self, coefficients: Coefficients) -> None:
        snr, self.orders = coefficients.snr, coefficients.orders
        weighted = coefficients.values * np.sqrt(np.where(self.orders, 2, 1) * snr / (1 + 2 * snr)).astype(
            "f4"
        )
        self.count = len(weighted)
        self.values = np.vstack([weighted, weighted.conj()])
        self.own_share = -(np.abs(self.values) ** 2 @ (snr / (1 + snr) / 2)).astype(np.float32)
        self.present, self.starts = np.unique(self.orders, return_index=True)

    def nearest(self, wanted: int, tick: Tick = no_tick) -> Neighbours:
        """The best of all 2K candidates, by a rotation-invariant score: the maximum over angles."""
        waves = self._waves(_COARSE_ANGLES)
        groups = np.split(self.values, self.starts[1:], axis=1)
        others = [np.ascontiguousarray(np.hstack([group.real, group.imag]).T) for group in groups]

        def work(batch: slice) -> Array:
            size = batch.stop - batch.start
            products = np.empty((2, len(groups), size, 2 * self.count), np.float32)
            for order, (group, other) in enumerate(zip(groups, others, strict=True)):
                own = group[batch]
                np.matmul(np.hstack([own.real, own.imag]), other, out=products[0, order])
                np.matmul(np.hstack([own.imag, -own.real]), other, out=products[1, order])
            scores = (waves.T @ products.reshape(len(waves), -1)).max(axis=0).reshape(
                size, -1
            ) + self.own_share
            rows = np.arange(batch.start, batch.stop)
            scores[rows - batch.start, rows] = scores[rows - batch.start, rows + self.count] = -np.inf
            return np.argpartition(-scores, wanted - 1, axis=1)[:, :wanted]

        size = max(1, _SCORES_PER_BATCH // (2 * self.count * _COARSE_ANGLES))
        index = np.vstack(map_batches(work, self.count, size, part(tick, 0, 0.9)))
        return self._align(index, part(tick, 0.9, 1))

    def _align(self, index: Array, tick: Tick = no_tick) -> Neighbours:
        """The best angle for each of (K, n) neighbours."""
        waves = self._waves(_FINE_ANGLES)

        def work(batch: slice) -> Array:
            products = np.add.reduceat(
                self.values[batch, None] * self.values[index[batch]].conj(), self.starts, 2
            )
            scores = np.concatenate([products.real, products.imag], axis=2) @ waves
            return scores.argmax(axis=2) * (2 * np.pi / _FINE_ANGLES)

        return Neighbours(index, np.vstack(map_batches(work, self.count, 32, tick)))

    def _waves(self, angles: int) -> Array:
        """Takes each order's [real, imaginary] products to the score at each angle."""
        phase = np.outer(self.present, 2 * np.pi / angles * np.arange(angles))
        return np.vstack([np.cos(phase), -np.sin(phase)]).astype(np.float32)
