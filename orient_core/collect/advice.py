"""What to do at the microscope. The diagnosis decides on the tilt, and this adds what only time can tell."""

from dataclasses import dataclass, replace

import numpy as np

from orient_core.collect.state import Advice, Point, State
from orient_core.collect.views import SAME_TILT_DEG
from orient_core.diagnose import Diagnosis
from orient_core.diagnose.fourier_sampling import MOST_ADDED, SEVERE
from orient_core.diagnose.impact import MILD, measure_impact
from orient_core.diagnose.stage import LEVEL_DEG, StageTilt
from orient_core.diagnose.survey import Survey

FEWEST_KEPT = 150
"""With fewer particles, chance can explain a gap in the views."""
# Advice gives way once the evidence has been against it while the particles grew by this factor.
_PATIENCE = 1.25
# A map has stalled if it gains less than this share of its resolution while its particles grow fourfold.
_LEAST_GAIN = 0.02
_STALL_GROWTH = 4
_FEWEST_STALLED = 10_000


@dataclass(frozen=True, eq=False)
class Findings:
    """Of a model that can be trusted."""

    diagnosis: Diagnosis
    all: Survey
    latest: Survey
    """The views that are coming in."""


def advise(state: State, found: Findings, now: Point) -> Advice:
    """On a reliable map."""
    diagnosis = found.diagnosis
    impact = diagnosis.impact
    assert impact is not None
    stage = state.phases[-1].degrees or 0
    needed = impact.tilt_deg
    survey = found.all
    fault = "are uneven enough to blur the map" if impact.level == "mild" else "leave a gap"
    gap = f"The views {fault}: {_share(impact.worst_sampling)}."
    if impact.level == "none":
        gap = "The particles at hand cover every direction, but those that are coming in leave a gap."
    # Another part of the grid may lie otherwise than all before it.
    if not needed and 2 * FEWEST_KEPT <= len(found.latest.rows) != len(found.all.rows):
        incoming = measure_impact(found.latest)
        if incoming.level == "severe":
            needed = incoming.tilt_deg
            survey = found.latest
    needed = held_angle(state, needed)
    is_kept = len(state.phases) == 1 and replace(diagnosis, stage=StageTilt(stage)).action == "keep-tilt"
    if needed and not (is_kept and survey is found.all) and not _is_enough(survey, stage, needed):
        present = f" The stage is at {stage:.0f}°, which is too little." * (stage >= LEVEL_DEG)
        return Advice("tilt", f"{gap}{present} New particles at {needed}° would fill it in.", needed)
    if stalled := _stalled(state, diagnosis, now):
        return Advice("stop", stalled, needed)
    if impact.level != "none":
        return _filling(found.all, state, now, needed)
    serve = "The views cover every direction well enough"
    if stage < LEVEL_DEG:
        return Advice("continue", f"{serve}, so there is no need to tilt.", needed)
    if needed:
        return Advice("continue", f"{serve}, thanks to the tilt of {stage:.0f}°. Keep it.", needed)
    return Advice("continue", f"{serve}. They would without the tilt of {stage:.0f}°, too.", needed)


def held_angle(state: State, needed: int) -> int:
    """The angle that was last advised stands until the need differs clearly from it."""
    held = state.advice.degrees
    return held if needed and held and abs(needed - held) < SAME_TILT_DEG else needed


def steadied(state: State, new: Advice, is_urgent: bool, count: int) -> Advice:
    """The advice to give, where only more particles on the same map and at the same tilt speak for `new`."""
    old = state.advice
    if new.word == old.word or old.word not in ("continue", "tilt") or is_urgent:
        state.doubted_at = None
        return new
    state.doubted_at = state.doubted_at or count
    if count < _PATIENCE * state.doubted_at:
        return old
    state.doubted_at = None
    return new


def _is_enough(survey: Survey, stage: float, needed: int) -> bool:
    """Both angles are a few degrees off, and a little more may be lacking if that leaves no gap."""
    if stage < LEVEL_DEG:
        return stage >= needed
    lacking = needed - stage
    return lacking <= SAME_TILT_DEG / 2 or (
        lacking < SAME_TILT_DEG and survey.sampling.worst(stage) >= SEVERE
    )


def _filling(survey: Survey, state: State, now: Point, needed: int) -> Advice:
    phase = state.phases[-1]
    stage = phase.degrees or 0
    worst = survey.sampling.worst()
    before = [point.worst_sampling for point in state.history if point.arrived <= phase.start]
    rise = (
        f", up from {before[-1]:.0%}"
        if before and before[-1] is not None and before[-1] < worst - 0.01
        else ""
    )
    reason = f"The stage is at {stage:.0f}°, and the gap is filling: {_share(worst)}{rise}."
    goal, outcome = (SEVERE, "close the gap") if worst < SEVERE else (MILD, "make the views harmless")
    shares = np.geomspace(0.02, MOST_ADDED, 90) if worst < goal else ()
    added = next((share for share in shares if survey.sampling.worst(stage, share) >= goal), None)
    if added is None:
        return Advice("continue", reason, needed)
    more = round(float(f"{added * now.particles:.2g}"))
    return Advice("continue", f"{reason} About {more:,} more particles will {outcome}.", needed, more)


def _stalled(state: State, diagnosis: Diagnosis, now: Point) -> str:
    """The reason, if the map has long stopped improving. One at the limit of its pixels cannot tell."""
    if diagnosis.at_nyquist or now.kept < _FEWEST_STALLED or not (now.resolution and now.worst_resolution):
        return ""
    start = state.phases[-1].start
    earlier = [
        each for each in state.history if each.arrived > start and each.kept * _STALL_GROWTH <= now.kept
    ]
    if not earlier or not ((then := earlier[-1]).resolution and then.worst_resolution):
        return ""
    gain = max(then.resolution / now.resolution, then.worst_resolution / now.worst_resolution) - 1
    # Once it is given, it takes a clearer gain to take this advice back.
    if gain >= _LEAST_GAIN * (2 if state.advice.word == "stop" else 1):
        return ""
    return (
        f"The map is no sharper with {now.particles:,} particles than it was with {then.particles:,}. "
        "More of the same are unlikely to help it, though a full refinement may still reach further."
    )


def _share(worst: float) -> str:
    return f"the worst direction has {worst:.0%} of the data that even views would give"
