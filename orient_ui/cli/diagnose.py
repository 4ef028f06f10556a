"""`orientlab diagnose`: whether a pose file's views matter, why, and what to do."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from orient_core.settings import SPECS
from orient_core.terms import SPLITS
from orient_ui.cli.flags import Comment, GridNames, Sample, Title
from orient_ui.cli.rows import print_rows
from orient_ui.diagnose import EXPORTS


def _option(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text)


def diagnose(
    poses: Annotated[
        Path,
        typer.Argument(
            metavar="PATH",
            help="A RELION or cryoSPARC job's folder, a run's folder, a saved run, or a .star, .cs, .csg, "
            ".par, .xmd or .npy file of poses.",
        ),
    ],
    others: Annotated[
        list[Path] | None, typer.Argument(metavar="[PATH]...", help="More of those, to stand side by side.")
    ] = None,
    symmetry: Annotated[
        str, _option("GROUP", "Expand by Cn, Dn, T, O or I. By default the job or the poses tell.")
    ] = "auto",
    stage_tilt: Annotated[
        str | None, _option("DEGREES", "The tilt at which the images were taken. By default the poses tell.")
    ] = None,
    export: Annotated[
        list[Path] | None, _option("FILE", f"Also write a file: {', '.join(EXPORTS)}. Repeatable.")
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
    part: Annotated[str | None, _option("NAME", "Judge and export only this part of the split.")] = None,
    compare: Annotated[Path | None, _option("POSES", "Other poses of the same particles.")] = None,
    own_map: Annotated[
        Path | None, _option("FILE", "The molecule that a report shows smeared.", "--map")
    ] = None,
    pixel_size: Annotated[str | None, _option("Å", SPECS["pixel_size"].help)] = None,
    voltage: Annotated[str | None, _option("KV", SPECS["voltage"].help)] = None,
    cs: Annotated[str | None, _option("MM", SPECS["cs"].help)] = None,
    amplitude_contrast: Annotated[str | None, _option("SHARE", SPECS["amplitude_contrast"].help)] = None,
    title: Title = None,
    sample: Sample = None,
    grid: GridNames = None,
    comment: Comment = None,
) -> None:
    """Say whether a job's views harm the map, why they lie as they do, and what would help."""
    from orient_ui.diagnose.file_findings import Grids, diagnose_sources

    findings = diagnose_sources(
        [poses, *(others or ())],
        stage_tilt=stage_tilt,
        pixel_size=pixel_size,
        part=part,
        symmetry=symmetry,
        check=check,
        halves=halves,
        mask=mask,
        rebalance=rebalance,
        split=split,
        compare=compare,
        map=own_map,
        export=export or (),
        force=force,
        voltage=voltage,
        cs=cs,
        title=title,
        sample=sample,
        grid=grid,
        comment=comment,
        amplitude_contrast=amplitude_contrast,
    )
    if as_json:
        print(json.dumps(findings.summary()))
        return
    if isinstance(findings, Grids):
        for name, each in zip(findings.beside.members, findings.data_sets, strict=True):
            print_rows([("Data set", name), *each.rows])
            print()
    print_rows(findings.rows)
