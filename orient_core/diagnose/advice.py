"""What coverage and trust mean together, and what to try next."""

from dataclasses import dataclass, field, replace
from typing import Any

from orient_core.diagnose.coverage import Coverage
from orient_core.errors import InputError
from orient_core.geometry.symmetry import point_group
from orient_core.limits import MAX_K
from orient_core.refine.outcome import Grounds
from orient_core.settings import Settings
from orient_core.settings.specs import AUTO
from orient_core.solvers.registry import SOLVERS

_NO_SIZES = "The coverage is unknown: a class average may stand for ten particles or for ten thousand."
SENTENCES = {
    ("even", "reliable"): "The views are even and the data support the poses.",
    (
        "even",
        "doubtful",
    ): "The views look even, but the data only partly support the poses: some may be wrong.",
    (
        "even",
        "failed",
    ): "The views look even, but the data do not support the poses: random poses look even too.",
    ("clustered", "reliable"): "The views are clustered and the data support the poses: "
    "the specimen prefers some orientations.",
    ("clustered", "doubtful"): "The views are clustered and the data only partly support the poses: "
    "the specimen may prefer some orientations, or the solver may be collapsing.",
    ("clustered", "failed"): "The views are clustered and the data do not support the poses: "
    "the solver collapsed, so the plot says nothing about the specimen.",
    **{("unknown", trust): _NO_SIZES for trust in ("reliable", "doubtful", "failed", None)},
    ("even", None): "The views are even. Poses alone cannot show whether they are right.",
    ("clustered", None): "The views are clustered. The cause cannot be judged from poses alone: "
    "a true preference, wrong poses and junk look alike.",
}
ONE_FACE = "Nearly all particles show a face or two, and the other views are too few to close the map."
PILE_SENTENCES: dict[str | None, str] = {
    "junk": "The views are clustered because junk gathers in one view, not because the specimen prefers it.",
    "misassigned": "The views are clustered because many particles were misassigned to one of them.",
}
_MOST_SUGGESTED_K = 5000


@dataclass(frozen=True)
class Step:
    """What is worth doing next."""

    label: str
    reason: str
    changes: dict[str, Any] = field(default_factory=dict)
    """For `Settings.replace`. Empty if the step is no run of ours."""


HAND_OVER = Step(
    "Take it to RELION or cryoSPARC",
    "They refine these particles and poses at the full size of the images.",
)


def suggest_step(
    settings: Settings, coverage: Coverage, trust: str, bent: bool = False, count: int | None = None
) -> Step:
    """The first step that these settings allow and have not taken. `count` is K, junk included."""
    coverage = replace(coverage, k=count or coverage.k)
    if bent:
        return Step(
            "Lift the norm constraint", "Free poses explain far more of the lines.", {"solver": "resync"}
        )
    steps = _confirming(settings, coverage) if trust == "reliable" else _mending(settings, coverage, trust)
    again = Step(
        "Try another seed",
        "A result that is real comes back with another seed.",
        {"seed": (settings.seed + 1) % 2**32},
    )
    finished = trust == "reliable" and settings.images and settings.refine
    step = next((step for step in steps if is_new(settings, step)), HAND_OVER if finished else again)
    # Other images or another seed give other 2D classes, to which the chosen numbers mean nothing.
    if settings.keep_averages != AUTO and step.changes.keys() & {"seed", "k"}:
        return replace(step, changes=step.changes | {"keep_averages": AUTO})
    return step


def revise_for_refinement(settings: Settings, grounds: Grounds) -> tuple[list[str], Step | None]:
    """Warnings on what refinement found, and the step that answers the first, if there is one."""
    warnings, steps = [], []
    if grounds.second_molecule or grounds.blend:
        sign = (
            "the images set aside as junk hold another molecule"
            if grounds.second_molecule
            else "the images fall into two kinds"
        )
        warnings.append(f"This looks like a mixture: {sign}.")
        more = {"classes": settings.classes + 1} | ({"reference": None} if settings.reference else {})
        steps.append(
            Step(f"Sort into {settings.classes + 1} classes", "Each molecule gets a map of its own.", more)
        )
    if grounds.contradicted or (
        grounds.evident not in ("C1", grounds.symmetry)
        and len(point_group(grounds.evident)) > len(point_group(grounds.symmetry))
    ):
        shown = "no symmetry" if grounds.evident == "C1" else f"{grounds.evident} symmetry"
        fault = (
            f"contradict {grounds.symmetry}"
            if grounds.contradicted
            else f"allow more than {grounds.symmetry}"
        )
        warnings.append(f"The images {fault}: they show {shown}.")
        steps.append(
            Step("Find the symmetry", "The images decide which group is imposed.", {"symmetry": "auto"})
        )
    if grounds.tied_groups:
        warnings.append(
            "Side views alone cannot count this ring's subunits: "
            f"it may be {' or '.join(grounds.tied_groups)}, not {grounds.symmetry}. "
            "Name the symmetry if you know it, or collect images of a tilted specimen."
        )
    return warnings, next((step for step in steps if is_new(settings, step)), None)


def tilt_stage(degrees: int) -> Step:
    """The step for simulated images whose views leave a gap."""
    return Step(
        f"Tilt the stage to {degrees}°",
        "New images of the same specimen fill the gap.",
        {"stage_tilt": degrees},
    )


def orient_images(path: str, count: int) -> Step:
    """The step for a pose file whose images are at hand."""
    changes = {"images": path, "k": 1000 if count > 1000 else None, "refine": True}
    return Step("Orient the images", "A run on the images themselves can judge the cause.", changes)


def list_warnings(settings: Settings, symmetric: bool, bent: bool) -> tuple[str, ...]:
    """`bent`: the norm constraint holds the poses away from views that the lines show to be uneven."""
    warnings = []
    if bent:
        warnings.append(
            f"The norm constraint (α = {settings.alpha:.2f}) forces even views, but the lines show uneven "
            "ones: it bends the poses and hides the clustering. Raise α towards 1, or use the solver resync."
        )
    if symmetric:
        warnings.append(
            "The particle looks symmetric, which makes common lines ambiguous: each pair of images shares "
            "several, and solvers that expect one fail: refinement finds the symmetry and uses it."
        )
    return tuple(warnings)


def is_constrained(settings: Settings) -> bool:
    """Whether the final poses are under the norm constraint. Refinement sets them free again."""
    return "alpha" in SOLVERS[settings.solver].options and settings.alpha < 1 and not settings.refine


def _refining(settings: Settings, reason: str) -> list[Step]:
    return [Step("Refine the poses", reason, {"refine": True})] if settings.has_images else []


def _confirming(settings: Settings, coverage: Coverage) -> list[Step]:
    if coverage.verdict == "even":
        return _refining(settings, "Refinement sharpens the poses and shows the molecule.")
    reason = "Refinement assumes nothing about the views, so a true preference survives it."
    return _refining(settings, reason) + _more_images(
        settings, coverage, "More images fill in the rare views."
    )


def _mending(settings: Settings, coverage: Coverage, trust: str) -> list[Step]:
    steps = _refining(settings, "Refinement goes back to the images, and works where common lines fail.")
    if not settings.refine:
        reason = "It ignores wrong lines, and re-seats stranded images."
        if settings.solver != "robust":
            steps.append(Step("Use the robust solver", reason, {"solver": "robust"}))
        if coverage.verdict == "clustered" and trust == "failed" and settings.lines:
            reason = "If the true views are even, the constraint stops the collapse."
            steps.insert(0, Step("Use the norm constraint", reason, {"solver": "resync-norm"}))
    return steps + _more_images(settings, coverage, "Each image is placed by all the others.")


def _more_images(settings: Settings, coverage: Coverage, reason: str) -> list[Step]:
    whole_file = (settings.images or settings.lines) and coverage.k != settings.k
    if whole_file or coverage.k >= _MOST_SUGGESTED_K:
        return []
    more = min(2 * coverage.k, MAX_K)
    return [Step(f"Use {more:,} images", reason, {"k": more})]


def is_new(settings: Settings, step: Step) -> bool:
    try:
        return settings.replace(**step.changes) != settings
    except InputError:
        return False
