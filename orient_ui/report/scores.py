"""The scores of coverage and trust in words, for the terminal and the page alike."""

from collections.abc import Mapping
from typing import NamedTuple

from orient_core.diagnose import Coverage, Diagnosis
from orient_core.diagnose.directional import HARMLESS_CFAR
from orient_core.diagnose.fourier_sampling import HARMLESS_SCF, SEVERE, meets
from orient_core.diagnose.impact import MILD
from orient_core.diagnose.verdicts import deciding_levels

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
_TRUST_MEANINGS = {
    "half_agreement": (
        "agreement of the halves",
        "The share of the poses that two halves, refined apart, both find.",
    ),
    "rare_agreement": ("agreement on rare views", "The same for the particles that show no common face."),
    "probability": ("mean probability of the poses", "The chance that a kept image's pose is right."),
    "kept": ("share of the images that are no junk", "The map explains these better than junk would."),
    "intricacy": ("detail of the map", "The share of its views that no plain ellipse or stripe explains."),
    "apart": ("density apart from the particle", "Against the particle's own. Neighbours leave it there."),
    "unexplained": ("unexplained 2D classes", "The share of the images in classes that fit no view."),
    "past_join": ("reach past the joint search", "Over 1, the halves share detail that each found alone."),
    "past_reference": ("reach past the reference", "Over 1, the halves share detail that it did not give."),
    "agreement": (
        "share of the lines that agree",
        "Their rays lie within 10° of those that the poses imply.",
    ),
    "lift": ("agreement over chance", "How many times more lines agree than would by luck."),
    "breadth": ("spread of the views", "It is 2/3 for even views, and 0 if all coincide."),
    "grip": ("spread of the lines", "Agreeing lines must point in many directions to fix a pose."),
    "evenness": ("worst images", "How well the worst tenth agree, against the typical image."),
    "rival": ("second solution", "The lines that a turned or mirrored copy of the poses explains."),
    "explained": ("share that the map explains", "Of how the images differ beyond their noise."),
    "support": (
        "support for the poses",
        "The share of the images that fit the others' map best where they are.",
    ),
    "steadiness": ("share that a second search repeats", "A map that places the images does so twice alike."),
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


def view_rows(diagnosis: Diagnosis) -> list[ScoreRow]:
    """Those of the coverage, and those that decide the impact."""
    rows = score_rows(diagnosis.coverage)
    if impact := diagnosis.told_impact:
        meaning = f"The data in the thinnest cone of Fourier space. Under {SEVERE:.0%}, the harm is severe."
        worst = impact.worst_sampling
        rows.append(
            ScoreRow("Worst direction", f"{worst:.0%}", "100%", f"below {MILD:.0%}", worst < MILD, meaning)
        )
    if (cfar := diagnosis.cfar) is not None:
        meaning = "How well the half maps agree in their worst direction, against their best."
        even = "" if diagnosis.even_cfar is None else f"{diagnosis.even_cfar:.2f}"
        is_low = not meets(cfar, HARMLESS_CFAR)
        rows.append(ScoreRow("cFAR", f"{cfar:.2f}", even, f"below {HARMLESS_CFAR}", is_low, meaning))
    return rows


def trust_rows(scores: Mapping[str, float]) -> list[ScoreRow]:
    """Those that the verdict holds to a level."""
    levels = {level.score: level for level in deciding_levels(scores)}
    rows = []
    for key, (title, meaning) in _TRUST_MEANINGS.items():
        if level := levels.get(key):
            limit = f"{'below' if level.failed < level.reliable else 'above'} {level.reliable:g}"
            is_short = level.shortfall(dict(scores)) > 0
            name = title[0].upper() + title[1:]
            rows.append(ScoreRow(name, f"{scores[key]:.2f}", "", limit, is_short, meaning))
    return rows


def trust_scores_text(scores: Mapping[str, float]) -> str:
    return "; ".join(
        f"{title} {scores[key]:.2f}" for key, (title, _) in _TRUST_MEANINGS.items() if key in scores
    )


def triple(values: tuple[float, ...]) -> str:
    return ", ".join(f"{value:.2f}" for value in values)


def next_for_poses(coverage: Coverage) -> str:
    """What to do at the command line about a pose file that was not checked."""
    if coverage.verdict != "clustered":
        return "So few views can show only the strongest clustering." if coverage.k < 50 else ""
    return "To learn the cause, run again with --check."
