"""Diagnose a pose file from start to end, for `orientlab diagnose` and for Python."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from orient_core.analysis.files import ROW_FILES
from orient_core.data import Array
from orient_core.diagnose import Diagnosis, Inspection, answer, compare_poses, inspect_poses, read_halves
from orient_core.diagnose.answers import QUESTIONS
from orient_core.diagnose.inspection import SPLITS, split_rows
from orient_core.diagnose.rebalance import MOST_PERCENT
from orient_core.errors import InputError
from orient_core.geometry.symmetry import MOST_COPIES, expand_directions, symmetry_or_auto
from orient_core.io import read_map, read_poses
from orient_core.io.datasets import companions
from orient_core.io.opening import label, write_together
from orient_core.runtime.arguments import as_path
from orient_core.runtime.control import Tick, no_tick
from orient_core.settings import Settings
from orient_core.settings.specs import Choice, Number
from orient_ui.diagnose import EXPORTS
from orient_ui.diagnose.picture import draw_picture
from orient_ui.figures import Figure
from orient_ui.report import figures
from orient_ui.report.captions import clumps_text
from orient_ui.report.document import report_html
from orient_ui.report.scores import next_for_poses, score_rows, triple
from orient_ui.report.subject import Subject, file_flags

_MOST_PARTS = 200

File = str | Path


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Findings(Diagnosis):
    """A `Diagnosis` together with the poses that it is of, so that it can be plotted."""

    subject: Subject
    rows: Sequence[tuple[str, object]]
    """What `orientlab diagnose` prints."""
    extras: dict[str, Any] = field(default_factory=dict)
    """The keys that its JSON has beyond those of any diagnosis."""

    @classmethod
    def of(cls, subject: Subject) -> "Findings":
        """Those that need no further flag."""
        clumps = [each.summary() for each in subject.clumps if each.crowded]
        return cls(**vars(subject.diagnosis), subject=subject, rows=_rows(subject), extras={"clumps": clumps})

    def summary(self) -> dict[str, Any]:
        """What `orientlab diagnose --json` prints."""
        return super().summary() | self.extras

    def _sentences(self) -> dict[str, object]:
        shown = {*self._facts(), "poses"}
        sentences: dict[str, object] = {}
        for name, value in self.rows:
            if value and (name.lower() not in shown or name == "Trust"):
                sentences[name] = f"{sentences.get(name, '')} {value}".strip()
        return sentences


def diagnose_file(
    path: File,
    *,
    symmetry: str = "C1",
    check: bool = False,
    halves: Sequence[File] | None = None,
    mask: File | None = None,
    rebalance: float | str | None = None,
    split: str | None = None,
    compare: File | None = None,
    map: File | None = None,
    export: File | Sequence[File] = (),
    force: bool = False,
    voltage: float | str | None = None,
    cs: float | str | None = None,
    amplitude_contrast: float | str | None = None,
    tick: Tick = no_tick,
) -> Findings:
    """The arguments are the flags of `orientlab diagnose`."""
    symmetry_or_auto(symmetry)
    targets = [as_path(name) for name in ([export] if isinstance(export, str | Path) else export)]
    microscope = {"voltage": voltage, "cs": cs, "amplitude_contrast": amplitude_contrast}
    optics = Settings.from_mapping(microscope).optics
    share = rebalance.rstrip("%") if isinstance(rebalance, str) else rebalance
    percent = Number("", "", 0, MOST_PERCENT, optional=True).parse("rebalance", share)
    by = Choice("", "", tuple(SPLITS), optional=True).parse("split", split)
    if mask and not halves:
        raise InputError("A mask is for half maps: give them with --halves.")
    if halves and not (isinstance(halves, list | tuple) and len(halves) == 2):
        raise InputError("halves must be a list of two files.")
    tables = [as_path(name) for name in (path, compare) if name]
    for target in targets:
        _check_target(target, [*tables, *(other for table in tables for other in companions(table))], force)

    maps = read_halves(halves[0], halves[1], mask) if halves else ()
    found = inspect_poses(read_poses(path, optics), symmetry, check=check, halves=maps, tick=tick)
    flags = file_flags(halves or (), {"mask": mask, "map": map} | microscope)
    subject = Subject.of_poses(found, own_map=read_map(map) if map else None, flags=flags)

    plain = Findings.of(subject)
    rows = list(plain.rows)
    extras = dict(plain.extras)
    more: dict[str, Figure] = {}
    kept = None if percent is None else found.rebalanced(percent)
    if kept is not None:
        after = found.judge(kept)
        extras["rebalanced"] = _brief(after)
        rows.append(("Rebalanced", _brief_text(after)))
    if by:
        parts = _judge_parts(found, by)
        extras["parts"] = {str(value): _brief(each) for value, each in parts.items()}
        rows += [(f"{by} {value}", _brief_text(each)) for value, each in parts.items()]
    if by in subject.labels:
        more[f"The viewing directions of each {by}."] = figures.split_figure(subject, by)
    if compare:
        moves = compare_poses(found.poses, read_poses(compare), found.symmetry)
        extras["comparison"] = moves.summary()
        rows.append(("Compared", moves.sentence))
        more[moves.sentence] = figures.moves_figure(moves, subject.views.group)

    write_together({target: _exported(target.suffix.lower(), subject, kept, more) for target in targets})
    rows += [("Note", note) for note in found.notes]
    rows += [("Wrote", target) for target in targets]
    extras |= {"notes": list(found.notes), "files": [str(target) for target in targets]}
    return replace(plain, rows=rows, extras=extras)


def _check_target(target: Path, sources: list[Path], force: bool) -> None:
    if target.suffix.lower() not in EXPORTS:
        raise InputError(f"Cannot export {label(target)}: end its name in one of {', '.join(EXPORTS)}.")
    if not os.path.exists(target):  # noqa: PTH110
        return
    if any(os.path.exists(source) and target.samefile(source) for source in sources):  # noqa: PTH110
        raise InputError(f"{label(target)} is the input: export under another name.")
    if not force:
        raise InputError(f"{label(target)} exists: choose another name, or add --force to overwrite it.")


def _judge_parts(found: Inspection, by: str) -> dict[int, Diagnosis]:
    if SPLITS[by] not in found.poses.labels:
        raise InputError(f"{label(found.poses.path)} gives no {by} for its images: leave out --split.")
    parts = split_rows(found.poses.labels[SPLITS[by]], found.rows)
    if len(parts) > _MOST_PARTS:
        raise InputError(f"The file has {len(parts):,} parts by {by}, over the limit of {_MOST_PARTS}.")
    return {value: found.judge(rows) for value, rows in parts.items()}


def _brief(diagnosis: Diagnosis) -> dict[str, Any]:
    summary = diagnosis.summary()
    return {key: summary[key] for key in ("k", "coverage", "scf", "impact", "tilt")}


def _brief_text(diagnosis: Diagnosis) -> str:
    return "{k:,} poses, {coverage}, SCF {scf:.2f}, impact {impact}".format(**_brief(diagnosis))


def _exported(suffix: str, subject: Subject, kept: Array | None, more: dict[str, Figure]) -> bytes:
    """Tables hold all rows and plots those that count, unless rebalancing `kept` fewer."""
    if suffix == ".html":
        return report_html(subject, more).encode(errors="replace")
    if suffix[1:] in ROW_FILES:
        return ROW_FILES[suffix[1:]](subject, kept)
    directions = expand_directions(
        subject.directions[subject.judged if kept is None else kept], subject.group, MOST_COPIES
    )
    coverage = (subject.diagnosis if kept is None else subject.judge(kept)).coverage
    title = f"{coverage.k:,} views, {coverage.symmetry}: {coverage.verdict}, SCF {coverage.scf:.2f}"
    return draw_picture(directions, title, suffix[1:])


def _rows(subject: Subject) -> list[tuple[str, object]]:
    diagnosis, coverage = subject.diagnosis, subject.diagnosis.coverage
    rows: list[tuple[str, object]] = [
        *zip(QUESTIONS, answer(diagnosis), strict=True),
        ("Poses", f"{coverage.k:,}, symmetry {coverage.symmetry}"),
        ("Coverage", coverage.verdict),
        ("Impact", diagnosis.impact and diagnosis.impact.level),
        ("Trust", diagnosis.trust and f"{diagnosis.trust}. {diagnosis.reason}"),
        ("Clumps", subject.clumps[0].crowded and clumps_text(subject)),
        ("Moments", f"{triple(coverage.moments)} (even: 0.33 each)"),
        ("Gram spectrum", f"{triple(coverage.gram)} (even: 0.67 each)"),
    ]
    for row in score_rows(coverage):
        rows.append((row.name, f"{row.value} (even: {row.even})" + f", flagged: {row.limit}" * row.flagged))
    if found := subject.directional:
        worst, best = found.span
        width = found.width_angstrom
        span = (
            f"{width / best:.1f} to {width / worst:.1f} Å" if width else f"{best:.0f} to {worst:.0f} cycles"
        )
        rows += [
            ("cFAR", f"{found.cfar:.2f} (even: about {found.even_cfar:.2f})"),
            ("Resolution", f"{span}, by direction"),
        ]
    rows += [("Warning", text) for text in diagnosis.warnings]
    if suggested := diagnosis.suggested_symmetry:
        return [*rows, ("Next", f"Run again with --symmetry {suggested}.")]
    return [
        *rows,
        ("Next", diagnosis.trust is None and not diagnosis.tomography and next_for_poses(coverage)),
    ]
