"""A report's first screen: which sample, what was found, what to do, and how sure that is."""

from orient_core.diagnose import Diagnosis, answer
from orient_ui.report.findings import resolution_text
from orient_ui.report.labels import Labels
from orient_ui.report.side_by_side import SideBySide
from orient_ui.report.subject import Subject

Rows = list[tuple[str, str]]

_UNCHECKED = "Not checked. Poses alone cannot show whether they are right: the check needs their images."


def headline(diagnosis: Diagnosis) -> str:
    """The one thing to do, in a few words."""
    degrees = diagnosis.impact.tilt_deg if diagnosis.impact else 0
    return {
        "tilt": f"Tilt the stage to {degrees}°",
        "keep-tilt": f"Collect at a tilt of {degrees}°",
        "none": "No tilt is needed",
        "look-elsewhere": "A tilt is unlikely to help",
        "remove-junk": "Remove the junk before you decide",
        "mend-poses": "Mend the poses before you decide",
        "give-sizes": "The sizes of the classes are needed",
        "judge-halves": "Judge the half maps by direction",
    }[diagnosis.action]


def summary_rows(subject: Subject, labels: Labels) -> Rows:
    diagnosis = subject.diagnosis
    answers = answer(diagnosis)
    sure = f"{diagnosis.trust.capitalize()}. {diagnosis.reason}" if diagnosis.trust else _UNCHECKED
    cause = diagnosis.cause_reason if diagnosis.cause_reason != diagnosis.reason else ""
    return [
        *_label_rows(labels),
        ("Data", _data_text(subject)),
        ("What was found", _sentences(_map_text(subject), answers.why)),
        ("Does it matter?", answers.matters),
        ("What to do", answers.remedy),
        ("How sure", _sentences(sure, cause)),
        *(("Warning", text) for text in diagnosis.warnings),
    ]


def grids_rows(grids: SideBySide, labels: Labels) -> Rows:
    trusts = (f"{name}: {each.diagnosis.trust or 'not checked'}." for name, each in grids.shown.items())
    return [*_label_rows(labels), ("What to do", grids.caption), ("How sure", _sentences(*trusts))]


def _label_rows(labels: Labels) -> Rows:
    return [("Sample", labels.sample), ("Grid", labels.grid), ("Comment", labels.comment)]


def _data_text(subject: Subject) -> str:
    name = ", ".join(filter(None, (subject.name, subject.part_title)))
    kind = "class averages" if subject.diagnosis.of_averages else "images" if subject.result else "poses"
    count = f"{name}: {len(subject):,} {kind}, of which {subject.diagnosis.coverage.k:,} were judged."
    own = subject.pixel_size
    if own is None:
        return f"{count} The pixel size is not known."
    sizes = f"The pixel size is {own:.3g} Å, so Nyquist is at {2 * own:.3g} Å."
    found = subject.result.reconstruction if subject.result else None
    used = found.density.voxel_size if found else None
    if used and f"{used:.3g}" != f"{own:.3g}":
        sizes += f" The map has voxels of {used:.3g} Å, and its Nyquist is at {2 * used:.3g} Å."
    return f"{count} {sizes}"


def _map_text(subject: Subject) -> str:
    run = subject.result
    symmetry = subject.diagnosis.coverage.symmetry
    if not (run and run.classes):
        seen = "" if subject.directional or subject.density else " No map was seen."
        return f"The views were counted with the symmetry {symmetry}.{seen}"
    if subject.diagnosis.trust == "failed":
        return "No map was found."
    resolution = resolution_text(run.classes[0])
    which = f"The largest of {len(run.classes)} maps" if len(run.classes) > 1 else "The map"
    return f"{which} has the symmetry {run.symmetry}" + (
        f", and reaches {resolution}." if resolution else "."
    )


def _sentences(*texts: str) -> str:
    return " ".join(filter(None, texts))
