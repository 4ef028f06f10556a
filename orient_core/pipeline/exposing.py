"""The images that a run's settings simulate: all at once, or any rows on demand."""

import numpy as np

from orient_core.data import Array, DensityMap, Images
from orient_core.geometry.resampling import reframe
from orient_core.imaging.projection import project
from orient_core.runtime.control import Tick, no_tick, part
from orient_core.settings import PREVIEWS, Settings
from orient_core.simulate.clutter import JUNK, draw_classes, make_clutter
from orient_core.simulate.ctf import draw_imaging
from orient_core.simulate.noise import add_coloured_noise, add_noise, noise_deviation

# Images made on demand take their noise level and their neighbours from this many of the first.
_FIRST = 256


class Exposure:
    def __init__(
        self, density: DensityMap, second: DensityMap | None, truth: Array, settings: Settings
    ) -> None:
        self._truth, self._settings, self._seed, box = truth, settings, settings.seed, settings.box
        self.classes = draw_classes(
            len(truth), settings.junk, 0 if second is None else settings.mix_share, self._seed
        )
        # Powers of the grey values must fit in float32, whatever unit the map came in.
        peak = np.abs(density.data).max()
        self.volume = density.data if 1e-6 < peak < 1e6 else density.data / peak
        self._second = _beside(second, density, self.volume) if second else None
        self.pixel_size = density.voxel_size * len(density.data) / box if density.voxel_size else None
        self.imaging = draw_imaging(
            len(truth), box, settings.shift, settings.ctf, self.pixel_size, self._seed
        )

    def make_all(self, tick: Tick) -> Images:
        """Also sets `deviation` and `previews`."""
        rows = np.arange(len(self._truth))
        images = self._project(rows, part(tick, 0, 0.6))
        clutter = self._clutter(images, rows)
        self.imaging.apply(images, part(tick, 0.6, 0.7))
        self.deviation = noise_deviation(images, self._settings.snr)
        self._add_clutter(images, clutter, rows, part(tick, 0.7, 0.7))
        clean = images[:PREVIEWS].copy()
        self._add_noise(images, None, part(tick, 0.7, 1))
        self.previews = {"clean": clean, "noisy": images[:PREVIEWS].copy()}
        return images

    def calibrate(self, tick: Tick) -> None:
        """Set `deviation` and `previews`, before any `make`."""
        rows = np.arange(min(_FIRST, len(self._truth)))
        self._pool = self._project(rows, tick)
        self.imaging[rows].apply(imaged := self._pool.copy())
        self.deviation = noise_deviation(imaged, self._settings.snr)
        self.previews = {"clean": self._clean(rows[:PREVIEWS]), "noisy": self.make(rows[:PREVIEWS])}

    def make(self, rows: Array) -> Images:
        self._add_noise(images := self._clean(rows), rows)
        return images

    def _clean(self, rows: Array) -> Images:
        self.imaging[rows].apply(images := self._project(rows))
        self._add_clutter(images, self._clutter(self._pool, rows), rows)
        return images

    def _project(self, rows: Array, tick: Tick = no_tick) -> Images:
        poses, box, other = self._truth[rows], self._settings.box, self.classes[rows] == 2
        images = project(self.volume, poses, box, tick)
        if self._second is not None and other.any():
            images[other] = project(self._second, poses[other], box, part(tick, 1, 1))
        return images

    def _clutter(self, particles: Images, rows: Array) -> Images | None:
        settings = self._settings
        if not (settings.junk or settings.neighbours):
            return None
        return make_clutter(
            particles, self.classes, settings.neighbours, self._seed, rows, settings.junk_kind
        )

    def _add_clutter(self, images: Images, clutter: Images | None, rows: Array, tick: Tick = no_tick) -> None:
        if clutter is not None:
            self.imaging[rows].apply(clutter, tick)
            images[self.classes[rows] == JUNK] = 0
            images += clutter

    def _add_noise(self, images: Images, rows: Array | None, tick: Tick = no_tick) -> None:
        if self._settings.noise == "coloured":
            imaging = self.imaging if rows is None else self.imaging[rows]
            add_coloured_noise(images, self.deviation, self._seed, imaging, tick, rows)
        else:
            add_noise(images, self.deviation, self._seed, tick, rows)


def _beside(second: DensityMap, first: DensityMap, volume: Array) -> Array:
    """The second map on the voxels of the first, where both sizes are known, and as dense as its `volume`."""
    widths = [(each.voxel_size or 0) * len(each.data) for each in (first, second)]
    other = reframe(
        second.data / np.abs(second.data).max(), widths[0] / widths[1] if all(widths) else 1, len(volume)
    )
    return other * (_typical_density(volume) / _typical_density(other))


def _typical_density(volume: Array) -> float:
    inside = np.maximum(volume, 0).astype(float)
    return float(np.sum(inside**3) / np.sum(inside**2))
