"""Whether the poses that common lines gave can be believed, from the data alone."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from orient_core.data import Array, Lines, Rotations, ShiftsInPixels, Stack
from orient_core.diagnose.line_evidence import weigh_lines
from orient_core.diagnose.strays import find_junk
from orient_core.diagnose.verdicts import Trust, apply_tests, passes
from orient_core.lines.blocks import LineBlocks, one_deal
from orient_core.refine import measure_fit
from orient_core.runtime.control import Tick, no_tick

_FEW_IMAGES = 60
# With a smaller share of junk, the poses are still broadly right.
_STRAY_JUNK = 0.05
# So few images can be turned to meet most of their lines, right or wrong. Good poses meet nearly all.
_TINY_SET, _NEARLY_ALL = 16, 0.7


@dataclass(frozen=True, eq=False)
class Evidence:
    """All that a verdict may look at: neither the truth, nor the SNR, nor the detection rate."""

    n_theta: int
    averaged: bool
    """The lines were detected in class averages of the images."""
    rotations: Rotations
    lines: Lines | LineBlocks | None
    """None for raw particles, which are refined without any."""
    stack: Stack | None = None
    shifts: ShiftsInPixels | None = None
    sample: Array | None = None
    """The ascending rows that have lines, if not all do."""

    def among(self, rows: Array) -> "Evidence":
        """That of the images at ascending `rows` that all have lines with each other."""
        assert self.lines is not None
        block = one_deal(self.lines)[0]
        lined = block.rows if self.sample is None else self.sample
        at = np.flatnonzero(np.isin(lined, rows))
        rows = lined[at]
        if len(rows) == len(self.rotations):
            return self
        stack = self.stack and Stack(self.stack.images[rows], centred=self.stack.centred)
        shifts = None if self.shifts is None else self.shifts[rows]
        lines = block.lines[at[:, None], at]
        return Evidence(self.n_theta, self.averaged, self.rotations[rows], lines, stack, shifts)

    def paired(self) -> tuple["Evidence", Lines]:
        """That of as many images as all have lines with each other, and those lines."""
        some = self.among(np.arange(len(self.rotations)))
        assert isinstance(some.lines, np.ndarray)
        return some, some.lines

    @classmethod
    def gather(cls, found: Mapping[str, Any], n_theta: int, averaged: bool) -> "Evidence":
        """Pick the evidence out of all that a run has found."""
        return cls(n_theta, averaged, **{name: found[name] for name in cls.__annotations__ if name in found})


def weigh_evidence(evidence: Evidence, tick: Tick = no_tick) -> Trust:
    """The verdict of the lines. `refined` has that of refined runs."""
    evidence, lines = evidence.paired()
    stack = evidence.stack
    count = len(evidence.rotations)
    scores = weigh_lines(lines, evidence.rotations, evidence.n_theta)._asdict()
    if count < _TINY_SET and scores["agreement"] >= _NEARLY_ALL and not passes("lift", scores):
        reason = f"The lines agree with the poses, but {count} images are too few to check each other."
        return Trust("doubtful", scores, False, reason)
    # Class averages share their noise, and lines can be led astray together by shifts or by few images.
    if stack and (evidence.averaged or not stack.centred or count < _FEW_IMAGES):
        fit = measure_fit(stack, evidence.rotations, evidence.shifts, tick)
        scores |= {"explained": fit.explained, "support": fit.support}
    verdict, complaint = apply_tests(scores, {})
    if complaint:
        return Trust(verdict, scores, False, complaint)
    reason = (
        f"{scores['agreement']:.0%} of the lines agree with the poses, {scores['lift']:.0f} times chance."
    )
    if "support" in scores:
        reason += f" {scores['support']:.0%} of the images fit the others' map best where they are."
    return Trust("reliable", scores, False, reason)


def weigh_without_junk(evidence: Evidence, tick: Tick = no_tick) -> tuple[Trust, Array]:
    """The verdict of a run of lines, and (K,) its junk. Only poses that are reliable otherwise show any."""
    assert evidence.lines is not None
    junk = np.zeros(len(evidence.rotations), bool)
    for rows, lines in one_deal(evidence.lines):
        junk[rows] = find_junk(lines, evidence.rotations[rows], evidence.n_theta)
    rest = weigh_evidence(evidence.among(np.flatnonzero(~junk)), tick)
    if not junk.any():
        return rest, junk
    if rest.verdict != "reliable":
        return weigh_evidence(evidence, tick), np.zeros_like(junk)
    if junk.mean() < _STRAY_JUNK:
        return rest, junk
    reason = f"{junk.sum():,} images are junk, and their poses mean nothing. Among the others, {rest.reason}"
    return Trust("doubtful", rest.scores | {"junk": float(junk.mean())}, False, reason), junk
