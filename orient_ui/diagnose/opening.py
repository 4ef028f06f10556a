"""Open what the user points at, a job, a pose file or a run, with what they say of it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from orient_core.data import DensityMap
from orient_core.diagnose import compare_halves, inspect_poses, read_halves
from orient_core.errors import InputError
from orient_core.io import Optics, Poses, read_map, read_poses
from orient_core.io.jobs import Job
from orient_core.io.mrc import open_mrc
from orient_core.runtime.arguments import as_path
from orient_core.settings import OPTICS_SETTINGS, Settings
from orient_core.settings.reproduce import flag_of
from orient_core.terms import symmetry_name, symmetry_or_auto
from orient_ui.report.subject import Found, Subject

if TYPE_CHECKING:
    from orient_core.analysis import Result

NUMBERS = ("stage_tilt", "pixel_size", *OPTICS_SETTINGS)
"""The settings that a diagnosis takes too."""

_NO_OPTICS = Optics()


@dataclass(frozen=True)
class Given:
    """What the user says of a data set. It overrules whatever the files say."""

    symmetry: str = "auto"
    halves: tuple[Path, ...] = ()
    mask: Path | None = None
    map: Path | None = None
    stage_tilt: float | None = None
    pixel_size: float | None = None
    optics: Optics = _NO_OPTICS

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> Given:
        """From flags or controls by their names. Raises `InputError`."""
        symmetry = str(values.get("symmetry") or "").strip() or "auto"
        symmetry_or_auto(symmetry)
        halves = values.get("halves") or ()
        if halves and not (isinstance(halves, list | tuple) and len(halves) == 2):
            raise InputError("halves must be a list of two files.")
        numbers = Settings.from_mapping({name: values.get(name) for name in NUMBERS})
        return cls(
            symmetry="auto" if symmetry.lower() == "auto" else symmetry.upper(),
            halves=tuple(map(as_path, halves)),
            mask=as_path(values["mask"]) if values.get("mask") else None,
            map=as_path(values["map"]) if values.get("map") else None,
            stage_tilt=numbers.stage_tilt,
            pixel_size=numbers.pixel_size,
            optics=numbers.optics,
        )

    @property
    def files(self) -> list[Path]:
        return [path for path in (*self.halves, self.mask, self.map) if path]

    def flags(self) -> tuple[str | Path, ...]:
        """Those of `orientlab diagnose`."""
        words: list[str | Path] = [] if self.symmetry == "auto" else ["--symmetry", self.symmetry]
        words += ["--halves", *self.halves] if self.halves else []
        for name, path in (("mask", self.mask), ("map", self.map)):
            words += [flag_of(name), path] if path else []
        for name, value in zip(NUMBERS, (self.stage_tilt, self.pixel_size, *self.optics), strict=True):
            words += [] if value is None else [flag_of(name), f"{value:g}"]
        return tuple(words)


def averages_settings(job: Job, given: Given) -> Settings:
    """The run that orients a 2D classification's averages."""
    own = {"symmetry": given.symmetry, "stage_tilt": given.stage_tilt, "pixel_size": given.pixel_size}
    return Settings().replace(images=str(job.path), refine=True, **own)


def open_job(job: Job, given: Given) -> Subject:
    """A pose file or a saved run. Class averages need the run of `averages_settings` first."""
    if job.saved_run:
        subject = open_run(_load_run(job.saved_run), given)
        return replace(subject, path=job.saved_run, found=(Found("run", job.saved_run.name), *subject.found))
    return _open_poses(job, given)


def open_averages(job: Job, given: Given, result: Result) -> Subject:
    subject = open_run(result, Given(halves=given.halves, mask=given.mask, map=given.map))
    found = Found("averages", job.path.name)
    return replace(subject, path=job.path, flags=given.flags(), found=(found, *subject.found))


def open_run(result: Result, given: Given) -> Subject:
    """It keeps its trust, and its group unless another is given."""

    if given.pixel_size or given.optics != _NO_OPTICS:
        raise InputError(
            "A run has used its pixel size and its optics already: to change them, run it again."
        )
    _check_mask(given.mask, given.halves or result.reconstruction)
    mask = read_map(given.mask, as_is=True) if given.mask else None
    own = result.reconstruction and result.reconstruction.halves
    halves = read_halves(*given.halves) if given.halves else own if mask else None
    subject = Subject.of_run(
        result,
        symmetry=None if given.symmetry == "auto" else symmetry_name(given.symmetry),
        stage_tilt=given.stage_tilt,
        given_halves=compare_halves(halves[0], halves[1], mask) if halves else None,
        own_map=read_map(given.map) if given.map else None,
        flags=given.flags(),
    )
    symmetry = subject.symmetry or (
        result.diagnosis.coverage.symmetry if result.diagnosis else result.symmetry
    )
    source = "as you said" if subject.symmetry else "as in the run"
    found = (Found("symmetry", symmetry, source), *_map_rows(given.halves, given.mask, given.map))
    return replace(subject, found=found)


def _open_poses(job: Job, given: Given) -> Subject:

    poses = replace(read_poses(job.path, given.optics), pixel_size=given.pixel_size)
    notes = list(job.notes)
    stated = given.symmetry if given.symmetry != "auto" else _stated_symmetry(job, notes)
    halves = given.halves or job.halves or ()
    mask = given.mask or (None if given.halves else job.mask)
    _check_mask(mask, halves)
    density = None if halves else job.density
    own_map = read_map(given.map) if given.map else None
    try:
        maps = _read_halves(poses, halves, mask)
        # The job's own maps are sure to be in the frame of its poses.
        tested = read_map(density, as_is=True) if density else None if maps else own_map
        found = inspect_poses(
            poses, stated or "auto", halves=maps, density=tested, stage_tilt=given.stage_tilt
        )
    except InputError as error:
        if given.halves or given.mask or not (halves or density):
            raise
        halves, mask, density = (), None, None
        notes.append(f"The job's maps were not used. {error}")
        found = inspect_poses(poses, stated or "auto", density=own_map, stage_tilt=given.stage_tilt)

    if given.symmetry != "auto":
        source = "as you said"
    elif stated and job.symmetry_file:
        source = f"from {job.symmetry_file.name}"
    else:
        source = "as the poses fill one wedge of it" if found.symmetry != "C1" else "as no file states one"
    rows = [
        Found("poses", job.path.name),
        Found("symmetry", found.symmetry, source),
        *_map_rows(halves, mask, given.map or density),
    ]
    sizes = poses.particles(np.arange(1)).pixel_sizes() if poses.source is not None else None
    if size := given.pixel_size or (None if sizes is None else round(float(sizes[0]), 4)):
        rows.append(Found("pixel_size", size, "as you said" if given.pixel_size else "from the table"))
    found = replace(found, notes=(*notes, *found.notes))
    subject = Subject.of_poses(found, path=job.path, own_map=own_map, flags=given.flags())
    return replace(subject, found=tuple(rows))


def _stated_symmetry(job: Job, notes: list[str]) -> str | None:
    try:
        if job.symmetry:
            symmetry_name(job.symmetry)
        elif job.symmetry_file and (diagnosis := _load_run(job.symmetry_file).diagnosis):
            return diagnosis.coverage.symmetry
    except InputError as error:
        notes.append(f"The job's symmetry was not used. {error}")
        return None
    return job.symmetry


def _check_mask(mask: Path | None, halves: object) -> None:
    if mask and not halves:
        raise InputError(
            "A mask is for half maps: give them with --halves.", in_app="A mask is for half maps: give both."
        )


def _read_halves(poses: Poses, halves: tuple[Path, ...], mask: Path | None) -> list[DensityMap]:
    """They span the box of the images, whose pixel size overrules theirs if the user gave it."""
    maps = read_halves(halves[0], halves[1], mask) if halves else []
    if not maps or (maps[0].voxel_size and not poses.pixel_size):
        return maps
    width = poses.box_angstrom() or (poses.pixel_size and poses.pixel_size * max(open_mrc(halves[0]).shape))
    return [replace(each, voxel_size=width and width / len(each.data)) for each in maps]


def _map_rows(halves: tuple[Path, ...], mask: Path | None, density: Path | None) -> list[Found]:
    rows = [Found("halves", [path.name for path in halves])] if halves else []
    return rows + [Found(name, path.name) for name, path in (("mask", mask), ("map", density)) if path]


def _load_run(path: Path) -> Result:
    from orient_core.storage.saved_run import load_run

    return load_run(path)
