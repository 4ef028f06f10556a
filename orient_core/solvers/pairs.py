"""Common lines in the form the kernels read, and the sums over them that solvers need."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from orient_core.data import Array, Lines
from orient_core.errors import InputError
from orient_core.lines.residuals import pair_residuals
from orient_core.runtime.arguments import as_ray_count
from orient_core.runtime.arrays import as_array
from orient_core.runtime.parallel import map_batches, thread_count
from orient_core.solvers import kernels

_PAIRS_WORTH_A_THREAD = 150_000
_PAIRS_PER_GATHER = 120_000
_ROWS_PER_COST = 64
_CACHED_BLOCK = 512


class Loss(NamedTuple):
    """A function of one pair's residual r = ‖R_i c_ij − R_j c_ji‖."""

    kind: int
    scale: float = 0.0


SQUARED = Loss(kernels.SQUARED)
"""r² / 2."""
UNSQUARED = Loss(kernels.UNSQUARED, 1e-6)
"""r; the scale picks the zero subgradient at r = 0."""


def reweighted(floor: float) -> Loss:
    """r² / (2 √(a² + floor²)), where a is the residual at an anchor."""
    return Loss(kernels.REWEIGHTED, floor)


def redescending(scale: float) -> Loss:
    """Geman–McClure: r² s² / (2 (r² + s²))."""
    return Loss(kernels.REDESCENDING, scale)


@dataclass(frozen=True, eq=False)
class Sums:
    """Per image, sums over its pairs."""

    values: Array

    @property
    def gradient(self) -> Array:
        """(m, 3, 2) the Euclidean gradient for the first two columns; lines never see the third."""
        return np.ascontiguousarray(self.values[:, :6]).reshape(-1, 3, 2)

    @property
    def cost(self) -> float:
        return float(self.values[:, 6].sum())

    @property
    def weight(self) -> Array:
        """(m,) the sum of loss′(r) / r."""
        return self.values[:, 7]


def frames_of(rotations: Array) -> Array:
    """(K, 6) float32: the first two columns, as the kernels read them."""
    return rotations[:, :, :2].astype(np.float32).reshape(-1, 6)


class Pairs:
    """Common lines, packed for the solvers.

    Args:
        lines: (K, K) whole numbers, as `detect_lines` returns them, with −1 for none.
        n_theta: The number of rays that the lines count in; even.

    Raises:
        InputError: The lines are not square, or hold something other than the index of a ray.
    """

    def __init__(self, lines: Lines, n_theta: int) -> None:
        lines, n_theta = as_array(lines, "lines", ("K", "K")), as_ray_count(n_theta)
        if lines.max() >= n_theta or (lines.dtype.kind == "f" and (lines % 1).any()):
            raise InputError(f"lines must hold whole numbers below n_theta = {n_theta}, or −1 for none.")
        self.codes: Array = kernels.pack(np.ascontiguousarray(lines, np.int16))
        self.n_theta = n_theta
        self.partners = len(lines) - 1
        self.half_step = np.float32(np.pi / n_theta)
        self._sample = np.arange(0, len(lines), max(1, len(lines) // _ROWS_PER_COST))
        self._sample_pairs = max(1, int(np.count_nonzero(self.codes[self._sample] >= 0)))

    def __len__(self) -> int:
        return len(self.codes)

    def vectors(self) -> Array:
        """(K, K, 3) the unit vector c_ij along each line, in the plane of image i; zero where there is none.

        The right poses have R_i c_ij = R_j c_ji for each right line. The array takes 12 K² bytes.
        """
        angles = np.arange(self.n_theta) * (2 * np.pi / self.n_theta)
        rays = np.column_stack([np.cos(angles), np.sin(angles), np.zeros_like(angles)]).astype(np.float32)
        known = self.codes >= 0
        vectors = np.zeros((*known.shape, 3), np.float32)
        vectors[known] = rays[self.codes[known] & 0xFFFF]
        return vectors

    def sums(self, rotations: Array, loss: Loss, anchor: Array | None = None) -> Sums:
        """Every image against all others."""
        own = frames_of(rotations) if anchor is None else np.hstack([frames_of(rotations), frames_of(anchor)])
        return self._dense(own, own, loss)

    def row_sums(self, rotations: Array, loss: Loss, rows: Array) -> Sums:
        """The images in `rows` against all others."""
        own = frames_of(rotations)
        return self._gathered(lambda part: self.codes[rows[part]], own[rows], own, loss)

    def column_sums(self, rotations: Array, loss: Loss, columns: Array) -> Sums:
        """Every image against those in `columns`."""
        own = frames_of(rotations)
        return self._gathered(
            lambda part: kernels.gather_columns(self.codes, part.start, part.stop, columns),
            own,
            own[columns],
            loss,
        )

    def block_sums(self, rotations: Array, loss: Loss, blocks: Sequence[Array]) -> Sums:
        """Every image against the others in its block. The blocks partition the images."""
        own, scale = frames_of(rotations), np.float32(loss.scale)
        values = np.empty((len(self), 8))

        def work(part: slice) -> None:
            for block in blocks[part]:
                if len(block) <= _CACHED_BLOCK:
                    kernels.sum_block(self.codes, own, block, self.half_step, loss.kind, scale, values)
                    continue
                others = np.ascontiguousarray(own[block].T)
                height = max(1, _PAIRS_PER_GATHER // len(block))
                for rows in (block[top : top + height] for top in range(0, len(block), height)):
                    codes = kernels.gather_block(self.codes, rows, block)
                    values[rows] = self._sum(codes, own[rows], others, loss)

        # A gathered pair costs about three times a contiguous one.
        map_batches(work, len(blocks), _share(len(blocks), 3 * len(self) * len(blocks[0])))
        return Sums(values)

    def multiply(self, vectors: Array) -> Array:
        """M·v for (K, 3, 2) blocks of three vectors, where M is the 2K×2K matrix of blocks c_ij c_jiᵀ."""
        return -self.products(vectors).gradient

    def products(self, vectors: Array) -> Sums:
        """The sums whose gradient is −M·v."""
        others = frames_of(vectors)
        return self._dense(np.zeros_like(others), others, SQUARED)

    def mean_cost(self, rotations: Array) -> float:
        """The LUD cost per pair, over a fixed sample of rows when K is large."""
        return self.row_sums(rotations, UNSQUARED, self._sample).cost / self._sample_pairs

    def _dense(self, own: Array, others: Array, loss: Loss) -> Sums:
        across = np.ascontiguousarray(others.T)
        parts = map_batches(
            lambda part: self._sum(self.codes[part], own[part], across, loss),
            len(self),
            _share(len(self), len(self) ** 2),
        )
        return Sums(np.concatenate(parts))

    def _gathered(self, gather: Callable[[slice], Array], own: Array, others: Array, loss: Loss) -> Sums:
        across = np.ascontiguousarray(others.T)
        height = max(64, _PAIRS_PER_GATHER // max(len(others), 1))
        values = np.empty((len(own), 8))

        def work(share: slice) -> None:
            for top in range(share.start, share.stop, height):
                part = slice(top, min(top + height, share.stop))
                values[part] = self._sum(gather(part), own[part], across, loss)

        map_batches(work, len(own), _share(len(own), len(own) * len(others)))
        return Sums(values)

    def _sum(self, codes: Array, own: Array, across: Array, loss: Loss) -> Array:
        return kernels.sum_pairs(codes, own, across, self.half_step, loss.kind, np.float32(loss.scale))


def _share(count: int, pairs: int) -> int:
    """The items for each thread, keeping small jobs on the calling one."""
    return max(1, -(-count // max(1, min(thread_count(), pairs // _PAIRS_WORTH_A_THREAD))))


def sample_residuals(pairs: Pairs, rotations: Array, rng: np.random.Generator, count: int) -> Array:
    """The residuals of all pairs of enough random images to make about `count`."""
    rows = rng.permutation(len(pairs))[: max(8, count // len(pairs))]
    codes = pairs.codes[rows]
    mine = np.minimum(codes & 0xFFFF, pairs.n_theta - 1)
    return pair_residuals(mine, codes >> 16, rotations[rows, None], rotations, pairs.n_theta)[codes >= 0]
