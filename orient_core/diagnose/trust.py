"""Whether a run's poses can be believed, from the data alone.

Each score has a level that a reliable run must reach and one below which a run has failed.
`benchmarks/trust.py` holds the grid that the levels were set on, and checks them on other maps and seeds.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from orient_core.data import Array, Lines, Rotations, ShiftsInPixels, Stack
from orient_core.diagnose.line_evidence import weigh_lines
from orient_core.refine import measure_fit
from orient_core.runtime.control import Tick, no_tick

_FEW_IMAGES = 60
# So few images can be turned to meet most of their lines, right or wrong. Good poses meet nearly all.
_TINY_SET, _NEARLY_ALL = 16, 0.7


@dataclass(frozen=True, eq=False)
class Evidence:
    """All that a verdict may look at: neither the truth, nor the SNR, nor the detection rate."""

    n_theta: int
    averaged: bool
    """The lines were detected in class averages of the images."""
    rotations: Rotations
    lines: Lines
    stack: Stack | None = None
    shifts: ShiftsInPixels | None = None
    sample: Array | None = None
    """The ascending rows that have lines, if not all do."""

    def among(self, rows: Array) -> "Evidence":
        """That of the images at ascending `rows` that have lines."""
        at = rows if self.sample is None else np.flatnonzero(np.isin(self.sample, rows))
        rows = rows if self.sample is None else self.sample[at]
        stack = self.stack and Stack(self.stack.images[rows], centred=self.stack.centred)
        shifts = None if self.shifts is None else self.shifts[rows]
        return Evidence(
            self.n_theta, self.averaged, self.rotations[rows], self.lines[at[:, None], at], stack, shifts
        )

    @classmethod
    def gather(cls, found: Mapping[str, Any], n_theta: int, averaged: bool) -> "Evidence":
        """Pick the evidence out of all that a run has found."""
        return cls(n_theta, averaged, **{name: found[name] for name in cls.__annotations__ if name in found})


@dataclass(frozen=True)
class Trust:
    verdict: str
    """`reliable`, `doubtful` or `failed`."""
    scores: dict[str, float]
    symmetric: bool
    """The images show a symmetric particle."""
    reason: str


class Check(NamedTuple):
    score: str
    reliable: float
    failed: float
    complaint: str

    def shortfall(self, scores: dict[str, float]) -> float:
        """0 at the reliable level and 1 at the failed one, whichever way the score runs."""
        return (scores[self.score] - self.reliable) / (self.failed - self.reliable)


_LIFT = Check("lift", 2.0, 1.4, "Hardly more lines agree with the poses than chance would give.")
_GRIP = Check("grip", 0.6, 0.3, "Each image's agreeing lines run one way, which leaves it free to turn.")
_RIVAL = Check("rival", 0.13, 0.28, "Many lines agree with a turned or mirrored copy of the poses instead.")
_LINE_CHECKS = (
    _LIFT,
    Check("breadth", 0.05, 0.03, "The views all but coincide, and then common lines mean nothing."),
    _GRIP,
    Check("evenness", 0.62, 0.3, "Many images have far fewer agreeing lines than the rest."),
    _RIVAL,
)
_IMAGE_CHECKS = (
    Check("explained", 0.6, 0.35, "The map made at these poses explains too little of the images."),
    Check("support", 0.95, 0.6, "Many images fit the others' map as well or better at another pose."),
)


def weigh_evidence(evidence: Evidence, tick: Tick = no_tick) -> Trust:
    """The verdict of the lines. `halves` has that of refined runs."""
    stack, count = evidence.stack, len(evidence.rotations)
    scores = weigh_lines(evidence.lines, evidence.rotations, evidence.n_theta)._asdict()
    if count < _TINY_SET and scores["agreement"] >= _NEARLY_ALL and scores["lift"] < _LIFT.reliable:
        reason = f"The lines agree with the poses, but {count} images are too few to check each other."
        return Trust("doubtful", scores, False, reason)
    checks: tuple[Check, ...] = _LINE_CHECKS
    # Class averages share their noise, and lines can be led astray together by shifts or by few images.
    if stack and (evidence.averaged or not stack.centred or count < _FEW_IMAGES):
        fit = measure_fit(stack, evidence.rotations, evidence.shifts, tick)
        scores |= {"explained": fit.explained, "support": fit.support}
        checks = (*_IMAGE_CHECKS, *checks)
    for verdict, limit in (("failed", 1), ("doubtful", 0)):
        for check in checks:
            if check.shortfall(scores) > limit:
                return Trust(verdict, scores, False, check.complaint)
    reason = (
        f"{scores['agreement']:.0%} of the lines agree with the poses, {scores['lift']:.0f} times chance."
    )
    if "support" in scores:
        reason += f" {scores['support']:.0%} of the images fit the others' map best where they are."
    return Trust("reliable", scores, False, reason)
