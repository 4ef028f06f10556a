"""Three plain sentences on a set of views: does it matter, why, and what do I do?"""

from typing import NamedTuple

from orient_core.diagnose.diagnosis import Diagnosis
from orient_core.diagnose.directional import HARMLESS_CFAR
from orient_core.diagnose.impact import HARMLESS_SCF

QUESTIONS = ("Does it matter?", "Why?", "What do I do?")


class Answers(NamedTuple):
    matters: str
    why: str
    remedy: str


def answer(diagnosis: Diagnosis) -> Answers:
    """One sentence each on whether the views matter, why they lie so, and what to do."""
    return Answers(_matters(diagnosis), diagnosis.sentence, _remedy(diagnosis))


def _matters(diagnosis: Diagnosis) -> str:
    impact = diagnosis.impact
    if diagnosis.trust == "failed" or impact is None:
        return "That cannot be told from these poses."
    if diagnosis.suggested_symmetry:
        return f"That can be told only once the poses are expanded by {diagnosis.suggested_symmetry}."
    least = f"the worst direction gets {impact.worst_sampling:.0%} of the data that even views would give it"
    if impact.level != "none":
        harm = (
            "Yes: the map will be smeared" if impact.level == "severe" else "A little: the map is less sharp"
        )
        return f"{harm} along one direction, as {least}."
    if diagnosis.cfar is not None and diagnosis.cfar < HARMLESS_CFAR * min(diagnosis.even_cfar or 1, 1):
        return (
            "The views are harmless, yet the half maps are poor in one "
            f"direction (cFAR {diagnosis.cfar:.2f})."
        )
    if diagnosis.coverage.verdict == "even":
        return "No: even views make the map equally sharp in all directions."
    return f"No: these views are clustered but harmless, as {least}."


def _remedy(diagnosis: Diagnosis) -> str:
    impact, step = diagnosis.impact, diagnosis.next_step
    if diagnosis.suggested_symmetry:
        return f"Give the symmetry {diagnosis.suggested_symmetry}."
    if diagnosis.pile == "junk":
        return "Remove the junk, by classification or by rebalancing after this check, and refine again."
    if diagnosis.trust in ("failed", "doubtful"):
        again = (
            "Mend the poses first: refine again, from a new start or with the commonest views thinned out."
        )
        return f"{step.label}. {step.reason}" if step else again
    if impact is None or impact.level == "none":
        return "Nothing needs to be done about the views."
    if diagnosis.tomography:
        return (
            "Judge the half maps by direction, since the tilt series adds views that these poses do not show."
        )
    first = "Check the poses against their images; if they hold, tilt" if diagnosis.trust is None else "Tilt"
    gain = f"the stage by {impact.tilt_deg}° for new images, which raises the SCF to {impact.tilt_scf:.2f}"
    return f"{first} {gain}" + (
        "." if impact.tilt_scf >= HARMLESS_SCF else ", and try another grid or support."
    )
