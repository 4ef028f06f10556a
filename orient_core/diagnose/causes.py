"""Why a run is not reliable, with the evidence and a remedy. Without evidence the cause is `unknown`."""

from typing import NamedTuple

from orient_core.diagnose.advice import Step
from orient_core.diagnose.verdicts import Trust, passes
from orient_core.geometry.symmetry import point_group
from orient_core.refine.outcome import Grounds
from orient_core.refine.search.numbers import AMPLE_SIGNAL, FAINT_GAIN, FEWEST_TO_HALVE
from orient_core.settings import Settings
from orient_core.settings.specs import AUTO

CAUSES = ("neighbours", "junk", "mixture", "symmetry", "views", "faint", "few", "lines", "unknown")

# Below this many particles, the halves fail on images that would be clear enough.
_FEW_PARTICLES = 150
# The search copes with less junk than this share, provided that 2D classes sort it out first.
_MUCH_JUNK = 0.5
_MUCH_UNSORTED_JUNK = 0.15
# A diameter this many times that of the mean image leaves room for a neighbour.
_TOO_WIDE = 1.4
# A map's match with a group, from which its copies of a view are easily confused.
_NEARLY_SYMMETRIC = 0.5


class Cause(NamedTuple):
    name: str
    evidence: str
    remedy: Step | None = None
    """None leaves the next step to the usual advice."""


class Circumstances(NamedTuple):
    """What a refined run found of its images, besides the map."""

    images: int
    junk: float
    """The share that is in 2D classes of junk, or that the map set aside."""
    averages: int
    diameter: float
    seen_diameter: float
    """The one that was used and that of the mean image, in the unit of the setting."""
    crowded: bool
    gain: float
    """Nats by which the map explains a typical kept image better than junk would."""


def cause_of_lines(trust: Trust, count: int, settings: Settings) -> Cause | None:
    if trust.verdict == "reliable":
        return None
    if "junk" in trust.scores:
        return Cause("junk", f"{trust.scores['junk']:.0%} of the images are junk: no pose fits their lines.")
    if settings.has_images and settings.symmetry not in (AUTO, "C1"):
        return Cause(
            "symmetry", f"With {settings.symmetry}, each pair of images shares several lines, not one."
        )
    if count < FEWEST_TO_HALVE / 3:
        return Cause("few", f"{count} images have too few lines to check each other.")
    share = trust.scores["agreement"]
    return Cause(
        "lines", f"The common lines do not fix the poses: {share:.0%} of them agree with the result."
    )


def cause_of_map(trust: Trust, grounds: Grounds, given: Circumstances, settings: Settings) -> Cause | None:
    """The first that has evidence, from the most specific on."""
    if trust.verdict == "reliable":
        return None
    scores = trust.scores
    if trust.verdict == "failed" and not passes("intricacy", scores):
        return Cause("junk", "The images show smooth blobs or fibres, and no molecule.")
    particles = round(given.images * (1 - given.junk))
    # A run widens its own window only where that gives a better map.
    too_wide = (
        settings.diameter != AUTO and given.crowded and given.diameter > _TOO_WIDE * given.seen_diameter
    )
    # Either alone can mislead: a wide window dilutes the signal, and a wrong map gains little on any images.
    is_faint = (grounds.signal or AMPLE_SIGNAL) < AMPLE_SIGNAL and given.gain < FAINT_GAIN
    if too_wide or (given.crowded and not is_faint and not passes("apart", scores)):
        diameter = round(min(given.seen_diameter, 0.85 * given.diameter))
        evidence = (
            f"The field is crowded, and the map has room for a neighbour: its diameter is "
            f"{given.diameter:.0f}, and the mean image shows {given.seen_diameter:.0f}."
        )
        step = Step(
            f"Use a diameter of {diameter}",
            "A tighter window shuts the neighbours out.",
            {"diameter": diameter},
        )
        return Cause("neighbours", evidence, step)
    # On faint images a map without symmetry may win by fitting what is not the particle.
    if grounds.contradicted and not is_faint:
        return Cause("symmetry", f"The images do not have the symmetry {grounds.symmetry} that was named.")
    if grounds.tied_groups:
        step = Step(
            f"Impose {grounds.symmetry}",
            "Do so only if you know it to be right.",
            {"symmetry": grounds.symmetry},
        )
        return Cause(
            "symmetry", "The ring is seen only from the side, which hides its number of subunits.", step
        )
    if grounds.twins:
        fewer = settings.classes - 1
        reason = "The run then says whether the images that it sets aside hold another molecule."
        step = Step(
            "Make one map" if fewer == 1 else f"Sort into {fewer} classes", reason, {"classes": fewer}
        )
        return Cause(
            "mixture", "The images hold fewer molecules than classes, or one is too rare to find.", step
        )
    mixture = Cause("mixture", "The images hold more than one molecule, and one map cannot explain them.")
    if grounds.second_molecule:
        return mixture
    # Junk gathers on a few views too, but with neither sure poses nor detail.
    shows_faces = passes("probability", scores) or (trust.verdict != "failed" and passes("intricacy", scores))
    if grounds.rare_agreement is not None and given.gain >= FAINT_GAIN and shows_faces:
        return Cause("views", "Nearly all particles show a face or two, which leaves the map open.")
    if is_faint and given.images >= _FEW_PARTICLES:
        share = (grounds.signal or 0) / AMPLE_SIGNAL
        evidence = f"The images are faint: each has {share:.0%} of the signal that is ample for a search."
        return Cause("faint", evidence)
    much_junk = _MUCH_JUNK if given.averages else _MUCH_UNSORTED_JUNK
    if given.junk >= much_junk and given.images >= _FEW_PARTICLES:
        more = min(max(2 * given.averages, 24), given.images // 10, 200)
        changes = {"averages": more} | ({"keep_averages": AUTO} if settings.keep_averages != AUTO else {})
        step = Step(f"Sort into {more} 2D classes", "More classes part the particles from the junk.", changes)
        return Cause("junk", f"At least {given.junk:.0%} of the images show no particle.", step)
    # Junk that got into the map makes it a blend too, so this comes after it.
    if grounds.blend or not passes("unexplained", scores):
        return mixture
    if particles < _FEW_PARTICLES:
        return Cause("few", f"{given.images} images are too few for each half to find the map alone.")
    order = len(point_group(grounds.symmetry))
    larger = [each for each in grounds.groups if len(point_group(each.name)) > order]
    if (
        larger
        and (near := max(larger, key=lambda each: each.self_rotation)).self_rotation >= _NEARLY_SYMMETRIC
    ):
        evidence = f"The map comes close to {near.name}, so several views of it look alike."
        step = Step(f"Impose {near.name}", "Do so only if you know it to be right.", {"symmetry": near.name})
        return Cause("symmetry", evidence, step)
    if given.gain < FAINT_GAIN or not (passes("probability", scores) and passes("intricacy", scores)):
        return Cause("faint", "The images hold too little detail to tell the map's views apart.")
    return Cause("unknown", "None of the usual causes shows in these images.")
