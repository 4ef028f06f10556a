"""The sums of `Pairs` for lines that exist only within blocks."""

from collections.abc import Callable, Sequence

import numpy as np

from orient_core.data import Array
from orient_core.lines.blocks import LineBlocks
from orient_core.runtime.parallel import map_batches, thread_count
from orient_core.solvers.pairs import Loss, Pairs, Sums


class DealtPairs(Pairs):
    """Each sum runs over the blocks. It has no `codes`, so it serves the solvers that only take sums."""

    def __init__(self, lines: LineBlocks, n_theta: int) -> None:
        blocks = [block for deal in lines.deals for block in deal]
        packed = map_batches(lambda one: Pairs(blocks[one.start].lines, n_theta), len(blocks), 1)
        self._blocks = [(block.rows, pairs) for block, pairs in zip(blocks, packed, strict=True)]
        self._count = len(lines)
        self.n_theta = n_theta
        self.partners = sum(len(deal[0].rows) - 1 for deal in lines.deals)

    def __len__(self) -> int:
        return self._count

    def sums(self, rotations: Array, loss: Loss, anchor: Array | None = None) -> Sums:
        def within(rows: Array, pairs: Pairs) -> tuple[Array, Sums]:
            return rows, pairs.sums(rotations[rows], loss, None if anchor is None else anchor[rows])

        return Sums(self._total(within))

    def row_sums(self, rotations: Array, loss: Loss, rows: Array) -> Sums:
        is_wanted = self._marks(rows)

        def within(own: Array, pairs: Pairs) -> tuple[Array, Sums]:
            some = np.flatnonzero(is_wanted[own])
            return own[some], pairs.row_sums(rotations[own], loss, some)

        return Sums(self._total(within)[rows])

    def column_sums(self, rotations: Array, loss: Loss, columns: Array) -> Sums:
        is_wanted = self._marks(columns)

        def within(rows: Array, pairs: Pairs) -> tuple[Array, Sums]:
            return rows, pairs.column_sums(rotations[rows], loss, np.flatnonzero(is_wanted[rows]))

        return Sums(self._total(within))

    def block_sums(self, rotations: Array, loss: Loss, blocks: Sequence[Array]) -> Sums:
        labels = np.empty(len(self), int)
        labels[np.concatenate(blocks)] = np.repeat(np.arange(len(blocks)), list(map(len, blocks)))

        def within(rows: Array, pairs: Pairs) -> tuple[Array, Sums]:
            order = np.argsort(labels[rows], kind="stable")
            parts = np.split(order, np.flatnonzero(np.diff(labels[rows][order])) + 1)
            return rows, pairs.block_sums(rotations[rows], loss, parts)

        return Sums(self._total(within))

    def multiply(self, vectors: Array) -> Array:
        def within(rows: Array, pairs: Pairs) -> tuple[Array, Sums]:
            return rows, pairs.products(vectors[rows])

        return -Sums(self._total(within)).gradient

    def mean_cost(self, rotations: Array) -> float:
        rows, pairs = self._blocks[0]
        return pairs.mean_cost(rotations[rows])

    def _marks(self, rows: Array) -> Array:
        return np.bincount(rows, minlength=len(self)) > 0

    def _total(self, within: Callable[[Array, Pairs], tuple[Array, Sums]]) -> Array:
        """(K, 8). The blocks are added in their order, so that the threads change nothing."""
        share = -(-len(self._blocks) // thread_count())
        found = map_batches(
            lambda some: [within(*each) for each in self._blocks[some]], len(self._blocks), share
        )
        total = np.zeros((len(self), 8))
        for some in found:
            for rows, sums in some:
                total[rows] += sums.values
        return total
