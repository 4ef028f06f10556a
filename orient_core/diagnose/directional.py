"""Resolution by direction: the FSC of two half maps within cones of Fourier space (Tan and others, 2017)."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import scipy.fft

from orient_core.data import Array, DensityMap, Volume
from orient_core.diagnose.fourier_sampling import CONE_DEG
from orient_core.errors import InputError
from orient_core.geometry.resampling import resize
from orient_core.geometry.sphere import fibonacci_sphere
from orient_core.imaging.fsc import HALF_MAP_LEVEL, ShellCorrelation, correlate_shells
from orient_core.io import read_map
from orient_core.runtime.arguments import as_instance

HARMLESS_CFAR = 0.5
"""Below this cryoSPARC's guide expects harm."""

_AXES = fibonacci_sphere(400)[:200]
# Voxels are gathered in this many bands and sectors of the half sphere, each about 5° wide.
_BANDS, _SECTORS = 32, 32
# Shells beyond this multiple of the overall resolution hold only noise in any direction.
_REACH = 1.5
_STRAY_CONES = 4
_VOXEL_TOLERANCE = 0.005
# A mask rises from 0 to 1. If it is scaled otherwise, this share of its upper half must be near the top.
_PLATEAU = 0.45
# The noise of a half map and of the full map correlates by 0.71, and that of two halves not at all.
_SHARED_NOISE = 0.45


@dataclass(frozen=True, eq=False)
class Directional:
    axes: Array
    """(n, 3) of the cones."""
    curves: Array
    """(n, shells) each cone's FSC, at 0, 1, 2, … cycles across the box."""
    overall: ShellCorrelation
    even_cfar: float
    """What noise alone leaves of the cFAR: that of maps which agree as well, and alike in all directions."""
    width_angstrom: float | None
    is_cropped: bool = False
    """The curves end before the maps' finest shell, as only noise lies beyond."""

    @property
    def cfar(self) -> float:
        """The smallest area under a cone's curve over the largest, each shell weighted by its own area.

        It follows cryoSPARC's description, whose formula is not public, so the two may differ.
        """
        return _area_ratio(self.curves)

    @cached_property
    def cycles(self) -> Array:
        """(n,) up to which the halves agree in each cone."""
        # One cone is too noisy to tell a dip from its end. But a zero of the CTF lowers all of them alike.
        shells = np.arange(self.curves.shape[1])
        sound = shells[~self.overall.dips[shells]]
        bridged = (np.maximum(curve, np.interp(shells, sound, curve[sound])) for curve in self.curves)
        crossings = (ShellCorrelation(curve).first_fall(HALF_MAP_LEVEL) for curve in bridged)
        return np.maximum([self.curves.shape[1] if each is None else each for each in crossings], 1.0)

    @property
    def span(self) -> tuple[float, float]:
        """The cycles of the worst direction and of the best, without the few cones that chance sets apart."""
        worst, best = self.cycles[list(self.extremes)]
        return float(worst), float(best)

    @property
    def extremes(self) -> tuple[int, int]:
        """The cones of those two directions."""
        order = np.argsort(self.cycles, kind="stable")
        return int(order[_STRAY_CONES]), int(order[-1 - _STRAY_CONES])

    def scores(self) -> dict[str, Any]:
        """As the fields of a `Diagnosis`."""
        worst, best = self.span
        width = self.width_angstrom
        return {
            "cfar": self.cfar,
            "even_cfar": self.even_cfar,
            "resolution_ratio": worst / best,
            "resolution_range": (width / best, width / worst) if width else None,
            "at_nyquist": not self.is_cropped and best >= self.curves.shape[1],
        }


def compare_halves(first: DensityMap, second: DensityMap, mask: DensityMap | None = None) -> Directional:
    """Correlate two half maps direction by direction.

    Args:
        first: An unfiltered half map.
        second: The other, on the same grid.
        mask: From 0 to 1, spanning the same width. By default a soft ball.

    Returns:
        The curves of all cones, with `cfar` and the resolution of each.

    Raises:
        InputError: The maps differ in size, or the mask is empty or a density.
    """
    from orient_core.volume.grid import ball

    one, other = (as_instance(each, "a half map", DensityMap).data for each in (first, second))
    if one.shape != other.shape:
        raise InputError(f"The half maps are {len(one)} and {len(other)} voxels wide: give those of one job.")
    if mask is not None and (len(mask.data) != len(one) or not mask.data.max() > 0):
        raise InputError(
            f"The mask is empty, or not {len(one)} voxels wide as the half maps are: give theirs."
        )
    sizes = first.voxel_size, second.voxel_size
    if sizes[0] and sizes[1] and abs(sizes[0] / sizes[1] - 1) > _VOXEL_TOLERANCE:
        raise InputError(
            f"The half maps have voxels of {sizes[0]:.4g} and {sizes[1]:.4g} Å: give those of one job."
        )
    if mask is not None and not _is_mask(mask.data):
        raise InputError(
            "The mask looks like a density map: give a mask, which is 1 inside the particle and 0 outside."
        )
    window = ball(len(one)) if mask is None else np.clip(mask.data / mask.data.max(), 0, 1)
    one, other = (
        window * (each - np.median(each[::4, ::4, ::4])) / (np.ptp(each) or 1) for each in (one, other)
    )
    overall = correlate_shells(one, other)
    reach = overall.crossing(HALF_MAP_LEVEL) or len(overall.values)
    size = min(len(one), max(16, 2 * int(_REACH * reach) + 2))
    cones = _Cones(size)
    curves = cones.correlate(resize(one, size), resize(other, size))
    even = cones.correlate(*cones.alike(overall.values, resize(window, size)))
    width = first.voxel_size and first.voxel_size * len(one)
    return Directional(_AXES, curves, overall, _area_ratio(even), width, size < len(one))


def read_halves(first: str | Path, second: str | Path, mask: str | Path | None = None) -> list[DensityMap]:
    """The arguments of `compare_halves`, from files."""

    maps = [read_map(path, as_is=True) for path in (first, second, mask) if path]
    if np.array_equal(maps[0].data, maps[1].data):
        raise InputError("The two half maps are the same map: give both halves.")
    return maps


def share_their_noise(first: DensityMap, second: DensityMap) -> bool:
    """Whether two maps of one size agree in the solvent, or in their finest detail if that is masked away."""
    box = len(first.data)
    radii = np.sqrt(sum((axis - box // 2) ** 2 for axis in np.ogrid[:box, :box, : box - 1]))
    # Differences between neighbouring voxels leave out the smooth background that true halves share.
    one, other = (np.diff(each.data)[radii > 0.45 * box].astype(float) for each in (first, second))
    if one.any() and other.any():
        return bool(one @ other > _SHARED_NOISE * np.linalg.norm(one) * np.linalg.norm(other))
    return bool(correlate_shells(first.data, second.data).values[-3:].mean() > _SHARED_NOISE)


def _is_mask(volume: Volume) -> bool:
    inside = volume[volume > volume.max() / 2]
    # Shrinking a sharp mask makes it ring, so its height is not its highest voxel.
    height = np.quantile(inside, 0.95)
    is_flat = np.mean(inside > 0.85 * height) >= _PLATEAU
    return bool((is_flat or 0.93 < height < 1.2) and volume.min() > -height / 4)


def _area_ratio(curves: Array) -> float:
    areas = np.maximum(curves, 0) @ np.arange(curves.shape[1]) ** 2
    return float(areas.min() / max(areas.max(), 1e-30))


class _Cones:
    def __init__(self, size: int) -> None:
        across = scipy.fft.fftfreq(size, 1 / size).astype(np.float32)
        z, y, x = across[:, None, None], across[:, None], np.abs(across[: size // 2 + 1])
        radii = np.sqrt(x**2 + y**2 + z**2)
        self._size, self._shells = size, np.minimum(np.rint(radii), size // 2).astype(np.int32)
        band = ((z / np.maximum(radii, 1) + 1) / 2 * _BANDS).astype(np.int32).clip(0, _BANDS - 1)
        sector = ((np.arctan2(y, x) / np.pi + 0.5) * _SECTORS).astype(np.int32).clip(0, _SECTORS - 1)
        self._cells = ((self._shells * _BANDS + band) * _SECTORS + sector).ravel()
        height, turn = np.meshgrid(
            *((np.arange(n) + 0.5) / n * 2 - 1 for n in (_BANDS, _SECTORS)), indexing="ij"
        )
        ring = np.sqrt(1 - height**2)
        middles = np.stack([ring * np.cos(turn * np.pi / 2), ring * np.sin(turn * np.pi / 2), height])
        self._inside = np.abs(_AXES @ middles.reshape(3, -1)) > np.cos(np.radians(CONE_DEG))

    def correlate(self, one: Volume, other: Volume) -> Array:
        a, b, shells = scipy.fft.rfftn(one), scipy.fft.rfftn(other), self._size // 2
        count = (shells + 1) * _BANDS * _SECTORS
        ab, aa, bb = (
            self._inside
            @ np.bincount(self._cells, (x * y.conj()).real.ravel(), count).reshape(shells + 1, -1).T
            for x, y in ((a, b), (a, a), (b, b))
        )
        # A cone is too narrow to hold a voxel of the first shells.
        return np.where(aa * bb > 0, ab / np.sqrt(aa * bb + 1e-300), 1.0)[:, :shells]

    def alike(self, fsc: Array, window: Volume) -> list[Volume]:
        """Two masked random maps that have this FSC in every direction."""
        shape, share = (self._size,) * 3, np.append(fsc, 0).clip(0, 1)[np.minimum(self._shells, len(fsc))]
        common, *own = scipy.fft.rfftn(
            np.random.default_rng(0).standard_normal((3, *shape), np.float32), axes=(1, 2, 3)
        )
        return [
            window * scipy.fft.irfftn(share**0.5 * common + (1 - share) ** 0.5 * noise, shape)
            for noise in own
        ]
