"""Simulated particles as a RELION project with the truth apart, and blind sets of them for a class."""

import csv
import io
import os
from collections.abc import Iterator, Mapping
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from orient_core.data import Array, DensityMap, Images
from orient_core.diagnose import diagnose_poses
from orient_core.errors import InputError
from orient_core.geometry.resampling import resize
from orient_core.geometry.symmetry import IDENTITY
from orient_core.imaging.ctf import CTF_COLUMNS
from orient_core.io.export import particles_text, posed
from orient_core.io.maps import map_bytes, stack_pieces
from orient_core.io.metadata import OPTICS, Metadata
from orient_core.io.opening import inert_cell, quoted
from orient_core.io.star import Table
from orient_core.io.writing import Content, write_together
from orient_core.limits import held_count
from orient_core.pipeline.exposing import Exposure
from orient_core.pipeline.inputs import draw_poses, load_map
from orient_core.runtime.arguments import as_path
from orient_core.runtime.control import Tick, no_tick, part
from orient_core.runtime.streams import stream
from orient_core.settings import EXPORTED_SETTINGS, Settings, file_names, setting_name
from orient_core.settings.specs import Integer
from orient_core.simulate.ctf import DEFAULT_BOX_ANGSTROM
from orient_core.storage.folder import holding
from orient_core.volume.self_rotation import measure_group

TABLE, STACK, KEY = "particles.star", "particles.mrcs", "key"
TRUE_POSES, TRUE_MAP, ANSWERS = "truth.star", "truth.mrc", "answers.csv"

_PER_MICROGRAPH = 100
_PIECE_PIXELS = 2**24
_MOST_STUDENTS = 200
# What a student gets unless the teacher says otherwise: enough to solve on a laptop in seconds.
_HOMEWORK = {"k": 1000, "box": 64, "snr": 1 / 8, "ctf": True, "shift": 2}
_MOLECULES = ("ribosome", "tetramer", "motor", "spiral", "ring")


class Simulation:
    """The images of a simulated run, before any preparation."""

    def __init__(self, settings: Settings, tick: Tick = no_tick) -> None:
        self._settings = settings
        self._tick = tick
        self._poses = draw_poses(settings, settings.count)
        second = load_map(settings.mix) if settings.mix else None
        self._exposure = Exposure(load_map(settings.map), second, self._poses, settings)
        self._pixel_size = self._exposure.imaging.pixel_size or DEFAULT_BOX_ANGSTROM / settings.box
        # RELION takes only even boxes. Without its last row and column, an odd one keeps its centre.
        self._box = settings.box // 2 * 2

    def files(self) -> dict[str, Content]:
        """By their paths within the project. The stack is made while it is written."""
        exposure = self._exposure
        rows = particle_table(STACK, exposure.imaging.ctf, len(self._poses), self._box, self._pixel_size)
        truth = posed(rows, self._poses, -exposure.imaging.shifts, {"rlnClassNumber": exposure.classes})
        volume = resize(exposure.volume, self._settings.box)[: self._box, : self._box, : self._box]
        return {
            TABLE: particles_text(rows, None).encode(),
            STACK: stack_pieces(self._images(), len(self._poses), self._pixel_size),
            f"{KEY}/{TRUE_POSES}": particles_text(
                truth.take(np.flatnonzero(exposure.classes)), None
            ).encode(),
            f"{KEY}/{TRUE_MAP}": map_bytes(DensityMap(volume, self._pixel_size)),
        }

    def answers(self) -> dict[str, object]:
        """What a perfect run would find."""
        settings = self._settings
        classes = self._exposure.classes
        place = measure_group(self._exposure.volume)
        symmetry = place.name if place else "C1"
        row: dict[str, object] = {
            "molecule": inert_cell(file_names(settings.map)),
            "symmetry": symmetry,
            "particles": len(classes),
            "junk": round(float(np.mean(classes == 0)), 3),
            "views": settings.views,
        }
        if np.sum(classes == 1) < 3:
            return row | dict.fromkeys(("coverage", "impact", "tilt"), "")
        group = place.group if place else IDENTITY
        found = diagnose_poses(
            self._poses[classes == 1], symmetry, lambda _: group, stage_tilt=settings.stage_tilt or 0
        )
        assert found.impact is not None
        return row | {
            "coverage": found.coverage.verdict,
            "impact": found.impact.level,
            "tilt": found.impact.tilt_deg,
        }

    def _images(self) -> Iterator[Images]:
        """With noise of deviation 1, as RELION expects."""
        exposure = self._exposure
        count = len(self._poses)
        pieces: Iterator[Images]
        if held_count(count, self._settings.refine) == count:
            pieces = iter([exposure.make_all(self._tick)])
        else:
            exposure.calibrate(part(self._tick, 0, 0))
            step = max(_PIECE_PIXELS // self._box**2, 1)
            pieces = (
                self._piece(np.arange(start, min(start + step, count))) for start in range(0, count, step)
            )
        for images in pieces:
            yield images[:, : self._box, : self._box] / np.float32(exposure.deviation)

    def _piece(self, rows: Array) -> Images:
        self._tick(rows[0] / len(self._poses))
        return self._exposure.make(rows)


def particle_table(stack: str, ctf: Array | None, count: int, box: int, pixel_size: float) -> Metadata:
    """The rows of one stack, as an extraction leaves them. `ctf` is (K, 7), as `CTF_COLUMNS`."""
    columns: dict[str, Any] = {
        "rlnImageName": [f"{row + 1:06}@{stack}" for row in range(count)],
        "rlnMicrographName": [
            f"{Path(stack).stem}_{row // _PER_MICROGRAPH + 1:04}.mrc" for row in range(count)
        ],
    }
    optics: dict[str, Any] = {"rlnOpticsGroup": ["1"], "rlnOpticsGroupName": ["opticsGroup1"]}
    for name, values in zip(CTF_COLUMNS, () if ctf is None else ctf.T, strict=False):
        if name in OPTICS:
            optics[name] = values[:1]
        else:
            columns[name] = values
    table = Table("particles").updated(columns | {"rlnOpticsGroup": np.ones(count, int)})
    return Metadata(table, Table("optics").updated(optics), header_pixel_size=pixel_size, box=box).grouped()


def write_simulation(
    out: str | Path,
    given: Mapping[str, Any],
    *,
    students: int | str | None = None,
    force: bool = False,
    tick: Tick = no_tick,
) -> list[Path]:
    """One project from the settings that are `given`, or one for each student."""
    folder = as_path(out, "out")
    count = Integer("", "", 1, _MOST_STUDENTS, optional=True).parse("students", students)
    given = {setting_name(name): value for name, value in given.items()}
    if other := [name for name in given if name not in EXPORTED_SETTINGS]:
        raise InputError(f"{quoted(other[0])} has no effect on simulated images: leave it out.")
    names = [f"{number:0{max(len(str(count)), 2)}}" for number in range(1, count + 1)] if count else [""]
    # Only a refined run takes any number of images, and makes them as they are needed.
    sets = [Settings(refine=True, **each) for each in (_homework(given, count) if count else [given])]
    places = [
        {name: folder / own / name for name in (TABLE, STACK)}
        | {f"{KEY}/{name}": folder / KEY / own / name for name in (TRUE_POSES, TRUE_MAP)}
        for own in names
    ]
    paths = [*chain.from_iterable(each.values() for each in places), *[folder / KEY / ANSWERS] * bool(count)]
    with holding(folder):
        for path in filter(os.path.lexists, () if force else paths):
            raise InputError(f"{path} exists: choose another --out, or add --force to overwrite it.")
        answers = []
        for done, (own, settings, place) in enumerate(zip(names, sets, places, strict=True)):
            simulation = Simulation(settings, part(tick, done / len(sets), (done + 1) / len(sets)))
            with holding(folder / own), holding(folder / KEY / own):
                write_together({place[name]: content for name, content in simulation.files().items()})
            if count:
                answers.append({"set": own} | simulation.answers())
        if count:
            write_together({paths[-1]: _sheet(answers)})
    return paths


def _homework(given: Mapping[str, Any], count: int) -> Iterator[dict[str, Any]]:
    """What the teacher has not set differs from set to set. About half of the specimens prefer some views."""
    seed = Settings(seed=given.get("seed", 0)).seed
    kinds = np.resize(["preferred", "uniform", "preferred", "side"], count)
    for number, views in enumerate(stream(seed, "students").permutation(kinds).tolist()):
        rng = stream(seed, "student", number)
        drawn = {
            "map": str(rng.choice(_MOLECULES)),
            "views": views,
            "view_strength": round(rng.uniform(0.88, 0.96), 2),
            "junk": round(rng.uniform(0.05, 0.3), 2),
        }
        yield _HOMEWORK | drawn | dict(given) | {"seed": int(rng.integers(2**32))}


def _sheet(rows: list[dict[str, object]]) -> bytes:
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue().encode(errors="replace")
