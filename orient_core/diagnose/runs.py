"""The diagnosis of a run, from its lines or from its refined classes."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from orient_core.data import Array
from orient_core.diagnose.advice import (
    is_constrained,
    is_new,
    list_warnings,
    revise_for_refinement,
    suggest_step,
)
from orient_core.diagnose.causes import Circumstances, cause_of_lines, cause_of_map
from orient_core.diagnose.constraint import hides_uneven_views
from orient_core.diagnose.diagnosis import Diagnosis
from orient_core.diagnose.directional import Directional
from orient_core.diagnose.refined import weigh_map
from orient_core.diagnose.survey import Survey
from orient_core.diagnose.trust import Evidence, Trust, weigh_evidence, weigh_without_junk
from orient_core.geometry.symmetry import point_group
from orient_core.io.metadata import Metadata
from orient_core.limits import MIN_K
from orient_core.refine.outcome import Grounds, Sorting
from orient_core.runtime.control import Tick, no_tick
from orient_core.settings import Settings

Table = Callable[[Array], Metadata]
"""Gives rows of the input's table."""


def diagnose_run(
    evidence: Evidence,
    settings: Settings,
    tick: Tick = no_tick,
    *,
    symmetric_map: bool = False,
    table: Table | None = None,
) -> Diagnosis:
    """Judge a run by its evidence. The settings only decide which next step is offered.

    `symmetric_map`: the simulated map is known to be symmetric. This adds a warning, and changes no verdict.
    """
    trust, junk = weigh_without_junk(evidence, tick)
    survey = _survey(evidence, np.flatnonzero(~junk), "C1", table, settings)
    coverage = survey.coverage
    symmetric = bool(symmetric_map or settings.symmetry not in ("auto", "C1"))
    paired, lines = evidence.paired()
    bent = is_constrained(settings) and hides_uneven_views(lines, paired.rotations, settings.n_theta)
    cause = cause_of_lines(trust, len(evidence.rotations), settings)
    found = Diagnosis(
        coverage,
        trust.verdict,
        trust.reason,
        {name: float(value) for name, value in trust.scores.items()},
        symmetric,
        list_warnings(settings, symmetric, bent),
        suggest_step(settings, coverage, trust.verdict, bent, len(junk)),
        cause=cause and cause.name,
        cause_reason=cause.evidence if cause else "",
    ).with_survey(survey)
    return found.with_tilt_step(settings)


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
    table: Table | None = None,
) -> Diagnosis:
    """Judge one class of a refined run, counted from 1. `measured` has the scores of its map.

    Its coverage leaves out junk.
    """
    own = sorting.nearest == number
    rows = np.flatnonzero(sorting.classes == number)

    def by_lines() -> Trust | None:
        return None if evidence.lines is None else weigh_evidence(evidence.among(rows), tick)

    trust = weigh_map(grounds, sorting.classes[own] > 0, sorting.probability[own], measured, by_lines)
    cause = cause_of_map(trust, grounds, given, settings)
    # Without the group that the images show, which copy of its pose each one takes means nothing.
    group = grounds.evident if grounds.symmetry == "C1" and not settings.reference else grounds.symmetry
    counted = rows if len(rows) >= MIN_K else np.arange(len(evidence.rotations))
    survey = _survey(evidence, counted, group, table, settings)
    coverage = survey.coverage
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
    found = found.with_survey(survey, None if trust.verdict == "failed" else halves)
    return found.with_tilt_step(settings)


def _survey(
    evidence: Evidence, rows: Array, symmetry: str, table: Table | None, settings: Settings
) -> Survey:
    return Survey(
        evidence.rotations,
        rows,
        symmetry,
        point_group(symmetry),
        table,
        settings.stage_tilt,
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
