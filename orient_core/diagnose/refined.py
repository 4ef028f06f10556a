"""Whether a refined map can be believed.

Two halves of its images, refined apart, must agree. They also agree on what is wrong with all images alike,
so the map is tested for that directly.
"""

from collections.abc import Callable

import numpy as np

from orient_core.data import Array
from orient_core.diagnose.verdicts import AGREEMENT, PROBABILITY, Trust, apply_tests
from orient_core.refine.outcome import Support
from orient_core.refine.refinement import FEWEST_IMAGES
from orient_core.refine.search.numbers import CLOSE


def weigh_map(
    support: Support,
    kept: Array,
    probability: Array,
    measured: dict[str, float],
    by_lines: Callable[[], Trust],
) -> Trust:
    """For one class. `kept` marks its images that are no junk, and `measured` has the scores of its map.

    `by_lines` gives the verdict of the images' lines.
    """
    enough = kept.sum() >= FEWEST_IMAGES / 2
    scores = measured | {
        "kept": float(kept.mean()) if enough else 0.0,
        "confirmed": float(support.confirmed),
        "probability": float(np.mean(probability[kept])) if enough else 0.0,
        "contradicted": float(support.contradicted),
        "ring_tie": float(bool(support.rivals)),
        "blend": float(support.blend),
    }
    optional = {"half_agreement": support.agreement, "unexplained": support.unexplained}
    scores |= {name: value for name, value in optional.items() if value is not None}
    kinds = "map", "no halves" if support.agreement is None else "halves", "witnesses"
    facts = {"symmetry": support.symmetry, "evident": support.evident, "rivals": " and ".join(support.rivals)}
    reason = (PROBABILITY if support.agreement is None else AGREEMENT).format_map(scores)
    # Halves that never met are independent searches themselves.
    alone = not support.shared_cycles and (support.agreement or 0) >= CLOSE
    if not (support.confirmed or alone) and apply_tests(kinds, scores, facts)[0] != "failed":
        # Strong lines are a second witness, where searches from random starts have too few images to succeed.
        lines = by_lines()
        scores = lines.scores | scores
        scores |= {
            "vouched": float(lines.verdict == "reliable"),
            "witnessed": float(lines.verdict != "failed"),
        }
        reason += f" {lines.reason}" * (lines.verdict == "reliable")
    verdict, complaint = apply_tests(kinds, scores, facts)
    return Trust(verdict, scores, support.evident != "C1", complaint or reason)
