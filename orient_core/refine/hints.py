"""What is known of the images before refinement: the particle's size, and what their 2D classes say."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from orient_core.data import Array, Images, Rotations, ShiftsInPixels
from orient_core.geometry.symmetry import Group
from orient_core.imaging.diameter import SUPPORT_PER_DIAMETER, measure_diameter, outgrown_diameter
from orient_core.limits import MIN_K
from orient_core.refine.search.numbers import COARSE, FINE, USUAL_IMAGES, WINDOW_STEP
from orient_core.runtime.control import Tick, no_tick
from orient_core.runtime.jit import kernel
from orient_core.volume.alignment import Alignment
from orient_core.volume.estimate import Estimate, point_estimate
from orient_core.volume.projector import solve_map
from orient_core.volume.spectra import Bounds, Spectra, reduce_images

# The window over the map's support. Polishing leaves room for the CTF's spread, and for a shift that is off.
_POLISH_ROOM = 1.25
# Thin arms, and a long axis that few views show, reach past the diameter that the mean image suggests.
_MEASURING_ROOM = 1.8


class Extent(NamedTuple):
    """Of a map's particle, in pixels."""

    diameter: float
    outgrown: float
    """That of all its arms if they reach far out of the window, or else 0."""


@dataclass(frozen=True, eq=False)
class Hints:
    """The arrays of K are None without 2D classes."""

    diameter: float
    """In pixels."""
    seen: float | None = None
    """If the user named the diameter, which the map then does not correct: that of the mean image."""
    classes: Array | None = None
    """(K,) each image's 2D class, from 0."""
    poses: Array | None = None
    """(K, 3) its angle to that class, and its shift in pixels."""
    rejected: Array | None = None
    """(K,) its class if that was rejected, or else −1."""
    plain_junk: Array | None = None
    """(K,) true where that class shows a blob or an edge, and so no molecule of any kind."""
    pictures: Images | None = None
    """(N, n, n) the classes."""
    sort_again: Callable[[float, Tick], "Hints"] | None = None
    """Gives the hints of the whole stack from 2D classes that are learnt with another diameter."""
    set_aside: Array | None = None
    """(K,) among class averages: true for the junk, which takes no part in refinement."""

    @property
    def given(self) -> bool:
        return self.seen is not None

    @property
    def centres(self) -> ShiftsInPixels | None:
        return None if self.poses is None else self.poses[:, 1:]

    def take(self, rows: slice | Array) -> "Hints":
        lists = ("classes", "poses", "rejected", "plain_junk", "set_aside")
        some: dict[str, Any] = {name: own[rows] for name in lists if (own := getattr(self, name)) is not None}
        return replace(self, **some)

    def start(self, rotations: Rotations, window: int) -> Estimate:
        """At these rotations, with the shifts that the 2D classes found."""
        return point_estimate(rotations, None if self.centres is None else self.centres / window)

    def resized(self, diameter: float, rows: Array, tick: Tick) -> "Hints":
        """For another window. These hints describe the stack's images at `rows`.

        As with a diameter of the user's, a map may fill a far wider one only near the particle.
        """
        sorted_ = self.sort_again(diameter, tick).take(rows) if self.sort_again else self
        return replace(sorted_, diameter=diameter, seen=self.seen or WINDOW_STEP * self.diameter)

    @property
    def good(self) -> Array | None:
        """(K,) true for the images of the 2D classes that were kept."""
        return None if self.rejected is None else self.rejected < 0

    def window(self, polishing: bool = False) -> int:
        """The pixels to cut from each image."""
        return max(round(SUPPORT_PER_DIAMETER * self.diameter * (_POLISH_ROOM if polishing else 1)), COARSE)

    def measure(self, images: Images, rows: Array, estimate: Estimate, group: Group) -> Extent:
        """In a wide map of posed images. The poses owe nothing to the neighbours, which so average away."""
        kept = np.argsort(~estimate.kept, kind="stable")[: np.clip(estimate.kept.sum(), MIN_K, USUAL_IMAGES)]
        wide = round(_MEASURING_ROOM * self.window())
        shifts = estimate[kept].draws.shifts * self.window()
        size = round(_MEASURING_ROOM * FINE / 2) * 2
        spectra = reduce_images(images, wide, size, rows[kept], centres=shifts[:, 0])
        alignment = Alignment(spectra, estimate[kept].with_shifts(shifts / wide), 2, group=group)
        volume = solve_map(alignment.sums, alignment.power).volume
        voxel = wide / spectra.size
        guess = self.diameter / voxel
        return Extent(voxel * measure_diameter(volume, guess), voxel * outgrown_diameter(volume, guess))

    def reduce(
        self,
        images: Images,
        rows: Array,
        window: int,
        size: int,
        centres: ShiftsInPixels | None,
        tick: Tick = no_tick,
    ) -> Spectra:
        """`reduce_images` for the images that these hints describe, with their rejected 2D classes."""
        spectra = reduce_images(images, window, size, rows, tick, centres=centres)
        # The wider the window, the more of the particle's halo it keeps whatever the map shows there.
        core = min(self.diameter, self.seen or self.diameter) / self.window()
        spectra = replace(spectra, bounds=Bounds(core, self.diameter / window))
        if self.poses is None or self.rejected is None or not (self.rejected >= 0).any():
            return spectra
        some = np.flatnonzero(self.rejected >= 0)
        posed = _pose_pictures(self.pictures, self.rejected[some], self.poses[some])
        own = None if centres is None else centres[some]
        found = reduce_images(posed, window, min(FINE, spectra.size), unit=spectra.unit, centres=own)
        rejected = np.zeros((len(rows), found.values.shape[1]), np.complex64)
        rejected[some] = found.values
        return replace(spectra, rejected=rejected)


@kernel
def _pose_pictures(pictures: Array, classes: Array, poses: Array) -> Array:
    """Each class, turned and shifted as an image shows it. It is smooth, so the nearest pixel serves."""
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
