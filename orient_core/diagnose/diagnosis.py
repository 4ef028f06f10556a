"""Coverage and trust together."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from orient_core.data import MIN_K, Array
from orient_core.diagnose.advice import (
    PILE_SENTENCES,
    SENTENCES,
    Step,
    is_constrained,
    is_new,
    list_warnings,
    revise_for_refinement,
    suggest_step,
)
from orient_core.diagnose.causes import CAUSES, Circumstances, cause_of_lines, cause_of_map
from orient_core.diagnose.constraint import hides_uneven_views
from orient_core.diagnose.coverage import Coverage, measure_coverage
from orient_core.diagnose.directional import Directional
from orient_core.diagnose.impact import Impact, measure_impact
from orient_core.diagnose.refined import weigh_map
from orient_core.diagnose.trust import Evidence, Trust, weigh_evidence
from orient_core.diagnose.wedge import suggest_symmetry
from orient_core.geometry.symmetry import IDENTITY, Group, axes_turn, point_group, symmetry_name
from orient_core.refine.outcome import Grounds, Sorting
from orient_core.runtime.control import Tick, no_tick
from orient_core.runtime.display import Displayed
from orient_core.settings import Settings


@dataclass(frozen=True, repr=False)
class Diagnosis(Displayed):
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
    suggested_symmetry: str | None = None
    """For a pose file whose views fill one asymmetric unit of this group."""
    impact: Impact | None = None
    """None in runs that were saved without it."""
    cfar: float | None = None
    """With half maps: how good their worst direction is, relative to their best."""
    even_cfar: float | None = None
    pile: str | None = None
    """`junk` or `misassigned`, if a check found that such images make the cluster."""
    cause: str | None = None
    """Why a run is not reliable: one of `CAUSES`."""
    cause_reason: str = ""
    """A sentence with the evidence for that."""
    tomography: bool = False
    """The poses are those of particles in tomograms, whose tilt series add other views."""
    resolution_ratio: float | None = None
    """With half maps: the detail that their worst direction reaches, as a share of the best one's."""
    resolution_range: tuple[float, float] | None = None
    """Those of the best and the worst direction in Å, if the voxel size is known."""

    @property
    def sentence(self) -> str:
        return PILE_SENTENCES.get(self.pile) or SENTENCES[self.coverage.verdict, self.trust]

    def _facts(self) -> dict[str, object]:
        summary = self.summary()
        return {name: summary[name] for name in ("k", "coverage", "scf", "cfar", "impact", "trust", "cause")}

    def _sentences(self) -> dict[str, object]:
        return {"verdict": self.sentence, "reason": self.reason, "warnings": " ".join(self.warnings)}

    def with_views(self, directions: Array, group: Group, halves: Directional | None = None) -> Diagnosis:
        """With the impact of the (K, 3) views that the coverage is of, and what their `halves` measure."""
        found = replace(self, **halves.scores()) if halves else self
        impact = measure_impact(directions, group, self.coverage, found.resolution_ratio, found.cfar)
        if self.tomography:
            # The stage was tilted already.
            impact = Impact(impact.level, impact.worst_sampling, 0, self.coverage.scf)
        return replace(found, impact=impact)

    def summary(self) -> dict[str, Any]:
        return self.coverage.summary() | {
            "trust": self.trust,
            "trust_reason": self.reason,
            "trust_scores": dict(self.trust_scores),
            "symmetric": self.symmetric,
            "diagnosis": self.sentence,
            "warnings": list(self.warnings),
            "next_step": self.next_step and asdict(self.next_step),
            "suggested_symmetry": self.suggested_symmetry,
            **(self.impact.summary() if self.impact else dict.fromkeys(("impact", "tilt", "more_particles"))),
            "cfar": self.cfar,
            "even_cfar": self.even_cfar,
            "resolution_ratio": self.resolution_ratio,
            "resolution_range": self.resolution_range and list(self.resolution_range),
            "pile": self.pile,
            "cause": self.cause,
            "cause_reason": self.cause_reason,
            "tomography": self.tomography,
        }

    @classmethod
    def from_summary(cls, values: dict[str, Any]) -> Diagnosis:
        """Raises KeyError, TypeError or ValueError on values that `summary` did not write."""
        coverage = Coverage.from_summary(values)
        if (coverage.verdict, values["trust"]) not in SENTENCES:
            raise ValueError("unknown trust")
        if values.get("cause") not in (None, *CAUSES) or values.get("pile") not in (None, *PILE_SENTENCES):
            raise ValueError("unknown cause")
        cfar, even_cfar, ratio = (
            None if values.get(key) is None else float(values[key])
            for key in ("cfar", "even_cfar", "resolution_ratio")
        )
        span = values.get("resolution_range")
        return cls(
            coverage,
            values["trust"],
            str(values["trust_reason"]),
            dict(values["trust_scores"]),
            bool(values["symmetric"]),
            tuple(map(str, values["warnings"])),
            Step(**values["next_step"]) if values["next_step"] else None,
            values.get("suggested_symmetry") and symmetry_name(values["suggested_symmetry"]),
            Impact.from_summary(values) if values.get("impact") else None,
            cfar,
            even_cfar,
            values.get("pile"),
            values.get("cause"),
            str(values.get("cause_reason", "")),
            bool(values.get("tomography")),
            ratio,
            (float(span[0]), float(span[1])) if span else None,
        )


def diagnose_poses(
    rotations: Array, symmetry: str = "C1", groups: Callable[[str], Group] = point_group
) -> Diagnosis:
    """What (K, 3, 3) poses alone can tell: their coverage, but not its cause.

    `groups` is `point_group`, or `cryosparc_group` for poses on that program's axes. The symmetry `auto` is
    the group of which they fill one wedge, or else C1.
    """
    if symmetry == "auto":
        alone = diagnose_poses(rotations, "C1", groups)
        suggested = alone.suggested_symmetry
        return diagnose_poses(rotations, suggested, groups) if suggested else alone
    symmetry = symmetry_name(symmetry)
    coverage = measure_coverage(axes_turn(symmetry, groups).T @ rotations, symmetry)
    wedge = symmetry == "C1" and coverage.verdict == "clustered"
    suggested = suggest_symmetry(rotations[:, :, 2], groups) if wedge else None
    warning = f"The poses fill one wedge of {suggested}, as after a refinement with that symmetry: give it."
    impact = measure_impact(rotations[:, :, 2], groups(symmetry), coverage)
    return Diagnosis(
        coverage, warnings=(warning,) * bool(suggested), suggested_symmetry=suggested, impact=impact
    )


def diagnose_run(
    evidence: Evidence, settings: Settings, tick: Tick = no_tick, *, symmetric_map: bool = False
) -> Diagnosis:
    """Judge a run by its evidence. The settings only decide which next step is offered.

    `symmetric_map`: the simulated map is known to be symmetric. This adds a warning, and changes no verdict.
    """
    coverage = measure_coverage(evidence.rotations)
    trust = weigh_evidence(evidence, tick)
    symmetric = bool(symmetric_map or settings.symmetry not in ("auto", "C1"))
    bent = is_constrained(settings) and hides_uneven_views(
        evidence.lines, evidence.rotations, settings.n_theta
    )
    cause = cause_of_lines(trust, len(evidence.rotations), settings)
    return Diagnosis(
        coverage,
        trust.verdict,
        trust.reason,
        {name: float(value) for name, value in trust.scores.items()},
        symmetric,
        list_warnings(settings, symmetric, bent),
        suggest_step(settings, coverage, trust.verdict, bent),
        impact=measure_impact(evidence.rotations[:, :, 2], IDENTITY, coverage),
        cause=cause and cause.name,
        cause_reason=cause.evidence if cause else "",
    )


def diagnose_class(
    evidence: Evidence,
    sorting: Sorting,
    number: int,
    grounds: Grounds,
    measured: dict[str, float],
    halves: Directional | None,
    given: Circumstances,
    settings: Settings,
    tick: Tick = no_tick,
) -> Diagnosis:
    """Judge one class of a refined run, counted from 1. `measured` has the scores of its map.

    Its coverage leaves out junk.
    """
    own = sorting.nearest == number
    rows = np.flatnonzero(sorting.classes == number)

    def by_lines() -> Trust:
        return weigh_evidence(evidence.among(rows), tick)

    trust = weigh_map(grounds, sorting.classes[own] > 0, sorting.probability[own], measured, by_lines)
    cause = cause_of_map(trust, grounds, given, settings)
    # Without the group that the images show, which copy of its pose each one takes means nothing.
    group = grounds.evident if grounds.symmetry == "C1" and not settings.reference else grounds.symmetry
    counted = evidence.rotations[rows if len(rows) >= MIN_K else ...]
    coverage = measure_coverage(counted, group)
    # Such images can also look like a blend, or contradict a true group.
    misled = cause is not None and cause.name in ("junk", "faint", "neighbours")
    told = replace(grounds, blend=False, contradicted=False) if misled else grounds
    warnings, step = revise_for_refinement(settings, told)
    scores = {name: float(value) for name, value in trust.scores.items()}
    if cause and cause.remedy and is_new(settings, cause.remedy):
        step = cause.remedy
    step = step or suggest_step(settings, coverage, trust.verdict, count=len(evidence.rotations))
    found = Diagnosis(coverage, trust.verdict, trust.reason, scores, trust.symmetric, tuple(warnings), step)
    found = replace(found, cause=cause and cause.name, cause_reason=cause.evidence if cause else "")
    return found.with_views(
        counted[:, :, 2], point_group(group), None if trust.verdict == "failed" else halves
    )


def diagnose_classes(classes: Sequence[Diagnosis]) -> Diagnosis:
    """The largest class speaks for the run, whose trust is that of all classes, or else `doubtful`."""
    if len({each.trust for each in classes}) == 1:
        return classes[0]
    reason = " ".join(f"Class {number} is {each.trust}." for number, each in enumerate(classes, 1))
    worst = next(each for each in classes if each.trust != "reliable")
    return replace(
        classes[0], trust="doubtful", reason=reason, cause=worst.cause, cause_reason=worst.cause_reason
    )
