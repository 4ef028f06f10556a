"""Whether a refined map can be believed.

Two halves of its images, refined apart, must agree. They also agree on what is wrong with all images alike,
so the map is tested for that directly.
"""

from collections.abc import Callable

import numpy as np

from orient_core.data import Array
from orient_core.diagnose.verdicts import AGREEMENT, PROBABILITY, Trust, apply_tests
from orient_core.refine.outcome import Grounds
from orient_core.refine.refinement import FEWEST_IMAGES
from orient_core.refine.search.numbers import CLOSE


def weigh_map(
    grounds: Grounds,
    kept: Array,
    probability: Array,
    measured: dict[str, float],
    by_lines: Callable[[], Trust | None],
) -> Trust:
    """For one class. `kept` marks its images that are no junk, and `measured` has the scores of its map.

    `by_lines` gives the verdict of the images' lines, if they have any.
    """
    enough = kept.sum() >= FEWEST_IMAGES / 2
    scores = measured | {
        "kept": float(kept.mean()) if enough else 0.0,
        "confirmed": float(grounds.confirmed),
        "probability": float(np.mean(probability[kept])) if enough else 0.0,
        "contradicted": float(grounds.contradicted),
        "ring_tie": float(bool(grounds.tied_groups)),
        "blend": float(grounds.blend),
        "twins": float(grounds.twins),
    }
    optional = {
        "half_agreement": grounds.agreement,
        "unexplained": grounds.unexplained,
        "rare_agreement": grounds.rare_agreement,
    }
    scores |= {name: value for name, value in optional.items() if value is not None}
    facts = {
        "symmetry": grounds.symmetry,
        "evident": grounds.evident,
        "tied_groups": " and ".join(grounds.tied_groups),
    }
    reason = (PROBABILITY if grounds.agreement is None else AGREEMENT).format_map(scores)
    # Halves that never met are independent searches themselves.
    alone = not grounds.shared_cycles and (grounds.agreement or 0) >= CLOSE
    if not (grounds.confirmed or alone) and apply_tests(scores, facts)[0] != "failed":
        # Strong lines are a second witness, where searches from random starts have too few images to succeed.
        lines = by_lines() or Trust("failed", {}, False, "")
        scores = lines.scores | scores
        scores["vouched"] = float(lines.verdict == "reliable")
        scores["witnessed"] = float(lines.verdict != "failed")
        if lines.verdict == "reliable":
            reason += f" {lines.reason}"
    verdict, complaint = apply_tests(scores, facts)
    return Trust(verdict, scores, grounds.evident != "C1", complaint or reason)
