"""The lines of a large set: the paper's blocks, carried from the solver to the detection.

The images are dealt into blocks at random, and only pairs within a block get a line. A second deal ties the
blocks of the first together. So an image has as many partners in any large set, and time and memory grow
in proportion to K.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from orient_core.data import Array, Lines
from orient_core.runtime.control import Tick, no_tick, part

DEALS = 2
BLOCK = 2000
"""Images in a block, about. More partners place an image little better, as its own noise is the limit."""


class Block(NamedTuple):
    rows: Array
    """Ascending."""
    lines: Lines
    """Between the images at those rows."""


@dataclass(frozen=True, eq=False)
class LineBlocks:
    deals: tuple[tuple[Block, ...], ...]
    """The blocks of each deal hold every image once."""

    def __len__(self) -> int:
        return sum(len(block.rows) for block in self.deals[0])


def lines_in_blocks(
    count: int, find: Callable[[Array, Tick], Lines], rng: np.random.Generator, tick: Tick = no_tick
) -> LineBlocks:
    """`find` gives the lines between the images at some rows."""
    per_deal = max(round(count / BLOCK), 1)
    dealt = [np.sort(rows) for _ in range(DEALS) for rows in np.array_split(rng.permutation(count), per_deal)]
    blocks = [
        Block(rows, find(rows, part(tick, done / len(dealt), (done + 1) / len(dealt))))
        for done, rows in enumerate(dealt)
    ]
    return LineBlocks(tuple(tuple(blocks[deal * per_deal :][:per_deal]) for deal in range(DEALS)))


def one_deal(lines: Lines | LineBlocks) -> tuple[Block, ...]:
    """Blocks that hold every image once. Lines between all pairs are one block."""
    return lines.deals[0] if isinstance(lines, LineBlocks) else (Block(np.arange(len(lines)), lines),)
