"""Small sets of images with known poses, whose map takes a few milliseconds."""

from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from scipy.spatial.transform import Rotation

from orient_core.data import Array, Images, Rotations, Volume
from orient_core.geometry.resampling import reframe
from orient_core.geometry.rotations import random_rotations
from orient_core.geometry.symmetry import IDENTITY, Group
from orient_core.imaging.projection import project
from orient_core.runtime.streams import stream
from orient_core.simulate.molecules import build_map
from orient_core.simulate.noise import add_noise, noise_deviation
from orient_core.volume.maps import turn_map
from orient_core.volume.sketch import Sketch

BOX = 40
# The built-in maps leave this share of their box to the molecule.
_FILLED = 0.8
_SIDE = Rotation.from_euler("x", -90, degrees=True).as_matrix()


@dataclass(frozen=True, eq=False)
class Specimen:
    poses: Rotations
    images: Images
    sketch: Sketch

    @classmethod
    def of(cls, poses: Rotations, clean: Images, snr: float) -> "Specimen":
        images = with_noise(clean, snr)
        return cls(poses, images, Sketch(images, BOX, len(images), BOX))

    def map_of(self, some: slice = slice(None), group: Group = IDENTITY, masked: bool = True) -> Volume:
        return self.sketch.solve(self.sketch.sums(self.poses, None, group, some), masked)


def with_noise(clean: Images, snr: float, seed: int = 0) -> Images:
    images = clean.copy()
    add_noise(images, noise_deviation(images, snr), seed)
    return images


@cache
def molecule(name: str) -> Volume:
    return reframe(build_map(name).data, _FILLED, BOX)


def pixel_size(name: str) -> float:
    density = build_map(name)
    return _FILLED * len(density.data) * (density.voxel_size or 1) / BOX


@lru_cache(maxsize=12)
def make_specimen(name: str, count: int, snr: float) -> Specimen:
    """At random poses."""
    return Specimen.of(*_projections(name, count), snr)


def likeness(one: Array, other: Array) -> float:
    """The correlation of two maps or images."""
    return float(np.corrcoef(one.ravel(), other.ravel())[0, 1])


def side_on(volume: Volume) -> Volume:
    """Turned so that its z axis points up the screen."""
    return turn_map(volume, _SIDE, order=1)


@cache
def _projections(name: str, count: int) -> tuple[Rotations, Images]:
    poses = random_rotations(count, stream(0, "lesson"))
    return poses, project(molecule(name), poses)
