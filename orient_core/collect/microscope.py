"""A virtual microscope. It writes particles as RELION would, a turn at a time, for an ordinary follower."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated

import msgspec
import numpy as np

from orient_core.analysis import Result
from orient_core.collect.follower import Follower
from orient_core.collect.following import opened
from orient_core.data import Array, DensityMap, Rotations
from orient_core.errors import InputError
from orient_core.geometry.rotations import random_rotations, turn_views
from orient_core.io.export import particles_text
from orient_core.io.maps import stack_bytes
from orient_core.io.writing import write_output
from orient_core.limits import MOST_TILT_DEG
from orient_core.pipeline.exporting import particle_table
from orient_core.pipeline.exposing import Exposure
from orient_core.runtime.control import Control
from orient_core.runtime.streams import stream
from orient_core.settings import Settings
from orient_core.simulate.molecules import build_map
from orient_core.simulate.views import tilt_poses
from orient_core.storage.folder import holding

TURNS = 10
PER_TURN = 300
BUDGET = TURNS * PER_TURN
IMAGING = Settings(box=64, snr=1 / 6, ctf=True, shift=2, junk=0.15)
MOST_SPECIMENS = 9999

_PLAN = "plan.json"
_STAGE = "microscope"
_MOLECULES = ("ribosome", "motor")
# The ice is this share of the distance that an electron goes before it loses energy: 100 nm of 300.
_ICE = 1 / 3


def signal_left(tilt_deg: float) -> float:
    """The SNR at a tilt, relative to none. A longer path through the ice adds noise, and loses electrons."""
    path = 1 / np.cos(np.radians(tilt_deg))
    return float(np.exp(-_ICE * (path - 1)) / path)


@dataclass(frozen=True)
class Specimen:
    """Its number decides all about it."""

    number: int
    molecule: str
    apart_deg: int
    """The angle between the two faces on which its particles lie."""
    spread_deg: int
    is_even: bool
    """Its particles lie at random instead."""

    @classmethod
    def of(cls, number: int) -> "Specimen":
        rng = stream(number, "specimen")
        molecule = _MOLECULES[(number - 1) % len(_MOLECULES)]
        # Some specimens need no tilt, or tilting at once would always be right. The first needs one.
        is_even = number > 1 and rng.random() < 0.3
        return cls(number, molecule, int(rng.integers(40, 91)), int(rng.integers(5, 9)), bool(is_even))

    @property
    def density(self) -> DensityMap:
        return build_map(self.molecule)

    def level_poses(self) -> Rotations:
        """(BUDGET, 3, 3) as a level stage would show them."""
        rng = stream(self.number, "views")
        even = random_rotations(BUDGET, rng)
        frame = random_rotations(1, rng)
        faces = np.vstack([tilt_poses(frame, degrees)[:, :, 2] for degrees in (0, self.apart_deg)])
        views = rng.choice(faces, BUDGET) + np.radians(self.spread_deg) * rng.standard_normal((BUDGET, 3))
        return (
            even if self.is_even else turn_views(even, views / np.linalg.norm(views, axis=1, keepdims=True))
        )

    def exposure(self, turn: int, tilt_deg: float) -> tuple[Exposure, Rotations]:
        poses = tilt_poses(self.level_poses()[turn * PER_TURN :][:PER_TURN], tilt_deg)
        settings = IMAGING.replace(snr=IMAGING.snr * signal_left(tilt_deg), seed=self.number * TURNS + turn)
        return Exposure(self.density, None, poses, settings), poses


class Plan(msgspec.Struct, frozen=True):
    """`plan.json`: what the student has chosen so far."""

    specimen: Annotated[int, msgspec.Meta(ge=1, le=MOST_SPECIMENS)]
    tilts: Annotated[
        tuple[Annotated[int, msgspec.Meta(ge=0, le=MOST_TILT_DEG)], ...], msgspec.Meta(max_length=TURNS)
    ] = (0,)
    """Of each turn. The first is level, as nothing is known before it."""
    format_version: Annotated[int, msgspec.Meta(le=1)] = 1

    @property
    def count(self) -> int:
        return len(self.tilts) * PER_TURN

    def going_on(self, tilt_deg: int, turns: int) -> "Plan":
        return Plan(self.specimen, (*self.tilts, *[tilt_deg] * turns)[:TURNS])

    def save(self, folder: Path) -> None:
        with holding(folder):
            write_output(folder / _PLAN, msgspec.json.encode(self))

    @classmethod
    def read(cls, folder: Path) -> "Plan":
        try:
            return msgspec.json.decode((folder / _PLAN).read_bytes(), type=cls)
        except (OSError, msgspec.DecodeError):
            raise InputError("This session at the virtual microscope cannot be read: start again.") from None


def collect(folder: Path, control: Control) -> None:
    """Take and follow those turns of the folder's plan that it lacks."""
    plan = Plan.read(folder)
    specimen = Specimen.of(plan.specimen)
    with holding(folder / _STAGE), opened(folder / _STAGE, folder, {}) as store:
        follower = Follower(store, control, store.save)
        for turn in range(max(len(store.ledger) // PER_TURN - 1, 0), len(plan.tilts)):
            table = folder / _STAGE / f"{turn + 1:02}_extract.star"
            if not table.exists():
                _expose(specimen.exposure(turn, plan.tilts[turn])[0], table, control)
            while follower.step():
                store.state.status.doing = "Collecting"
                store.save()
        store.state.status.doing = ""
        store.save()


def _expose(exposure: Exposure, table: Path, control: Control) -> None:
    images = exposure.make_all(lambda fraction: control.checkpoint())
    stack = table.with_name(table.name.replace("_extract.star", ".mrcs"))
    size = exposure.pixel_size
    assert size is not None
    write_output(stack, stack_bytes(images / exposure.deviation, size))
    rows = particle_table(stack.name, exposure.imaging.ctf, len(images), IMAGING.box, size)
    write_output(table, particles_text(rows, None).encode())


def with_truth(run: Result, plan: Plan) -> Result:
    """For scoring, once the session is over."""
    assert run.table is not None
    specimen = Specimen.of(plan.specimen)
    turns = [specimen.exposure(turn, tilt) for turn, tilt in enumerate(plan.tilts)]
    poses: Array = np.concatenate([poses for _, poses in turns])
    species = np.concatenate([exposure.classes for exposure, _ in turns])
    table = run.table.with_truth(poses[run.table.ids], species[run.table.ids])
    return replace(run, table=table, density=specimen.density)
