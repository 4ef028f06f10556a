"""The one table of tests that decides the trust in lines, in a refined run and in a checked pose file.

Each score has a level that `reliable` must reach, and one past which the verdict is `failed`. The levels for
lines were set on the grid of `benchmarks/trust.py`, and those for refined runs on the gauntlet.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple


@dataclass(frozen=True)
class Trust:
    verdict: str
    """`reliable`, `doubtful` or `failed`."""
    scores: dict[str, float]
    symmetric: bool
    """The images show a symmetric particle."""
    reason: str


class Level(NamedTuple):
    score: str
    reliable: float
    failed: float
    complaint: str
    """It may name scores and other facts in braces."""

    def shortfall(self, scores: dict[str, float]) -> float:
        """0 at the reliable level and 1 at the failed one, whichever way the score runs."""
        return (scores[self.score] - self.reliable) / (self.failed - self.reliable)


AGREEMENT = (
    "Two halves of the images, refined apart, put {half_agreement:.0%} of the particles at the same pose."
)
PROBABILITY = (
    "The images are too few to halve. Each has a {probability:.0%} chance of its pose, given the others' map."
)
STAYING = (
    "Of {count:,} images searched anew, {junk:.0%} are junk, "
    "and {support:.0%} of the rest stay at their pose."
)

# A finding that is 0 or 1 has levels of 0.5 and 2, so that it makes a run doubtful and no worse.
TESTS: dict[str, tuple[Level, ...]] = {
    "images": (
        Level("explained", 0.6, 0.35, "The map made at these poses explains too little of the images."),
        Level("support", 0.97, 0.6, "Many images fit the others' map as well or better at another pose."),
    ),
    "lines": (
        Level("lift", 2.0, 1.4, "Hardly more lines agree with the poses than chance would give."),
        Level("breadth", 0.05, 0.03, "The views all but coincide, and then common lines mean nothing."),
        Level("grip", 0.6, 0.3, "Each image's agreeing lines run one way, which leaves it free to rotate."),
        Level("evenness", 0.7, 0.3, "Many images have far fewer agreeing lines than the rest."),
        Level("rival", 0.13, 0.28, "Many lines agree with a rotated or mirrored copy of the poses instead."),
    ),
    "map": (
        Level("kept", 0.11, 0.1, "The map explains hardly any of the images better than junk would."),
        Level(
            "past_reference",
            1.5,
            1.49,
            "The halves agree no further than the reference that both started from.",
        ),
        Level("intricacy", 0.15, 0.04, "The map is hardly more than a smooth blob."),
        Level("contradicted", 0.5, 2, "The images fit clearly worse with {symmetry} than with {evident}."),
        Level("ring_tie", 0.5, 2, "The images fit {tied_groups} no worse than {symmetry}."),
        Level("twins", 0.5, 2, "Two of the classes show the same molecule."),
        Level("blend", 0.5, 2, "The map is a blend: two maps explain these images far better than one."),
        Level(
            "apart",
            0.5,
            9,
            "The map has density apart from the particle, at {apart:.0%} of the particle's own.",
        ),
    ),
    "halves": (
        Level("half_agreement", 0.7, 0.3, AGREEMENT),
        Level(
            "rare_agreement",
            0.75,
            -1,
            "Nearly all particles show a face or two, and the others do not fix the map.",
        ),
        Level(
            "probability",
            0.6,
            -1,
            "The images are so faint that each has only a {probability:.0%} chance of its pose.",
        ),
        Level(
            "past_join",
            1,
            0,
            "The halves agree only on the coarse detail that they were searched together at.",
        ),
    ),
    "no halves": (
        Level("probability", 0.9, 0.5, PROBABILITY),
        Level("witnessed", 1, 0.5, "Neither a search from another start nor the lines bear this map out."),
    ),
    "witnesses": (
        Level(
            "unexplained",
            0.3,
            2,
            "No view of the map explains the 2D classes of {unexplained:.0%} of the images.",
        ),
        Level("vouched", 0.5, -1, "No search from another start found this map."),
    ),
    "pose file": (
        Level("kept_images", 15, 14.5, "The map explains hardly any image better than junk would."),
        Level(
            "steadiness",
            0.3,
            -1,
            "These poses give no map that places the images: they are wrong, or the images too faint.",
        ),
        Level("support", 0.75, 0.4, STAYING),
        Level("pile", 0.5, 2, STAYING),
    ),
}


def deciding_levels(scores: Mapping[str, float]) -> list[Level]:
    """Those that have a score. The scores also show what was judged: a pose file, a map or lines."""
    kinds: tuple[str, ...] = "images", "lines"
    if "kept_images" in scores:
        kinds = ("pose file",)
    elif "kept" in scores:
        kinds = "map", "halves" if "half_agreement" in scores else "no halves", "witnesses"
    return [level for kind in kinds for level in TESTS[kind] if level.score in scores]


def apply_tests(scores: dict[str, float], facts: Mapping[str, object]) -> tuple[str, str]:
    """The verdict, and the complaint of the first test that decides it, if any."""
    levels = deciding_levels(scores)
    for verdict, limit in (("failed", 1), ("doubtful", 0)):
        for level in levels:
            if level.shortfall(scores) > limit:
                return verdict, level.complaint.format_map({**scores, **facts})
    return "reliable", ""


def passes(score: str, scores: dict[str, float]) -> bool:
    """Whether a score reaches its reliable level, or was not taken."""
    level = next(level for levels in TESTS.values() for level in levels if level.score == score)
    return score not in scores or level.shortfall(scores) <= 0
