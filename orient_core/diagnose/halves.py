"""Whether a refined map can be believed: two halves of its images, refined apart, must agree."""

from collections.abc import Callable

import numpy as np

from orient_core.data import Array
from orient_core.diagnose.trust import Trust
from orient_core.refine.halves import DISAGREE
from orient_core.refine.outcome import Support
from orient_core.refine.sorting import FEWEST_IMAGES

RELIABLE_AGREEMENT = 0.7
"""A half's map is noisier than the whole one, so at this agreement nine poses in ten are right."""

# A map that explains less than this share of its images may have picked those that happen to resemble it.
_LEAST_KEPT = 0.1
# Without halves, the mean probability of the poses stands in for their agreement.
_RELIABLE_PROBABILITY, _FAILED_PROBABILITY = 0.9, 0.5


def weigh_halves(
    support: Support, kept: Array, probability: Array, beyond_reference: bool, by_lines: Callable[[], Trust]
) -> Trust:
    """For one class. `kept` marks its images that are no junk; `by_lines` gives the verdict of their lines.

    `beyond_reference` is false if the halves agree no further than a reference that both started from.
    """
    scores = {"kept": float(kept.mean()) if len(kept) else 0.0, "confirmed": float(support.confirmed)}

    def verdict(word: str, reason: str) -> Trust:
        return Trust(word, scores, support.evident != "C1", reason)

    if kept.sum() < max(FEWEST_IMAGES / 2, _LEAST_KEPT * len(kept)):
        return verdict("failed", "The map explains hardly any of the images better than junk would.")
    scores["probability"] = sure = float(np.mean(probability[kept]))
    if (share := support.agreement) is not None:
        scores["half_agreement"] = share
        found = f"Two halves of the images, refined apart, put {share:.0%} of the particles at the same pose."
        level = "failed" if share < DISAGREE else "doubtful" if share < RELIABLE_AGREEMENT else "reliable"
    else:
        found = (
            f"The images are too few to halve. Each has a {sure:.0%} chance "
            "of its pose, given the others' map."
        )
        level = (
            "failed"
            if sure < _FAILED_PROBABILITY
            else "doubtful"
            if sure < _RELIABLE_PROBABILITY
            else "reliable"
        )
    if not beyond_reference:
        return verdict("failed", "The halves agree no further than the reference that both started from.")
    if support.contradicted and level != "failed":
        return verdict(
            "doubtful", f"The images fit clearly worse with {support.symmetry} than with {support.evident}."
        )
    if support.rivals and level != "failed":
        others = " and ".join(support.rivals)
        return verdict("doubtful", f"The images fit {others} no worse than {support.symmetry}.")
    if support.blend and level != "failed":
        return verdict("doubtful", "The map is a blend: two maps explain these images far better than one.")
    if level == "failed" or support.confirmed:
        return verdict(level, found)
    # Strong lines are a second witness, where searches from random starts have too few images to succeed.
    lines = by_lines()
    scores |= lines.scores
    if lines.verdict == "reliable":
        return verdict(level, f"{found} {lines.reason}")
    hopeless = (share is None or level == "doubtful") and lines.verdict == "failed"
    return verdict(
        "failed" if hopeless else "doubtful", f"{found} But no search from another start found this map."
    )
