"""What refinement found, in words for the terminal and the page alike."""

import numpy as np

from orient_core.analysis.result import MapClass, Result
from orient_core.refine.outcome import Grounds
from orient_core.settings.specs import AUTO

GROUP_HELP = (
    "Each group that was tested has two figures. The match is 1 for a map with exactly this symmetry, and 0 "
    "for one that is merely round. The gain says how much better the map predicts other images once it is "
    "averaged over the group; it is negative for a wrong group."
)
_RUNNERS_UP = 3


def finding_rows(result: Result) -> list[tuple[str, str]]:
    """Names and values; none for a run of common lines alone."""
    return [*_particle_rows(result), *_refinement_rows(result)]


def diameter_text(result: Result) -> str:
    unit = "Å" if result.mean_image and result.mean_image.in_angstrom else "pixels"
    return f"{result.diameter:.0f} {unit}" if result.diameter else ""


def kept_text(result: Result) -> str:
    """The images that are no junk, or that the user's cut keeps, of all that the run was given."""
    if result.sorting is None:
        return ""
    given = len(result.averages.classes) if result.averages else len(result.sorting.classes)
    cut = result.settings.cut
    kept = np.count_nonzero(result.sorting.classes) if cut is None else min(cut, len(result.sorting.classes))
    return f"{kept:,} of {given:,}"


def _particle_rows(result: Result) -> list[tuple[str, str]]:
    rows = []
    if result.diameter:
        rows.append(
            (
                "Diameter",
                f"{diameter_text(result)}, {'measured' if result.settings.diameter == AUTO else 'as asked'}",
            )
        )
    if own := result.averages:
        kept = f"{own.kept.sum()} of {len(own)} kept, with {own.counts[own.kept].sum():,} images"
        rows.append(("2D classes", kept))
    return rows


def _refinement_rows(result: Result) -> list[tuple[str, str]]:
    if not (result.sorting and result.classes):
        return []
    junk, first = result.sorting.classes == 0, result.classes[0]
    set_aside = ("Junk", f"{junk.sum():,} of {len(junk):,} images ({junk.mean():.0%})")
    if len(result.classes) > 1:
        return [*((f"Class {n}", class_text(each)) for n, each in enumerate(result.classes, 1)), set_aside]
    how = "found in the images" if result.settings.symmetry == "auto" else "as asked"
    rows = [
        ("Symmetry", f"{first.grounds.symmetry}, {how}"),
        ("Groups tested", groups_text(first.grounds)),
        set_aside,
        ("Resolution", resolution_text(first)),
    ]
    return [(name, value) for name, value in rows if value]


def groups_text(grounds: Grounds) -> str:
    """The imposed group, then the runners-up."""
    ranked = sorted(grounds.groups, key=lambda group: (group.name != grounds.symmetry, -group.gain))
    return ", ".join(
        f"{group.name} (match {group.self_rotation:.2f}, gain {group.gain:+.1f})"
        for group in ranked[: _RUNNERS_UP + 1]
    )


def resolution_text(found: MapClass) -> str:
    """Empty unless two independent halves support the map."""
    made = found.reconstruction
    if found.resolution is not None:
        is_limited = made is not None and made.cycles >= len(made.half_fsc.values)
        return f"{found.resolution:.1f} Å{' (limited by the pixel size)' if is_limited else ''}"
    supported = (
        made and made.independent and made.cycles > made.shared_cycles and found.diagnosis.trust != "failed"
    )
    return f"{made.cycles:.0f} cycles across the box" if made and supported else ""


def class_text(found: MapClass) -> str:
    verdicts = found.diagnosis.coverage.verdict, found.diagnosis.trust
    parts = f"{found.share:.0%} of the images", found.grounds.symmetry, *verdicts, resolution_text(found)
    return ", ".join(filter(None, parts))
