"""A report's paragraph of methods, with its command and its references."""

import shlex
from pathlib import Path

from orient_core.analysis.result import Result
from orient_core.settings.reproduce import shell_command
from orient_core.settings.specs import AUTO
from orient_core.solvers.registry import SOLVERS
from orient_core.version import __version__
from orient_ui.report.asked import Asked
from orient_ui.report.findings import diameter_text
from orient_ui.report.subject import Subject, is_upload

_REFERENCES = {
    "Zhang et al., 2024": "Zhang W, Gou R, Liu H, Wang Z and Ye Y (2024). Orientation determination of "
    "cryo-EM images using block stochastic Riemannian subgradient methods. arXiv:2411.14021.",
    "Scheres and Chen, 2012": "Scheres SHW and Chen S (2012). Prevention of overfitting in cryo-EM structure "
    "determination. Nature Methods 9, 853–854.",
    "Rosenthal and Henderson, 2003": "Rosenthal PB and Henderson R (2003). Optimal determination of particle "
    "orientation, absolute hand, and contrast loss in single-particle electron cryomicroscopy. Journal of "
    "Molecular Biology 333, 721–745.",
    "Chen et al., 2013": "Chen S et al. (2013). High-resolution noise substitution to measure overfitting "
    "and validate resolution in 3D structure determination by single particle electron cryomicroscopy. "
    "Ultramicroscopy 135, 24–35.",
    "Baldwin and Lyumkis, 2020": "Baldwin PR and Lyumkis D (2020). Non-uniformity of projection "
    "distributions attenuates resolution in cryo-EM. Progress in Biophysics and Molecular Biology "
    "150, 160–183.",
    "Tan et al., 2017": "Tan YZ et al. (2017). Addressing preferred specimen orientation in single-particle "
    "cryo-EM through tilting. Nature Methods 14, 793–796.",
}


def version_of(subject: Subject) -> str:
    return (subject.result and subject.result.versions.get("orientlab")) or __version__


def methods_text(subject: Subject) -> str:
    sentences = [f"The analysis used OrientLab {version_of(subject)}."]
    if subject.result:
        sentences += _run_sentences(subject.result)
    if subject.check:
        sentences.append(
            f"A sample of {len(subject.check.rows):,} images was searched anew, each against the map of the "
            "others, to test the poses."
        )
    sentences.append(
        "The spread of the views was measured by the sampling compensation factor, or SCF (Baldwin and "
        "Lyumkis, 2020), and by its variant SCF*, which counts unsampled directions too."
    )
    if subject.diagnosis.stage.source == "poses":
        sentences.append("The tilt of the stage was estimated from the poses.")
    if subject.diagnosis.of_averages and subject.diagnosis.coverage.is_known:
        sentences.append("Each class average was weighted by its number of particles.")
    if subject.directional:
        sentences.append(
            "The half maps were correlated within cones of 20° (Tan et al., 2017), and the cFAR is the "
            "smallest area under those curves over the largest. It may differ from cryoSPARC's."
        )
    return " ".join(sentences)


def references(text: str) -> list[str]:
    """Those that the text cites."""
    return [full for short, full in _REFERENCES.items() if short in text]


def commands(subject: Subject, asked: Asked) -> list[str]:
    """Those that give this report again, where the uploaded files lie in the working folder."""
    found: list[list[str | Path]] = []
    if subject.result:
        found.append([*shlex.split(shell_command(subject.result.settings))])
    flags = [*subject.flags, *(["--check"] if subject.check else []), *asked.flags(subject)]
    paths: list[str | Path] = [subject.path or "run.olrun"]
    if asked.grids:
        paths = [each.path or "run.olrun" for each in asked.grids.members.values()]
        flags = [each for each in flags if not str(each).startswith("--grid=")]
        flags += [f"--grid={name}" for name in asked.grids.members]
    if subject.path or flags:
        found.append(["orientlab", "diagnose", *paths, *flags])
    return [shlex.join(map(shown_path, words)) for words in found]


def shown_path(path: str | Path) -> str:
    return Path(path).name if is_upload(path) else str(path)


def _run_sentences(result: Result) -> list[str]:
    settings = result.settings
    if settings.onto:
        return ["New images were placed by likelihood on the map of an earlier run, and then added to it."]
    solver = SOLVERS[settings.solver]
    source = "Zhang et al., 2024" if solver.from_paper else "after Zhang et al., 2024"
    source = "the user's own solver" if solver.own else source
    sentences = []
    if result.averages:
        sentences.append(
            f"The {len(result.averages.classes):,} images were sorted into {len(result.averages)} 2D classes."
        )
    start = "First poses" if result.sorting else "The poses"
    if result.trace[0].cost is None:
        sentences.append("First poses came from the class averages, or were random.")
    else:
        sentences.append(f"{start} came from the common lines of the images, by {solver.label} ({source}).")
    if result.sorting is None:
        return sentences
    start = "the outline of a reference map" if settings.reference else "no reference map"
    how = "found in the images" if settings.symmetry == AUTO else "given"
    diameter = f", within a diameter of {diameter_text(result)}" if result.diameter else ""
    sentences.append(
        f"They were refined by likelihood with {start}{diameter}. The symmetry {result.symmetry} was {how}, "
        f"and {result.sorting.junk:.0%} of the images were set aside as junk."
    )
    found = result.reconstruction
    if found and found.independent:
        sentences.append(
            "Two halves of the images were refined apart (Scheres and Chen, 2012). The resolution is where "
            "their FSC falls to 0.143 (Rosenthal and Henderson, 2003)."
        )
    if found and found.masked_fsc:
        sentences.append("The masked FSC was corrected by random phases (Chen et al., 2013).")
    flipped = ", and the map was mirrored after the run" * result.flipped
    return [*sentences, f"Projections do not fix the hand{flipped}."]
