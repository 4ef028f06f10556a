"""What is known of the images before refinement: the particle's size, and what their 2D classes say."""

from dataclasses import dataclass, replace

import numpy as np

from orient_core.data import Array, Images, Rotations, ShiftsInPixels
from orient_core.geometry.symmetry import Group
from orient_core.imaging.diameter import SUPPORT_PER_DIAMETER, measure_diameter
from orient_core.runtime.control import Tick, no_tick
from orient_core.runtime.jit import kernel
from orient_core.volume.alignment import Alignment
from orient_core.volume.estimate import Estimate, point_estimate
from orient_core.volume.spectra import Bounds, Spectra, reduce_images

_NARROWEST_WINDOW_PIXELS = 16
# A 2D class of junk has nothing finer than a map of this size holds, except for aligned noise.
_RIVAL_SIZE = 20
# Thin arms, and a long axis that few views show, reach past the diameter that the mean image suggests.
_MEASURING_ROOM, _MEASURING_SIZE, _MEASURED_IMAGES = 1.8, 40, 1000


@dataclass(frozen=True, eq=False)
class Guide:
    diameter: float
    """In pixels."""
    seen: float | None = None
    """If the user named the diameter, which the map then does not correct: the one that the mean image shows."""
    poses: Array | None = None
    """(K, 3) each image's angle to its 2D class, and its shift in pixels."""
    rivals: Array | None = None
    """(K,) each image's 2D class if that was rejected, or else −1."""
    pictures: Images | None = None
    """(N, n, n) the classes."""

    @property
    def given(self) -> bool:
        return self.seen is not None

    def take(self, rows: slice | Array) -> "Guide":
        if self.poses is None or self.rivals is None:
            return self
        return replace(self, poses=self.poses[rows], rivals=self.rivals[rows])

    @property
    def centres(self) -> ShiftsInPixels | None:
        return None if self.poses is None else self.poses[:, 1:]

    def start(self, rotations: Rotations, window: int) -> Estimate:
        """At these rotations, with the shifts that the 2D classes found."""
        return point_estimate(rotations, None if self.centres is None else self.centres / window)

    def window(self, room: float = 1.0) -> int:
        """The pixels to cut from each image: the map's support, and `room` times as much."""
        return max(round(room * SUPPORT_PER_DIAMETER * self.diameter), _NARROWEST_WINDOW_PIXELS)

    def measured(self, images: Images, rows: Array, estimate: Estimate, window: int, group: Group) -> "Guide":
        """With the diameter of a wide map of posed images, whose shifts are in that `window`.

        The poses owe nothing to the neighbours, which so are averaged away.
        """
        kept = np.flatnonzero(estimate.kept)[:_MEASURED_IMAGES]
        wide, shifts = self.window(_MEASURING_ROOM), estimate[kept].draws.shifts * window
        spectra = reduce_images(images, wide, _MEASURING_SIZE, rows[kept], centres=shifts[:, 0])
        volume = Alignment(spectra, estimate[kept].with_shifts(shifts / wide), 2, group=group).model.volume
        voxel = wide / spectra.size
        return replace(self, diameter=voxel * measure_diameter(volume, self.diameter / voxel))

    def reduce(
        self,
        images: Images,
        rows: Array,
        window: int,
        size: int,
        centres: ShiftsInPixels | None,
        tick: Tick = no_tick,
        unit: float | None = None,
    ) -> Spectra:
        """`reduce_images` for the images that this guide describes, with their rivals and the support."""
        spectra = reduce_images(images, window, size, rows, tick, unit, centres)
        core = min(self.diameter, self.seen or self.diameter)
        spectra = replace(spectra, bounds=Bounds(core / window, min(self.window() / window, 1.0)))
        if self.poses is None or self.rivals is None or not (self.rivals >= 0).any():
            return spectra
        some = np.flatnonzero(self.rivals >= 0)
        posed = _pose_pictures(self.pictures, self.rivals[some], self.poses[some])
        own = None if centres is None else centres[some]
        found = reduce_images(posed, window, min(_RIVAL_SIZE, spectra.size), unit=spectra.unit, centres=own)
        rivals = np.zeros((len(rows), found.values.shape[1]), np.complex64)
        rivals[some] = found.values
        return replace(spectra, rivals=rivals)


@kernel
def _pose_pictures(pictures: Array, classes: Array, poses: Array) -> Array:
    """The picture of each class, turned and shifted as an image shows it. It is smooth, so pixels may snap."""
    box = pictures.shape[-1]
    out = np.zeros((len(classes), box, box), np.float32)
    for i in range(len(classes)):
        cos, sin = np.cos(poses[i, 0]), np.sin(poses[i, 0])
        for y in range(box):
            for x in range(box):
                across, down = x - box // 2 - poses[i, 1], y - box // 2 - poses[i, 2]
                u = box // 2 + 0.5 + cos * across + sin * down
                v = box // 2 + 0.5 - sin * across + cos * down
                if 0 <= u < box and 0 <= v < box:
                    out[i, y, x] = pictures[classes[i], int(v), int(u)]
    return out
