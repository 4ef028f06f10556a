"""Whether a run's poses can be believed, from the data alone.

Each score has a level that a reliable run must reach and one below which a run has failed.
`benchmarks/trust.py` holds the grid that the levels were set on, and checks them on other maps and seeds.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from orient_core.data import Lines, Rotations, ShiftsInPixels, Stack
from orient_core.diagnose.line_evidence import weigh_lines
from orient_core.diagnose.self_rotation import SYMMETRIC, measure_symmetry
from orient_core.refine import measure_fit
from orient_core.runtime.control import Tick, no_tick
from orient_core.volume.reconstruction import Reconstruction

_FEW_IMAGES = 60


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
    reconstruction: Reconstruction | None = None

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
    """The map made from the images is symmetric."""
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
_REFINED_CHECKS = (
    _LIFT._replace(reliable=1.6, failed=1.1),
    _GRIP._replace(reliable=0.4, failed=0.2),
    _RIVAL._replace(reliable=0.5, failed=3.0),
    Check(
        "map_symmetry", SYMMETRIC, 2.0, "The map is symmetric, so a pose is right only up to the symmetry."
    ),
)


def weigh_evidence(evidence: Evidence, tick: Tick = no_tick) -> Trust:
    stack = evidence.stack
    scores = weigh_lines(evidence.lines, evidence.rotations, evidence.n_theta)._asdict()
    checks: tuple[Check, ...] = _LINE_CHECKS
    if evidence.reconstruction is not None:
        # Refinement succeeds where lines are poor, so here they only confirm.
        scores["map_symmetry"] = measure_symmetry(evidence.reconstruction.density.data)
        checks = _REFINED_CHECKS
    # Class averages share their noise, and lines can be led astray together by shifts or by few images.
    if stack and (
        evidence.reconstruction or evidence.averaged or not stack.centred or len(stack) < _FEW_IMAGES
    ):
        fit = measure_fit(stack, evidence.rotations, evidence.shifts, tick)
        scores |= {"explained": fit.explained, "support": fit.support}
        checks = (*_IMAGE_CHECKS, *checks)
    return Trust(*_decide(checks, scores))


def _decide(checks: tuple[Check, ...], scores: dict[str, float]) -> tuple[str, dict[str, float], bool, str]:
    symmetric = scores.get("map_symmetry", 0) >= SYMMETRIC
    for verdict, limit in (("failed", 1), ("doubtful", 0)):
        for check in checks:
            if check.shortfall(scores) > limit:
                return verdict, scores, symmetric, check.complaint
    reason = (
        f"{scores['agreement']:.0%} of the lines agree with the poses, {scores['lift']:.0f} times chance."
    )
    if "support" in scores:
        reason += f" {scores['support']:.0%} of the images fit the others' map best where they are."
    return "reliable", scores, symmetric, reason
