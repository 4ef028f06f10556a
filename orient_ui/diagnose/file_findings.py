"""Diagnose jobs, pose files and runs from start to end, for `orientlab diagnose` and for Python."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import orient_core
from orient_core.diagnose import Diagnosis, answer
from orient_core.diagnose.answers import QUESTIONS, stage_text
from orient_core.diagnose.rebalance import MOST_PERCENT
from orient_core.errors import InputError
from orient_core.geometry.symmetry import MOST_COPIES, expand_directions
from orient_core.io.datasets import companions
from orient_core.io.jobs import Job, find_job
from orient_core.io.opening import label, quoted
from orient_core.runtime.arguments import as_instance, as_path
from orient_core.runtime.control import Tick, no_tick
from orient_core.runtime.display import Displayed
from orient_core.settings.specs import Choice, Number
from orient_core.terms import SPLITS
from orient_ui.diagnose import EXPORTS
from orient_ui.diagnose.opening import Given, averages_settings, open_averages, open_job, open_run
from orient_ui.report.asked import Asked, brief_text
from orient_ui.report.captions import clumps_text
from orient_ui.report.labels import Labels
from orient_ui.report.scores import next_for_poses, score_rows, triple
from orient_ui.report.side_by_side import SideBySide
from orient_ui.report.subject import Subject

if TYPE_CHECKING:
    from orient_core.analysis import Result

File = str | Path
Rows = Sequence[tuple[str, object]]

_BRIEF = ("k", "coverage", "scf", "scf_star", "impact", "tilt", "stage_tilt")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Findings(Diagnosis):
    """A `Diagnosis` together with the poses that it is of, so that it can be plotted."""

    subject: Subject
    rows: Rows
    """What `orientlab diagnose` prints."""
    extras: dict[str, Any] = field(default_factory=dict)
    """The keys that its JSON has beyond those of any diagnosis."""

    def summary(self) -> dict[str, Any]:
        """What `orientlab diagnose --json` prints."""
        return super().summary() | self.extras

    def _sentences(self) -> dict[str, object]:
        shown = {*self._facts(), "poses", "scf*"}
        sentences: dict[str, object] = {}
        for name, value in self.rows:
            if value and (name.lower() not in shown or name == "Trust"):
                sentences[name] = f"{sentences.get(name, '')} {value}".strip()
        return sentences


@dataclass(frozen=True, eq=False, repr=False)
class Grids(Displayed):
    """The findings on several data sets, and which of them to collect."""

    data_sets: list[Findings]
    beside: SideBySide
    files: tuple[Path, ...] = ()

    @property
    def sentence(self) -> str:
        return self.beside.sentence

    @property
    def rows(self) -> Rows:
        """What `orientlab diagnose` prints after the findings on each."""
        briefs = [
            ("Data set", f"{name}: {brief_text(each.diagnosis)}")
            for name, each in self.beside.members.items()
        ]
        return [*briefs, ("Which grid?", self.sentence), *(("Wrote", path) for path in self.files)]

    def summary(self) -> dict[str, Any]:
        """What `orientlab diagnose --json` prints."""
        data_sets = [each.summary() for each in self.data_sets]
        return {"data_sets": data_sets, "which_grid": self.sentence, "files": list(map(str, self.files))}

    def _facts(self) -> dict[str, object]:
        return {"data_sets": len(self.data_sets)}

    def _sentences(self) -> dict[str, object]:
        briefs = {name: brief_text(each.diagnosis) for name, each in self.beside.members.items()}
        return {**briefs, "Which grid?": self.sentence}


def diagnose_sources(
    sources: Sequence[File | Result],
    *,
    symmetry: str = "auto",
    check: bool = False,
    halves: Sequence[File] | None = None,
    mask: File | None = None,
    rebalance: float | str | None = None,
    split: str | None = None,
    part: str | int | None = None,
    compare: File | None = None,
    map: File | None = None,
    export: File | Sequence[File] = (),
    force: bool = False,
    stage_tilt: float | str | None = None,
    pixel_size: float | str | None = None,
    voltage: float | str | None = None,
    cs: float | str | None = None,
    amplitude_contrast: float | str | None = None,
    title: str | None = None,
    sample: str | None = None,
    grid: str | Sequence[str] | None = None,
    comment: str | None = None,
    tick: Tick = no_tick,
) -> Findings | Grids:
    """The arguments are the flags of `orientlab diagnose`, and hold for every source."""
    from orient_core.io.writing import write_together

    files = {"halves": halves, "mask": mask, "map": map}
    microscope = {"voltage": voltage, "cs": cs, "amplitude_contrast": amplitude_contrast}
    given = Given.of(
        {"symmetry": symmetry, "stage_tilt": stage_tilt, "pixel_size": pixel_size} | files | microscope
    )
    share = rebalance.rstrip("%") if isinstance(rebalance, str) else rebalance
    percent = Number("", "", 0, MOST_PERCENT, optional=True).parse("rebalance", share)
    by = Choice("", "", tuple(SPLITS), optional=True).parse("split", split)
    targets = [as_path(name) for name in ([export] if isinstance(export, str | Path) else export)]
    if part is not None and by is None:
        raise InputError("--part names one part of a split: give --split too.")
    if not sources:
        raise InputError("There is nothing to diagnose: give a job's folder, a pose file or a run.")
    if len(sources) > 1 and (
        given.files or compare or any(each.suffix.lower() != ".html" for each in targets)
    ):
        raise InputError(
            "--halves, --mask, --map, --compare and any export but .html are for one data set: give one path."
        )
    named = grid if isinstance(grid, list | tuple) else [grid] if grid else []
    names = [Labels.of(grid=each).grid for each in named]
    if names and not len(names) == len(set(names) - {""}) == len(sources):
        raise InputError("--grid names each data set in turn: give it once for each, with different names.")
    labels = Labels.of(title=title, sample=sample, grid=names[0] if len(names) == 1 else "", comment=comment)
    jobs = [
        find_job(as_path(each))
        if isinstance(each, str | os.PathLike)
        else as_instance(each, "A path or a run", orient_core.Result)
        for each in sources
    ]
    other = find_job(as_path(compare)) if compare else None
    inputs = [
        path for job in (*jobs, other) if isinstance(job, Job) for path in (*job.files, *companions(job.path))
    ]
    for target in targets:
        _check_target(target, inputs, force)

    asked = Asked(by if part is None else None, percent, open_compared(other) if other else None)
    subjects = [_shown(_open(job, given, check, tick), by, part) for job in jobs]
    found = [findings_of(subject, asked) for subject in subjects]
    beside = SideBySide.of_grids(subjects, names) if len(subjects) > 1 else None
    asked = asked._replace(grids=beside, labels=labels)
    write_together({target: _exported(target.suffix.lower(), subjects[0], asked) for target in targets})
    if beside:
        return Grids(found, beside, tuple(targets))
    rows = [*found[0].rows, *(("Wrote", target) for target in targets)]
    return replace(found[0], rows=rows, extras=found[0].extras | {"files": [str(each) for each in targets]})


def open_compared(job: Job) -> Subject:
    """Other poses of the same particles, for which the job's maps are not needed."""
    if job.averages:
        raise InputError(f"{label(job.path)} holds class averages, which have no poses to compare.")
    return open_job(Job(job.poses, saved_run=job.saved_run, symmetry="C1"), Given())


def _open(source: Job | Result, given: Given, check: bool, tick: Tick) -> Subject:
    if not isinstance(source, Job):
        return open_run(source, given)
    if source.averages:
        settings = averages_settings(source, given)
        result = orient_core.run(settings, watch=False, on_update=lambda now: tick(now.progress))
        return open_averages(source, given, result)
    subject = open_job(source, given)
    return (
        replace(subject, inspection=subject.inspection.checked(tick))
        if check and subject.inspection
        else subject
    )


def _shown(subject: Subject, by: str | None, part: str | int | None) -> Subject:
    if by and not subject.parts(by):
        raise InputError(f"{quoted(subject.name)} gives no {by} for its images: leave out --split.")
    if by is None or part is None:
        return subject
    if str(part) not in subject.parts(by):
        some = ", ".join(quoted(name) for name in list(subject.parts(by))[:3])
        raise InputError(f"{quoted(subject.name)} has no {by} {quoted(part)}: give one such as {some}.")
    return subject.narrowed(by, str(part))


def findings_of(subject: Subject, asked: Asked) -> Findings:
    rows = _rows(subject)
    extras: dict[str, Any] = {
        "name": subject.name,
        "found": {each.name: each.value for each in subject.found},
        "answers": answer(subject.diagnosis)._asdict(),
        "clumps": [each.summary() for each in subject.clumps if each.crowded],
    }
    if asked.rebalance is not None:
        after = subject.after_rebalancing(asked.rebalance).diagnosis
        extras["rebalanced"] = _brief(after)
        rows.append(("Rebalanced", brief_text(after)))
    if by := asked.split:
        beside = SideBySide.of_parts(subject, by)
        parts = {name: subject.narrowed(by, name).diagnosis for name in subject.parts(by)}
        extras |= {
            "parts": {name: _brief(each) for name, each in parts.items()},
            "parts_vary": subject.varies(by),
        }
        rows += [(by, f"{name}: {brief_text(each)}") for name, each in parts.items()]
        rows.append(("Parts", beside.sentence))
    if asked.compared:
        moves = subject.compared_with(asked.compared)
        extras["comparison"] = moves.summary()
        rows.append(("Compared", moves.sentence))
    rows += [("Note", note) for note in subject.notes]
    extras |= {"notes": list(subject.notes), "files": []}
    return Findings(**vars(subject.diagnosis), subject=subject, rows=rows, extras=extras)


def _check_target(target: Path, sources: list[Path], force: bool) -> None:
    if target.suffix.lower() not in EXPORTS:
        raise InputError(f"Cannot export {label(target)}: end its name in one of {', '.join(EXPORTS)}.")
    if not os.path.exists(target):  # noqa: PTH110
        return
    if any(os.path.exists(source) and target.samefile(source) for source in sources):  # noqa: PTH110
        raise InputError(f"{label(target)} is the input: export under another name.")
    if not force:
        raise InputError(f"{label(target)} exists: choose another name, or add --force to overwrite it.")


def _brief(diagnosis: Diagnosis) -> dict[str, Any]:
    summary = diagnosis.summary()
    return {key: summary[key] for key in _BRIEF}


def _exported(suffix: str, subject: Subject, asked: Asked) -> bytes:
    """Tables hold all rows and plots those that count, unless a part or rebalancing leaves fewer."""
    from orient_core.analysis.files import ROW_FILES
    from orient_ui.diagnose.picture import draw_picture
    from orient_ui.report.document import report_html

    if suffix == ".html":
        return report_html(subject, asked).encode(errors="replace")
    shown = subject if asked.rebalance is None else subject.after_rebalancing(asked.rebalance)
    if suffix == ".cs" and not (shown.poses and shown.poses.is_cryosparc):
        raise InputError("Only a cryoSPARC file can be exported as .cs: export a .star file.")
    if suffix[1:] in ROW_FILES:
        return ROW_FILES[suffix[1:]](shown, shown.part)
    views = shown.counted_views
    coverage = shown.diagnosis.coverage
    title = f"{coverage.k:,} views, {coverage.symmetry}: {coverage.verdict}, SCF* {coverage.scf_star:.2f}"
    return draw_picture(
        expand_directions(views.directions[views.rows], views.group, MOST_COPIES), title, suffix[1:]
    )


def _rows(subject: Subject) -> list[tuple[str, object]]:
    diagnosis = subject.diagnosis
    coverage = diagnosis.coverage
    impact = diagnosis.told_impact
    rows: list[tuple[str, object]] = [
        *zip(QUESTIONS, answer(diagnosis), strict=True),
        *((each.title, each.text) for each in subject.found),
        ("Part", subject.part_title),
        ("Poses", f"{coverage.k:,}"),
        ("Stage tilt", impact and not diagnosis.tomography and stage_text(diagnosis.stage)),
        ("Coverage", coverage.verdict),
        ("Impact", impact and impact.level),
        ("Trust", diagnosis.trust and f"{diagnosis.trust}. {diagnosis.reason}"),
    ]
    if coverage.is_known:
        rows += [
            ("Clumps", subject.clumps[0].crowded and clumps_text(subject)),
            ("Moments", f"{triple(coverage.moments)} (even: 0.33 each)"),
            ("Gram spectrum", f"{triple(coverage.gram)} (even: 0.67 each)"),
        ]
    for row in score_rows(coverage):
        flagged = f", flagged: {row.limit}" if row.flagged else ""
        rows.append((row.name, f"{row.value} (even: {row.even}){flagged}"))
    if found := subject.directional:
        worst, best = found.span
        width = found.width_angstrom
        span = (
            f"{width / best:.1f} to {width / worst:.1f} Å" if width else f"{best:.0f} to {worst:.0f} cycles"
        )
        limited = ", limited by the pixel size" if diagnosis.at_nyquist else ""
        rows += [
            ("cFAR", f"{found.cfar:.2f} (even: about {found.even_cfar:.2f})"),
            ("Resolution", f"{span}, by direction{limited}"),
        ]
    rows += [("Warning", text) for text in diagnosis.warnings]
    is_unchecked = diagnosis.trust is None and not diagnosis.tomography and subject.poses is not None
    return [*rows, ("Next", is_unchecked and next_for_poses(coverage))]
