"""A diagnosis's one decision in words: does it matter, why, and what do I do?"""

from typing import NamedTuple

from orient_core.diagnose.diagnosis import Diagnosis
from orient_core.diagnose.directional import HARMLESS_CFAR
from orient_core.diagnose.fourier_sampling import HARMLESS_SCF, meets
from orient_core.diagnose.impact import Impact, has_missing_cone
from orient_core.diagnose.stage import StageTilt

QUESTIONS = ("Does it matter?", "Why?", "What do I do?")

_SOURCES = {"given": "as you said", "table": "as the table says", "poses": "as the poses show"}
# A cFAR within this of what even views would give is as good as theirs.
_CFAR_CHANCE = 0.1
_RARE_VIEWS = "Rare views get no class average of their own, so the particles may do a little better."
_REMEDIES = {
    "give-sizes": "Give the table of the 2D classification, which holds the size of each class, "
    "or the particles themselves.",
    "remove-junk": "Remove the junk, by classification or by rebalancing after this check, and refine the "
    "other particles again.",
    "look-elsewhere": "Keep the particles at hand: a tilt is unlikely to help. Look for a flexible part, "
    "a tight mask, wrong poses or a narrow range of defocus.",
    "judge-halves": "Judge the half maps by direction, since the tilt series adds views that these poses do "
    "not show.",
}


class Answers(NamedTuple):
    matters: str
    why: str
    remedy: str


def answer(diagnosis: Diagnosis) -> Answers:
    """Whether the views matter, why they lie so, and what to do, in a few sentences each."""
    return Answers(_matters(diagnosis), diagnosis.sentence, _remedy(diagnosis))


def stage_text(stage: StageTilt) -> str:
    """The tilt at which the images were taken, and how that is known."""
    if stage.degrees is None:
        return "unknown: the poses cannot tell"
    if stage.mixed:
        tilts = " and ".join(f"{degrees:.0f}° ({share:.0%})" for degrees, share in stage.mixed)
    else:
        tilts = "none" if stage.source == "poses" and not stage.is_tilted else f"{stage.degrees:.0f}°"
    return f"{tilts}, {_SOURCES[stage.source]}"


def range_text(diagnosis: Diagnosis) -> str:
    """What the half maps reach in their best direction and in their worst; empty without them."""
    ratio = diagnosis.resolution_ratio
    span = diagnosis.resolution_range
    if not ratio:
        return ""
    if diagnosis.at_nyquist and ratio == 1:
        limit = f" of {span[0]:.1f} Å" if span else ""
        return f"The half maps' resolution{limit} is limited by the pixel size, so it proves nothing here."
    limited = " The best is limited by the pixel size." if diagnosis.at_nyquist else ""
    if span:
        reach = f"{span[0]:.1f} Å in the best direction and {span[1]:.1f} Å in the worst"
    else:
        reach = f"{ratio:.0%} of the best direction's detail in the worst"
    return f"The half maps reach {reach}.{limited}"


def more_text(untilted: int | None, tilted: int | None, tilt_deg: int) -> str:
    """How many more particles the worst direction needs."""
    start = "To bring the worst direction to today's best"
    at_tilt = f"at {tilt_deg}°"
    if untilted is None and tilted is None:
        return f"{start}, no likely number of particles is enough{f', even {at_tilt}' if tilt_deg else ''}."
    if untilted is None:
        return f"{start}, keep these and add about {tilted:,} {at_tilt}; untilted ones will not do it."
    other = f", or {tilted:,} {at_tilt}" if tilted is not None and tilt_deg else ""
    return f"{start}, keep these and add about {untilted:,} untilted particles{other}."


def _matters(diagnosis: Diagnosis) -> str:
    impact = diagnosis.told_impact
    if diagnosis.action == "give-sizes":
        return "That cannot be told without the number of particles in each class."
    if impact is None:
        return "That cannot be told from these poses."
    rare = _RARE_VIEWS if diagnosis.of_averages and impact.level != "none" else ""
    sentences = _verdict(diagnosis, impact), rare, range_text(diagnosis), *_departures(diagnosis, impact)
    return " ".join(filter(None, sentences))


def _verdict(diagnosis: Diagnosis, impact: Impact) -> str:
    coverage = diagnosis.coverage
    least = f"the worst direction gets {impact.worst_sampling:.0%} of the data that even views would give it"
    if impact.level != "none" and has_missing_cone(coverage):
        least = f"no image reaches {coverage.unsampled:.1%} of Fourier space"
    if impact.level != "none" and diagnosis.tomography and diagnosis.cfar is None:
        return f"Less than these poses suggest: by them {least}, but each tilt series adds other views."
    # Only half maps show the harm. Without them it is a forecast.
    subject = "the map is" if diagnosis.has_uneven_halves else "a map from these views will be"
    if impact.level == "severe":
        return f"Yes: {subject} smeared along one direction, as {least}."
    if impact.level == "mild":
        return f"A little: {subject} less sharp along one direction, as {least}."
    if diagnosis.has_uneven_halves:
        return f"No: {least}, which is enough. Yet the map is less sharp along one direction."
    if coverage.verdict == "even":
        return "No: even views give all directions the same data."
    return f"No: these views are clustered but harmless, as {least}."


def _departures(diagnosis: Diagnosis, impact: Impact) -> list[str]:
    """Users know cryoSPARC's two limits, so a verdict that departs from either says why."""
    harmless = impact.level == "none"
    reasons = []
    star = diagnosis.coverage.scf_star
    if harmless != meets(star, HARMLESS_SCF):
        if not harmless:
            why = "it overlooks a direction that gets hardly any data"
        elif diagnosis.coverage.verdict == "even":
            why = "so few views score that low by chance"
        else:
            why = "no direction is starved of data"
        reasons.append(_departure("SCF*", star, HARMLESS_SCF, why))
    cfar = diagnosis.cfar
    if cfar is not None and harmless != meets(cfar, HARMLESS_CFAR):
        even = diagnosis.even_cfar
        if not harmless:
            why = "it counts all detail, and uneven views cost the finest first"
        elif even is not None and cfar >= even - _CFAR_CHANCE:
            why = f"even views would give about {even:.2f} at this level of noise"
        else:
            why = "the views are not the cause: a molecule's shape, junk and wrong poses lower it too"
        reasons.append(_departure("cFAR", cfar, HARMLESS_CFAR, why))
    return reasons


def _departure(name: str, score: float, limit: float, why: str) -> str:
    side = "meets" if meets(score, limit) else "is under"
    return f"The {name} of {score:.2f} {side} the usual limit of {limit}, but {why}."


def _remedy(diagnosis: Diagnosis) -> str:
    action = diagnosis.action
    impact = diagnosis.told_impact
    if action in _REMEDIES:
        return _REMEDIES[action]
    if action == "mend-poses":
        return _mending(diagnosis)
    if impact is None or action == "none":
        level = " The specimen needs no tilt, so the stage can be level." if diagnosis.stage.is_tilted else ""
        return f"Nothing needs to be done about the views.{level}"
    if impact.level == "none":
        return (
            f"Keep the particles at hand. They were taken at {stage_text(diagnosis.stage)}, and the "
            f"specimen needs a tilt: use {impact.tilt_deg}° for new images."
        )
    more = (
        "" if diagnosis.of_averages else more_text(impact.more_untilted, impact.more_tilted, impact.tilt_deg)
    )
    return " ".join(filter(None, (_tilting(diagnosis, impact), _gain(impact), more, _present(diagnosis))))


def _mending(diagnosis: Diagnosis) -> str:
    if diagnosis.of_averages and diagnosis.trust == "failed":
        return "These averages could not be oriented: make more classes, or run the particles themselves."
    step = diagnosis.next_step
    impact = diagnosis.told_impact
    first = (
        f"{step.label}. {step.reason}"
        if step
        else "Mend the poses first: refine the same particles again, from a new start or with the commonest "
        "views thinned out."
    )
    if impact and impact.tilt_deg:
        return f"{first} If the views stay as they are, new images need a stage tilt of {impact.tilt_deg}°."
    return first


def _tilting(diagnosis: Diagnosis, impact: Impact) -> str:
    verb = "keep the stage at" if diagnosis.action == "keep-tilt" else "tilt the stage to"
    advice = f"{verb} {impact.tilt_deg}° for new images."
    if diagnosis.trust is None:
        return f"Check the poses against their images; if they hold, {advice}"
    return advice.capitalize()


def _gain(impact: Impact) -> str:
    alone = impact.tilt_scf_star
    if alone is None or impact.joined_scf_star is None:
        return ""
    other = "" if meets(alone, HARMLESS_SCF) else " No tilt is enough, so try another grid or support too."
    return (
        f"Alone they would have an SCF* of {alone:.2f}; if you keep the particles at hand and add as many, "
        f"{impact.joined_scf_star:.2f}.{other}"
    )


def _present(diagnosis: Diagnosis) -> str:
    stage = diagnosis.stage
    if stage.degrees is None:
        return "These poses cannot tell whether the stage was tilted, so this takes it as level."
    return f"The images at hand were taken at {stage_text(stage)}." if stage.is_tilted else ""
