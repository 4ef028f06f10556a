"""`orientlab diagnose`: whether a pose file's views matter, why, and what to do."""

import json
import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from orient_core.data import Array
from orient_core.diagnose import Diagnosis, Inspection, answer, compare_poses, inspect_poses, read_halves
from orient_core.diagnose.answers import QUESTIONS
from orient_core.diagnose.inspection import SPLITS, split_rows
from orient_core.diagnose.rebalance import MOST_PERCENT
from orient_core.errors import InputError
from orient_core.geometry.symmetry import MOST_COPIES, expand_directions, symmetry_or_auto
from orient_core.io import bild_text, csv_text, read_map, read_poses, subset_cs_bytes, subset_star_text
from orient_core.io.datasets import companions
from orient_core.io.opening import label, write_together
from orient_core.runtime.arguments import as_path
from orient_core.settings import SPECS, Settings
from orient_core.settings.specs import Choice, Number
from orient_ui.cli.rows import print_rows
from orient_ui.figures import Figure
from orient_ui.report.scores import next_for_poses, score_rows, triple

if TYPE_CHECKING:
    from orient_ui.report.subject import Subject

_EXPORTS = (".star", ".cs", ".csv", ".bild", ".png", ".svg", ".html")
_MOST_PARTS = 200


def _option(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text)


def diagnose(
    poses: Annotated[
        Path, typer.Argument(metavar="POSES", help="A .star, .cs, .csg, .par, .xmd or K×3×3 .npy file.")
    ],
    symmetry: Annotated[str, _option("GROUP", "Expand by Cn, Dn, T, O or I first; auto guesses.")] = "C1",
    export: Annotated[
        list[Path] | None, _option("FILE", f"Also write a file: {', '.join(_EXPORTS)}. Repeatable.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Overwrite exported files.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")] = False,
    check: Annotated[
        bool, typer.Option("--check", help="Judge the poses by the images that they name.")
    ] = False,
    halves: Annotated[
        tuple[Path, Path] | None, _option("A B", "Half maps, for the resolution by direction.")
    ] = None,
    mask: Annotated[Path | None, _option("FILE", "A mask for the half maps.")] = None,
    rebalance: Annotated[str | None, _option("PERCENT", "Drop this share from the commonest views.")] = None,
    split: Annotated[str | None, _option("BY", f"Also judge each part: {', '.join(SPLITS)}.")] = None,
    compare: Annotated[Path | None, _option("POSES", "Other poses of the same particles.")] = None,
    own_map: Annotated[
        Path | None, _option("FILE", "The molecule that a report shows smeared.", "--map")
    ] = None,
    voltage: Annotated[str | None, _option("KV", SPECS["voltage"].help)] = None,
    cs: Annotated[str | None, _option("MM", SPECS["cs"].help)] = None,
    amplitude_contrast: Annotated[str | None, _option("SHARE", SPECS["amplitude_contrast"].help)] = None,
) -> None:
    """Say whether the views in a pose file harm the map, why they lie as they do, and what would help."""
    symmetry_or_auto(symmetry)
    targets = list(map(as_path, export or []))
    optics = Settings.from_mapping(
        {"voltage": voltage, "cs": cs, "amplitude_contrast": amplitude_contrast}
    ).optics
    percent = Number("", "", 0, MOST_PERCENT, optional=True).parse(
        "rebalance", rebalance and rebalance.rstrip("%")
    )
    by = Choice("", "", tuple(SPLITS), optional=True).parse("split", split)
    if mask and not halves:
        raise InputError("A mask is for half maps: give them with --halves.")
    tables = [as_path(path) for path in (poses, compare) if path]
    for target in targets:
        _check_target(target, [*tables, *(other for table in tables for other in companions(table))], force)
    maps = read_halves(*halves, mask) if halves else ()
    found = inspect_poses(read_poses(poses, optics), symmetry, check=check, halves=maps)
    # Loaded here, so that the other commands start without them.
    from orient_ui.report import figures
    from orient_ui.report.subject import Subject

    named = {"--halves": halves, "--mask": mask, "--map": own_map, "--voltage": voltage, "--cs": cs}
    named["--amplitude-contrast"] = amplitude_contrast
    flags = [
        (flag, *(value if isinstance(value, tuple) else (value,))) for flag, value in named.items() if value
    ]
    words = tuple(str(word) for flag in flags for word in flag)
    subject = Subject.of_file(None, found, read_map(own_map) if own_map else None, words)
    summary, rows, more, kept = found.diagnosis.summary(), _rows(subject), dict[str, Figure](), None
    summary["clumps"] = [each.summary() for each in subject.clumps if each.crowded]
    if percent is not None:
        after = found.judge(kept := found.rebalanced(percent))
        summary["rebalanced"] = _brief(after)
        rows.append(("Rebalanced", _brief_text(after)))
    if by:
        parts = _judge_parts(found, by)
        summary["parts"] = {str(value): _brief(each) for value, each in parts.items()}
        rows += [(f"{by} {value}", _brief_text(each)) for value, each in parts.items()]
        more |= (
            {f"The viewing directions of each {by}.": figures.split_figure(subject, by)}
            if by in subject.labels
            else {}
        )
    if compare:
        moves = compare_poses(found.poses, read_poses(compare), found.symmetry)
        summary["comparison"] = moves.summary()
        rows.append(("Compared", moves.sentence))
        more[moves.sentence] = figures.moves_figure(moves, subject.views.group)
    write_together({target: _exported(target.suffix.lower(), subject, kept, more) for target in targets})
    if as_json:
        print(json.dumps(summary | {"notes": list(found.notes), "files": list(map(str, targets))}))
    else:
        print_rows([*rows, *(("Note", note) for note in found.notes), *(("Wrote", path) for path in targets)])


def _check_target(target: Path, sources: list[Path], force: bool) -> None:
    if target.suffix.lower() not in _EXPORTS:
        raise InputError(f"Cannot export {label(target)}: end its name in one of {', '.join(_EXPORTS)}.")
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


def _exported(suffix: str, subject: "Subject", kept: Array | None, more: dict[str, Figure]) -> bytes:
    """Tables hold all rows and plots those that count, unless rebalancing `kept` fewer."""
    poses, (directions, rows, group) = subject.poses, subject.views
    assert poses is not None
    if suffix == ".html":
        from orient_ui.report.document import report_html

        return report_html(subject, more).encode(errors="replace")
    if suffix == ".star":
        return subset_star_text(poses, kept).encode(errors="surrogateescape")
    if suffix == ".cs":
        return subset_cs_bytes(poses, kept)
    if suffix == ".csv":
        rotations = poses.rotations if kept is None else poses.rotations[kept]
        return csv_text(rotations, kept, poses.image_names(kept)).encode(errors="surrogateescape")
    directions = expand_directions(directions[rows if kept is None else kept], group, MOST_COPIES)
    if suffix == ".bild":
        return bild_text(directions, poses.box_angstrom()).encode()

    from orient_ui.diagnose.picture import draw_picture

    coverage = (subject.diagnosis if kept is None else subject.judge(kept)).coverage
    title = f"{coverage.k:,} views, {coverage.symmetry}: {coverage.verdict}, SCF {coverage.scf:.2f}"
    return draw_picture(directions, title, suffix[1:])


def _rows(subject: "Subject") -> list[tuple[str, object]]:
    from orient_ui.report.captions import clumps_text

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
