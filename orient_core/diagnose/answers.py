"""Three plain answers on a set of views: does it matter, why, and what do I do?"""

from typing import NamedTuple

from orient_core.diagnose.diagnosis import Diagnosis
from orient_core.diagnose.directional import HARMLESS_CFAR
from orient_core.diagnose.fourier_sampling import HARMLESS_SCF, meets
from orient_core.diagnose.impact import UNEVEN_HALVES, Impact

QUESTIONS = ("Does it matter?", "Why?", "What do I do?")


class Answers(NamedTuple):
    matters: str
    why: str
    remedy: str


def answer(diagnosis: Diagnosis) -> Answers:
    """Whether the views matter, why they lie so, and what to do, in a few sentences each."""
    return Answers(_matters(diagnosis), diagnosis.sentence, _remedy(diagnosis))


def is_told(diagnosis: Diagnosis) -> bool:
    """Whether these poses can tell the impact at all."""
    return diagnosis.impact is not None and diagnosis.trust != "failed" and not diagnosis.suggested_symmetry


def range_text(diagnosis: Diagnosis) -> str:
    """What the half maps reach in their best direction and in their worst; empty without them."""
    if diagnosis.resolution_range:
        return "{:.1f} Å in the best direction and {:.1f} Å in the worst".format(*diagnosis.resolution_range)
    ratio = diagnosis.resolution_ratio
    return f"{ratio:.0%} of the best direction's detail in the worst" if ratio else ""


def more_text(untilted: int | None, tilted: int | None, tilt_deg: int) -> str:
    """How many more particles the worst direction needs."""
    start = "To bring the worst direction to today's best"
    at_tilt = f"at a tilt of {tilt_deg}°"
    if untilted is None and tilted is None:
        return f"{start}, no likely number of particles is enough{f', even {at_tilt}' * bool(tilt_deg)}."
    if untilted is None:
        return f"{start}, add about {tilted:,} particles {at_tilt}; untilted ones will not do it."
    return f"{start}, add about {untilted:,} untilted particles" + (
        f", or {tilted:,} {at_tilt}." if tilted is not None and tilt_deg else "."
    )


def _matters(diagnosis: Diagnosis) -> str:
    impact = diagnosis.impact
    if diagnosis.trust == "failed" or impact is None:
        return "That cannot be told from these poses."
    if diagnosis.suggested_symmetry:
        return f"That can be told only once the poses are expanded by {diagnosis.suggested_symmetry}."
    reach = range_text(diagnosis)
    sentences = _verdict(diagnosis, impact), reach and f"The half maps reach {reach}."
    return " ".join(filter(None, (*sentences, *_departures(diagnosis, impact))))


def _verdict(diagnosis: Diagnosis, impact: Impact) -> str:
    least = f"the worst direction gets {impact.worst_sampling:.0%} of the data that even views would give it"
    if impact.level != "none" and diagnosis.tomography and diagnosis.cfar is None:
        return f"Less than these poses suggest: by them {least}, but each tilt series adds other views."
    if impact.level == "severe":
        return f"Yes: the map is smeared along one direction, as {least}."
    if impact.level == "mild":
        return f"A little: the map is less sharp along one direction, as {least}."
    if _has_uneven_halves(diagnosis):
        return f"No: {least}, which is enough. Yet the map is less sharp along one direction."
    if diagnosis.coverage.verdict == "even":
        return "No: even views give all directions the same data."
    return f"No: these views are clustered but harmless, as {least}."


def _has_uneven_halves(diagnosis: Diagnosis) -> bool:
    return diagnosis.resolution_ratio is not None and diagnosis.resolution_ratio < UNEVEN_HALVES


def _departures(diagnosis: Diagnosis, impact: Impact) -> list[str]:
    """Users know cryoSPARC's two limits, so a verdict that departs from either says why."""
    harmless = impact.level == "none"
    reasons = []
    scf = diagnosis.coverage.scf
    if harmless != meets(scf, HARMLESS_SCF):
        even = diagnosis.coverage.verdict == "even"
        why = "so few views score that low by chance" if even else "no direction is starved of data"
        why = why if harmless else "it overlooks a direction that gets hardly any data"
        reasons.append(_departure("SCF", scf, HARMLESS_SCF, why))
    cfar = diagnosis.cfar
    if cfar is not None and harmless != meets(cfar, HARMLESS_CFAR):
        why = "even views leave as wide a range of resolution"
        why = why if diagnosis.resolution_ratio else "noise and a molecule's shape lower it too"
        why = "the views do not explain that" if _has_uneven_halves(diagnosis) else why
        why = why if harmless else "it counts all detail, and uneven views cost the finest first"
        reasons.append(_departure("cFAR", cfar, HARMLESS_CFAR, why))
    return reasons


def _departure(name: str, score: float, limit: float, why: str) -> str:
    side = "meets" if meets(score, limit) else "is under"
    return f"The {name} of {score:.2f} {side} the usual limit of {limit}, but {why}."


def _remedy(diagnosis: Diagnosis) -> str:
    impact = diagnosis.impact
    step = diagnosis.next_step
    if diagnosis.suggested_symmetry:
        return f"Give the symmetry {diagnosis.suggested_symmetry}."
    if diagnosis.pile == "junk":
        return "Remove the junk, by classification or by rebalancing after this check, and refine again."
    if diagnosis.trust in ("failed", "doubtful"):
        again = (
            "Mend the poses first: refine again, from a new start or with the commonest views thinned out."
        )
        return f"{step.label}. {step.reason}" if step else again
    if _has_uneven_halves(diagnosis) and impact and impact.level == "none":
        return (
            "A tilt is unlikely to help. Look "
            "for a flexible part, a tight mask, wrong poses or a narrow range of defocus."
        )
    if impact is None or impact.level == "none":
        return "Nothing needs to be done about the views."
    if diagnosis.tomography:
        return (
            "Judge the half maps by direction, since the tilt series adds views that these poses do not show."
        )
    first = "Check the poses against their images; if they hold, tilt" if diagnosis.trust is None else "Tilt"
    # One view alone samples its own plane evenly, so its SCF may be higher than that of tilted images.
    raises = round(impact.tilt_scf, 2) > round(diagnosis.coverage.scf, 2)
    gain = f"raises the SCF to {impact.tilt_scf:.2f}" if raises else "narrows the gap"
    other = "" if meets(impact.tilt_scf, HARMLESS_SCF) else ", and try another grid or support"
    more = more_text(impact.more_untilted, impact.more_tilted, impact.tilt_deg)
    return f"{first} the stage by {impact.tilt_deg}° for new images, which {gain}{other}. {more}"
