"""Verdicts on a `Result` that is already at hand."""

from orient_core.diagnose import Diagnosis, Evidence, diagnose_run
from orient_core.diagnose.trust import Trust, weigh_evidence
from orient_core.pipeline.result import Result
from orient_core.runtime.control import Tick, no_tick


def diagnose(result: Result, tick: Tick = no_tick, *, symmetric_map: bool = False) -> Diagnosis:
    """The verdict of the lines; a refined run keeps that of its halves."""
    if result.classes and result.diagnosis:
        return result.diagnosis
    return diagnose_run(_evidence(result), result.settings, tick, symmetric_map=symmetric_map)


def judge_trust(result: Result, tick: Tick = no_tick) -> Trust:
    if result.classes and (found := result.diagnosis):
        return Trust(str(found.trust), found.trust_scores, found.symmetric, found.reason)
    return weigh_evidence(_evidence(result), tick)


def _evidence(result: Result) -> Evidence:
    return Evidence.gather(vars(result.sampled()), result.settings.n_theta, result.settings.denoise != "none")
