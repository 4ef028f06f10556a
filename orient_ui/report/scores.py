"""The scores of coverage and trust in words, for the terminal and the page alike."""

from collections.abc import Mapping
from typing import NamedTuple

from orient_core.diagnose import Coverage
from orient_core.diagnose.fourier_sampling import HARMLESS_SCF, meets

_MEANINGS = {
    "moments": (
        "Moment spread",
        "RMS distance of the three moments from 1/3: views gather on an axis or a plane.",
    ),
    "pattern": ("Finer pattern", "Unevenness that moments miss, such as views on three axes."),
    "scf": ("SCF", "The signal-to-noise ratio that the map keeps, against perfectly even views."),
    "unsampled": ("Unsampled", "The share of Fourier space that no image touches."),
}
# The keys of `trust_scores` are released, and mean little to a reader.
_TRUST_TITLES = {
    "half_agreement": "agreement of the halves",
    "probability": "mean probability of the poses",
    "kept": "share of the images that are no junk",
    "agreement": "share of the lines that agree",
    "lift": "agreement over chance",
    "breadth": "spread of the views",
    "grip": "spread of the lines",
    "evenness": "worst images",
    "rival": "second solution",
    "explained": "share that the map explains",
    "support": "support for the poses",
    "steadiness": "share that a second search repeats",
}


class ScoreRow(NamedTuple):
    name: str
    value: str
    even: str
    limit: str
    flagged: bool
    meaning: str


def score_rows(coverage: Coverage) -> list[ScoreRow]:
    if not coverage.is_known:
        return []
    rows = []
    for score in coverage.scores:
        name, meaning = _MEANINGS[score.name]
        form = {"unsampled": ".1%", "scf": ".2f"}.get(score.name, ".3f")
        value, even, limit = (format(number, form) for number in (score.value, score.even, score.limit))
        side = "below" if score.name == "scf" else "above"
        rows.append(ScoreRow(name, value, even, f"{side} {limit}", score.flagged, meaning))
    star = coverage.scf_star
    is_low = coverage.verdict == "clustered" and not meets(star, HARMLESS_SCF)
    meaning = "The SCF with the unsampled part counted too. This is the score that cryoSPARC reports."
    return [
        *rows,
        ScoreRow(
            "SCF*", f"{star:.2f}", f"{coverage.even_scf_star:.2f}", f"below {HARMLESS_SCF}", is_low, meaning
        ),
    ]


def trust_scores_text(scores: Mapping[str, float]) -> str:
    return "; ".join(f"{title} {scores[key]:.2f}" for key, title in _TRUST_TITLES.items() if key in scores)


def triple(values: tuple[float, ...]) -> str:
    return ", ".join(f"{value:.2f}" for value in values)


def next_for_poses(coverage: Coverage) -> str:
    """What to do at the command line about a pose file that was not checked."""
    if coverage.verdict != "clustered":
        return "So few views can show only the strongest clustering." if coverage.k < 50 else ""
    return "To learn the cause, run again with --check."
