"""Coverage and trust together."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from orient_core.data import Array
from orient_core.diagnose.advice import (
    ONE_FACE,
    PILE_SENTENCES,
    SENTENCES,
    Step,
    tilt_stage,
)
from orient_core.diagnose.causes import CAUSES
from orient_core.diagnose.coverage import Coverage
from orient_core.diagnose.directional import Directional
from orient_core.diagnose.impact import UNEVEN_HALVES, Impact, measure_impact, no_impact
from orient_core.diagnose.stage import StageTilt
from orient_core.diagnose.survey import DISAGREEMENT, Survey
from orient_core.diagnose.wedge import suggest_symmetry
from orient_core.geometry.rotations import random_rotations, turn_views
from orient_core.geometry.symmetry import Group, point_group
from orient_core.runtime.display import Displayed
from orient_core.settings import Settings
from orient_core.terms import symmetry_name, symmetry_or_auto

# The advice comes in steps of 5°, and a tilt that is read from poses is no better.
_SAME_TILT_DEG = 3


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
    """None where the poses cannot tell it, and in runs that were saved without it."""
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
    at_nyquist: bool = False
    """The best direction is limited by the pixel size."""
    stage: StageTilt = field(default_factory=StageTilt)
    """The tilt at which the images were taken."""
    of_averages: bool = False
    """The poses are those of class averages."""

    @property
    def _can_tell(self) -> bool:
        """Whether the poses show how the particles lie."""
        return (
            (self.trust != "failed" or self.cause == "views") and self.pile is None and self.coverage.is_known
        )

    @property
    def told_impact(self) -> Impact | None:
        """The impact. Earlier releases stored one for failed runs too, which means nothing."""
        return self.impact if self._can_tell else None

    @property
    def has_uneven_halves(self) -> bool:
        return self.resolution_ratio is not None and self.resolution_ratio < UNEVEN_HALVES

    @property
    def action(self) -> str:
        """The one thing to do, which every answer, tab and report renders.

        It is `remove-junk`, `mend-poses`, `give-sizes`, `judge-halves`, `tilt`, `keep-tilt`, `look-elsewhere`
        or `none`.
        """
        impact = self.told_impact
        if self.pile == "junk":
            return "remove-junk"
        if self.pile or (self.trust in ("failed", "doubtful") and self.cause != "views"):
            return "mend-poses"
        if not self.coverage.is_known:
            return "give-sizes"
        if impact is None:
            return "none"
        if impact.level != "none" and self.tomography:
            return "judge-halves"
        if impact.tilt_deg:
            is_there = (
                abs(impact.tilt_deg - (self.stage.degrees or 0)) < _SAME_TILT_DEG and not self.stage.mixed
            )
            return "keep-tilt" if is_there or impact.level == "none" else "tilt"
        return "look-elsewhere" if self.has_uneven_halves else "none"

    @property
    def sentence(self) -> str:
        if self.cause == "views":
            return ONE_FACE
        return PILE_SENTENCES.get(self.pile) or SENTENCES[self.coverage.verdict, self.trust]

    def _facts(self) -> dict[str, object]:
        summary = self.summary()
        return {
            name: summary[name] for name in ("k", "coverage", "scf_star", "cfar", "impact", "trust", "cause")
        }

    def _sentences(self) -> dict[str, object]:
        return {"verdict": self.sentence, "reason": self.reason, "warnings": " ".join(self.warnings)}

    def with_survey(self, survey: Survey, halves: Directional | None = None) -> Diagnosis:
        """With all that these views show, and what their `halves` measure."""
        # Half of a few dozen averages leaves gaps that the particles do not.
        found = replace(self, **halves.scores()) if halves and not survey.of_averages else self
        found = replace(found, coverage=survey.coverage, of_averages=survey.of_averages)
        if not found._can_tell:
            stage = StageTilt() if survey.stage_tilt is None else StageTilt(survey.stage_tilt, "given")
            return replace(found, impact=None, stage=stage)
        if self.tomography:
            # The stage went through a whole series of tilts.
            level = replace(survey, stage_tilt=0, measured=survey.coverage)
            return replace(
                found, impact=measure_impact(level, found.resolution_ratio, found.cfar, can_tilt=False)
            )
        impact = measure_impact(survey, found.resolution_ratio, found.cfar)
        others = (each for each in self.warnings if not each.startswith(DISAGREEMENT))
        return replace(found, impact=impact, stage=survey.ice.stage, warnings=(*others, *survey.ice.warnings))

    def with_tilt_step(self, settings: Settings) -> Diagnosis:
        """The simulator can follow the advice to tilt, unless a warning has to be answered first."""
        if self.cause == "views" and self.action == "tilt" and self.impact and not settings.is_simulated:
            return replace(self, next_step=replace(tilt_stage(self.impact.tilt_deg), changes={}))
        can_follow = settings.is_simulated and not self.warnings
        if can_follow and self.action == "tilt" and self.impact:
            return replace(self, next_step=tilt_stage(self.impact.tilt_deg))
        is_stale = self.next_step is not None and "stage_tilt" in self.next_step.changes
        return replace(self, next_step=None) if is_stale else self

    def with_views(self, directions: Array, group: Group, halves: Directional | None = None) -> Diagnosis:
        """The same for (K, 3) viewing directions alone, which are taken to be those of a level stage."""
        poses = turn_views(random_rotations(len(directions), np.random.default_rng(0)), directions)
        survey = Survey(
            poses, np.arange(len(poses)), self.coverage.symmetry, group, stage_tilt=0, measured=self.coverage
        )
        return replace(self.with_survey(survey, halves), stage=self.stage)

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
            **(self.impact.summary() if self.impact else no_impact()),
            "cfar": self.cfar,
            "even_cfar": self.even_cfar,
            "resolution_ratio": self.resolution_ratio,
            "resolution_range": self.resolution_range and list(self.resolution_range),
            "pile": self.pile,
            "cause": self.cause,
            "cause_reason": self.cause_reason,
            "tomography": self.tomography,
            "at_nyquist": self.at_nyquist,
            "stage_tilt": self.stage.summary(),
            "of_averages": self.of_averages,
            "action": self.action,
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
            bool(values.get("at_nyquist")),
            StageTilt.from_summary(values["stage_tilt"]) if values.get("stage_tilt") else StageTilt(),
            bool(values.get("of_averages")),
        )


def diagnose_poses(
    rotations: Array,
    symmetry: str = "auto",
    groups: Callable[[str], Group] = point_group,
    *,
    stage_tilt: float | None = None,
) -> Diagnosis:
    """What (K, 3, 3) poses alone can tell: their coverage, but not its cause.

    `groups` is `point_group`, or `cryosparc_group` for poses on that program's axes. The symmetry `auto` is
    the group of which they fill one wedge, or else C1. Without `stage_tilt`, the poses give it.
    """
    name, wedge = choose_group(rotations[:, :, 2], symmetry, groups)
    survey = Survey(rotations, np.arange(len(rotations)), name, groups(name), stage_tilt=stage_tilt)
    return diagnose_survey(survey, wedge)


def choose_group(directions: Array, symmetry: str, groups: Callable[[str], Group]) -> tuple[str, str | None]:
    """The group to count (K, 3) views with, and any of which they fill a wedge, if none is named."""
    name = symmetry_or_auto(symmetry)
    wedge = suggest_symmetry(directions, groups) if name in ("auto", "C1") else None
    return (wedge or "C1") if name == "auto" else name, wedge


def diagnose_survey(survey: Survey, wedge: str | None = None, *, tomography: bool = False) -> Diagnosis:
    """By the views alone. They fill one asymmetric unit of `wedge`."""
    warning = (
        f"The poses are judged as C1, but fill one wedge of {wedge}, as a refinement with it leaves them."
    )
    warnings = (warning,) if wedge not in (None, survey.symmetry) else ()
    found = Diagnosis(survey.coverage, warnings=warnings, suggested_symmetry=wedge, tomography=tomography)
    return found.with_survey(survey)
