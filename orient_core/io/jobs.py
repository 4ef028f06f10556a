"""What the folder of a RELION job, a cryoSPARC job or one of our runs holds."""

import json
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from orient_core.errors import InputError
from orient_core.io.names import find_stacks
from orient_core.io.opening import label
from orient_core.io.star import read_tables
from orient_core.io.text import read_bounded

SAVED_RUN = ".olrun"

_MOST_JSON_BYTES = 2**26
_RELION = re.compile(r"(?P<job>.+?)(?:_ct\d+)?(?:_it(?P<round>\d+))?_data\.star")
_CRYOSPARC = re.compile(
    r"(?P<stem>(?:.*_)?J\d+(?P<part>_class_\d+)?(?:_(?P<round>\d+|final))?)_particles\.cs"
)
_CRYOSPARC_MASKS = ("mask_fsc_auto", "mask_fsc", "mask_refine")
_SELECTED_AVERAGES = ("class_averages.star", "templates_selected.cs")


@dataclass(frozen=True)
class Job:
    """One of the first three is set."""

    poses: Path | None = None
    averages: Path | None = None
    """The class averages of a 2D classification, which have no poses yet."""
    saved_run: Path | None = None
    symmetry: str | None = None
    """As the program spells it."""
    symmetry_file: Path | None = None
    """The file that states it. A saved run has yet to be opened for it."""
    halves: tuple[Path, Path] | None = None
    mask: Path | None = None
    density: Path | None = None
    """The job's map."""
    notes: tuple[str, ...] = ()

    @property
    def path(self) -> Path:
        found = self.poses or self.averages or self.saved_run
        assert found is not None
        return found

    @property
    def files(self) -> list[Path]:
        listed = self.path, self.symmetry_file, *(self.halves or ()), self.mask, self.density
        return [path for path in listed if path]


def find_job(path: Path) -> Job:
    """The last results in a folder, or a file with all that lies beside it and belongs to it."""
    file = _main_file(path) if os.path.isdir(path) else path  # noqa: PTH112  Path's own raises on a long name.
    if not _existing([file]):
        # Reading it names the fault.
        return Job(file)
    if file.suffix.lower() == SAVED_RUN:
        return Job(saved_run=file)
    if file.name in _SELECTED_AVERAGES or file.name.endswith(
        ("_classes.mrcs", "_class_averages.cs", "_class_averages.mrc")
    ):
        return Job(averages=file)
    if file.name.endswith("_model.star") and _existing(
        [file.with_name(file.name.replace("_model.star", "_classes.mrcs"))]
    ):
        return Job(averages=file)
    try:
        if file.name.endswith("_data.star"):
            return _relion_job(file)
        if match := _CRYOSPARC.fullmatch(file.name):
            return _cryosparc_job(file, match["stem"])
        return _our_job(file) if file.name in ("poses.star", "selected.star") else Job(file)
    except InputError as error:
        return Job(file, notes=(f"The job's other files were not used. {error}",))


def _main_file(folder: Path) -> Path:
    try:
        names = sorted(path.name for path in folder.iterdir() if not path.name.startswith("."))
    except OSError as error:
        raise InputError(f"{label(folder)} cannot be read ({error.strerror}): check its rights.") from None
    relion = [match for name in names if (match := _RELION.fullmatch(name))]
    cryosparc = [match for name in names if (match := _CRYOSPARC.fullmatch(name))]
    # A job that sorts into classes also writes one file for all of them.
    cryosparc = [match for match in cryosparc if not match["part"]] or cryosparc
    if len({match["job"] for match in relion}) > 1 or len({match["part"] for match in cryosparc}) > 1:
        raise InputError(
            f"{label(folder)} holds the poses of several jobs or classes: name one file.",
            in_app="The folder holds the poses of several jobs or classes: give one file.",
        )
    choices = (
        [name for name in names if name == f"run{SAVED_RUN}"],
        _last(relion),
        _last(cryosparc),
        [name for name in names if name in _SELECTED_AVERAGES],
        [
            name
            for name in names
            if name in ("poses.star", "particles.star") or name.endswith("particles_exported.cs")
        ],
        [
            name
            for name in names
            if name.endswith((".star", ".cs", ".par", SAVED_RUN)) and "passthrough" not in name
        ],
    )
    found = next(filter(None, choices), [])
    if len(found) != 1:
        raise InputError(
            f"{label(folder)} holds no results of a RELION job, a cryoSPARC job or a run: "
            "give the job's own folder, or name the file of poses.",
            in_app="The folder holds no results of a RELION job, a cryoSPARC job or a run: give the job's "
            "own folder, or the file of poses.",
        )
    return folder / found[0]


def _last(matches: list[re.Match[str]]) -> list[str]:
    """The final file has no number."""

    def rank(match: re.Match[str]) -> tuple[float, int, str]:
        number = match["round"] or ""
        return int(number) if number.isdecimal() else float("inf"), len(match[0]), match[0]

    return [max(matches, key=rank)[0]] if matches else []


def _existing(paths: Iterable[Path]) -> Path | None:
    return next(filter(os.path.isfile, paths), None)


def _pair(first: Path, second: Path) -> tuple[Path, Path] | None:
    return (first, second) if first.is_file() and second.is_file() else None


def _relion_job(poses: Path) -> Job:
    stem = poses.name.removesuffix("_data.star")

    def beside(ending: str) -> Path:
        return poses.with_name(f"{stem}_{ending}")

    def table(kind: str) -> Path | None:
        """A finished job may have it only for its iterations."""
        earlier = [
            path
            for path in poses.parent.iterdir()
            if re.fullmatch(rf"{re.escape(stem)}_it\d+_{kind}\.star", path.name)
        ]
        return _existing([beside(f"{kind}.star"), *sorted(earlier, reverse=True)])

    if beside("classes.mrcs").is_file():
        return Job(averages=_existing([beside("model.star"), beside("classes.mrcs")]))
    sampling = table("sampling")
    mask = _value(table("optimiser"), "rlnSolventMaskName")
    masks = find_stacks([mask], [poses.parent]) if mask and mask != "None" else []
    halves = _pair(beside("half1_class001_unfil.mrc"), beside("half2_class001_unfil.mrc"))
    is_lost = halves and mask not in (None, "None") and not masks
    symmetry = _value(sampling, "rlnSymmetryGroup")
    return Job(
        poses,
        symmetry=symmetry,
        symmetry_file=sampling if symmetry else None,
        halves=halves,
        mask=masks[0] if masks and halves else None,
        # The maps of several classes are each of other particles.
        density=None if beside("class002.mrc").is_file() else _existing([beside("class001.mrc")]),
        notes=("The job's mask was not found, so a soft ball is used.",) if is_lost else (),
    )


def _value(path: Path | None, name: str) -> str | None:
    tables = read_tables(path) if path else []
    return next((table.texts(name)[0] for table in tables if table.has(name) and len(table)), None)


def _cryosparc_job(poses: Path, stem: str) -> Job:
    def volume(name: str) -> Path:
        return poses.with_name(f"{stem}_volume_{name}.mrc")

    if averages := _existing(poses.with_name(f"{stem}_class_averages{suffix}") for suffix in (".cs", ".mrc")):
        return Job(averages=averages)
    record = _existing([poses.with_name("job.json")])
    symmetry = _cryosparc_symmetry(record, stem) if record else None
    halves = _pair(volume("map_half_A"), volume("map_half_B"))
    return Job(
        poses,
        symmetry=symmetry,
        symmetry_file=record if symmetry else None,
        halves=halves,
        mask=_existing(map(volume, _CRYOSPARC_MASKS)) if halves else None,
        density=_existing([volume("map"), poses.with_name(f"{stem}_volume.mrc")]),
    )


def _read_json(path: Path) -> dict[str, object]:
    try:
        return _members(json.loads(read_bounded(path, _MOST_JSON_BYTES)))
    except (ValueError, RecursionError):
        raise InputError(f"{label(path)} cannot be read as JSON.") from None


def _members(value: object) -> dict[str, object]:
    return value if isinstance(value, dict) else {}


def _cryosparc_symmetry(path: Path, stem: str) -> str | None:
    """What the user set, or else the job's default. Each kind of job has its own name for the parameter."""
    record = _read_json(path)
    if record.get("uid") not in (None, *stem.split("_")):
        return None
    for parameters in (
        record.get("params_spec"),
        _members(record.get("spec")).get("params"),
        record.get("params_base"),
    ):
        for name, entry in _members(parameters).items():
            value = _members(entry).get("value", entry)
            if name.endswith("symmetry") and isinstance(value, str):
                return value
    return None


def _our_job(poses: Path) -> Job:
    run = _existing([poses.with_name(f"run{SAVED_RUN}")])
    if run is None:
        return Job(poses)
    halves = _pair(poses.with_name("half1.mrc"), poses.with_name("half2.mrc"))
    return Job(poses, symmetry_file=run, halves=halves, density=_existing([poses.with_name("map.mrc")]))
