"""Coverage and trust together."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field
from typing import Any

from orient_core.data import Array
from orient_core.diagnose.advice import SENTENCES, Step, is_constrained, list_warnings, suggest_step
from orient_core.diagnose.constraint import hides_uneven_views
from orient_core.diagnose.coverage import Coverage, measure_coverage
from orient_core.diagnose.trust import Evidence, weigh_evidence
from orient_core.runtime.control import Tick, no_tick
from orient_core.settings import Settings


@dataclass(frozen=True)
class Diagnosis:
    """Plain data: `from_summary` restores it from the JSON of `summary`."""

    coverage: Coverage
    trust: str | None = None
    """`reliable`, `doubtful` or `failed`; None for poses that come without their data."""
    reason: str = ""
    """A sentence on why the trust is what it is."""
    trust_scores: dict[str, float] = field(default_factory=dict)
    symmetric: bool = False
    """The data suggest a symmetric particle."""
    warnings: tuple[str, ...] = ()
    next_step: Step | None = None

    @property
    def sentence(self) -> str:
        return SENTENCES[self.coverage.verdict, self.trust]

    def summary(self) -> dict[str, Any]:
        return self.coverage.summary() | {
            "trust": self.trust,
            "trust_reason": self.reason,
            "trust_scores": dict(self.trust_scores),
            "symmetric": self.symmetric,
            "diagnosis": self.sentence,
            "warnings": list(self.warnings),
            "next_step": self.next_step and asdict(self.next_step),
        }

    @classmethod
    def from_summary(cls, values: dict[str, Any]) -> Diagnosis:
        """Raises KeyError, TypeError or ValueError on values that `summary` did not write."""
        coverage = Coverage.from_summary(values)
        if (coverage.verdict, values["trust"]) not in SENTENCES:
            raise ValueError("unknown trust")
        return cls(
            coverage,
            values["trust"],
            str(values["trust_reason"]),
            dict(values["trust_scores"]),
            bool(values["symmetric"]),
            tuple(map(str, values["warnings"])),
            Step(**values["next_step"]) if values["next_step"] else None,
        )


def diagnose_poses(rotations: Array, symmetry: str = "C1") -> Diagnosis:
    """What (K, 3, 3) poses alone can tell: their coverage, but not its cause."""
    return Diagnosis(measure_coverage(rotations, symmetry))


def diagnose_run(
    evidence: Evidence, settings: Settings, tick: Tick = no_tick, *, symmetric_map: bool = False
) -> Diagnosis:
    """Judge a run by its evidence. The settings only decide which next step is offered.

    `symmetric_map`: the simulated map is known to be symmetric. This adds a warning, and changes no verdict.
    """
    coverage = measure_coverage(evidence.rotations)
    trust = weigh_evidence(evidence, tick)
    symmetric = bool(symmetric_map or trust.symmetric)
    bent = is_constrained(settings) and hides_uneven_views(
        evidence.lines, evidence.rotations, settings.n_theta
    )
    return Diagnosis(
        coverage,
        trust.verdict,
        trust.reason,
        {name: float(value) for name, value in trust.scores.items()},
        symmetric,
        list_warnings(settings, symmetric, bent),
        suggest_step(settings, coverage, trust.verdict, bent),
    )
