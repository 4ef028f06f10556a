"""`orientlab diagnose`: the coverage of a pose file."""

import json
import os
from pathlib import Path
from typing import Annotated

import typer

from orient_core.diagnose import Diagnosis, diagnose_poses
from orient_core.errors import InputError
from orient_core.geometry.symmetry import MOST_COPIES, expand_directions, symmetry_or_auto
from orient_core.io import Poses, bild_text, csv_text, read_poses, subset_cs_bytes, subset_star_text
from orient_core.io.opening import label, write_together
from orient_core.runtime.arguments import as_path
from orient_ui.cli.rows import print_rows
from orient_ui.diagnose.scores import next_for_poses, score_rows, triple

_EXPORTS = (".star", ".cs", ".csv", ".bild", ".png", ".svg")


def diagnose(
    poses: Annotated[
        Path, typer.Argument(metavar="POSES", help="A .star, .cs, .csg, .par or K×3×3 .npy file.")
    ],
    symmetry: Annotated[
        str, typer.Option(metavar="GROUP", help="Expand by Cn, Dn, T, O or I first; auto guesses.")
    ] = "C1",
    export: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE", help=f"Also write a file, by its suffix: {', '.join(_EXPORTS)}. Repeatable."
        ),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Overwrite exported files.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")] = False,
) -> None:
    """Say whether the viewing directions in a pose file are even or clustered."""
    symmetry = symmetry_or_auto(symmetry)
    poses, targets = as_path(poses), list(map(as_path, export or []))
    for target in targets:
        _check_target(target, poses, force)
    found = read_poses(poses)
    diagnosis = diagnose_poses(found.rotations, symmetry, found.group)
    write_together({target: _exported(target.suffix.lower(), found, diagnosis) for target in targets})
    if as_json:
        print(
            json.dumps(diagnosis.summary() | {"notes": list(found.notes), "files": list(map(str, targets))})
        )
    else:
        _print_diagnosis(diagnosis, found, targets)


def _check_target(target: Path, source: Path, force: bool) -> None:
    if target.suffix.lower() not in _EXPORTS:
        raise InputError(f"Cannot export {label(target)}: end its name in one of {', '.join(_EXPORTS)}.")
    if os.path.exists(target) and os.path.exists(source) and target.samefile(source):  # noqa: PTH110
        raise InputError(f"{label(target)} is the input: export under another name.")
    if os.path.exists(target) and not force:  # noqa: PTH110
        raise InputError(f"{label(target)} exists: choose another name, or add --force to overwrite it.")


def _exported(suffix: str, poses: Poses, diagnosis: Diagnosis) -> bytes:
    coverage = diagnosis.coverage
    if suffix == ".star":
        return subset_star_text(poses).encode(errors="surrogateescape")
    if suffix == ".cs":
        return subset_cs_bytes(poses)
    if suffix == ".csv":
        return csv_text(poses.rotations, names=poses.image_names()).encode()
    directions = expand_directions(poses.rotations[:, :, 2], poses.group(coverage.symmetry), MOST_COPIES)
    if suffix == ".bild":
        return bild_text(directions, poses.box_angstrom()).encode()

    from orient_ui.diagnose.picture import draw_picture

    title = f"{coverage.k:,} views, {coverage.symmetry}: {coverage.verdict}, SCF {coverage.scf:.2f}"
    return draw_picture(directions, title, suffix[1:])


def _print_diagnosis(diagnosis: Diagnosis, poses: Poses, written: list[Path]) -> None:
    coverage = diagnosis.coverage
    rows = [
        ("Poses", f"{coverage.k:,}, symmetry {coverage.symmetry}"),
        ("Coverage", coverage.verdict),
        ("Moments", f"{triple(coverage.moments)} (even: 0.33 each)"),
        ("Gram spectrum", f"{triple(coverage.gram)} (even: 0.67 each)"),
    ]
    for row in score_rows(coverage):
        rows.append((row.name, f"{row.value} (even: {row.even})" + f", flagged: {row.limit}" * row.flagged))
    rows += [("Verdict", diagnosis.sentence), *(("Warning", text) for text in diagnosis.warnings)]
    suggested = diagnosis.suggested_symmetry
    rows.append(
        ("Next", f"Run again with --symmetry {suggested}." if suggested else next_for_poses(coverage))
    )
    print_rows(
        [*rows, *(("Note", note) for note in poses.notes), *(("Wrote", str(path)) for path in written)]
    )
