"""Images reduced once to their low Fourier coefficients, the only form in which refinement sees them.

Frequencies are in cycles per window and shifts in windows, so nothing after this depends on the pixel size.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import scipy.fft

from orient_core.data import Array, ShiftsInPixels, ShiftsInWindows
from orient_core.imaging.particle import measure_particle
from orient_core.runtime.control import Tick, no_tick
from orient_core.runtime.jit import inlined, kernel
from orient_core.runtime.parallel import map_batches
from orient_core.runtime.simd import LANES, floor, load, splat, store

_PIXELS_PER_BATCH = 1_000_000
# Spectra averaged over this many images are within a few percent of those over all.
_SAMPLE = 2000
# A little more than the box, so that the mask's soft edge spares a particle that fills it.
_WINDOW_PER_BOX = 1.08
# A diameter, with a margin for small shifts and for the mask's edge.
_WINDOW_PER_RADIUS = 2.35
_NARROWEST_WINDOW_PIXELS = 16


@dataclass(frozen=True, eq=False)
class Disc:
    """Half of the frequencies in a slice of a `size`³ map, sorted so that a smaller disc is a prefix."""

    size: int
    points: Array
    """(P, 2) float32 as (kx, ky)."""
    radii: Array
    shells: Array
    """(P,) the rounded radii."""
    shares: Array
    """(P,) 1, but 1/2 at the origin, which is its own mirror image."""

    def shell_means(self, values: Array) -> Array:
        return np.bincount(self.shells, values) / np.bincount(self.shells)


@lru_cache(maxsize=16)
def disc(size: int) -> Disc:
    band = size // 2 - 1
    ky, kx = (axis.ravel() for axis in np.mgrid[-band : band + 1, : band + 1])
    radii = np.hypot(kx, ky)
    kept = np.flatnonzero((radii <= band) & ((kx > 0) | (ky >= 0)))
    kept = kept[np.argsort(radii[kept], kind="stable")]
    points, radii = np.stack([kx, ky], axis=1)[kept].astype(np.float32), radii[kept]
    return Disc(
        size, points, radii, np.rint(radii).astype(np.intp), np.where(radii, 1, 0.5).astype(np.float32)
    )


class Bounds(NamedTuple):
    """Where a map may hold density, in shares of the window."""

    core: float
    """Anywhere in a ball this wide. Beyond it, only near the particle."""
    diameter: float
    """The particle's."""


@dataclass(frozen=True, eq=False)
class Spectra:
    values: Array
    """(K, P) complex64 on `disc(size)`, in multiples of `unit`."""
    size: int
    window: int
    """The width in pixels of the square about the centre that was transformed."""
    unit: float
    bounds: Bounds | None = None
    rejected: Array | None = None
    """(K, at most P) the rejected 2D class that each image fell into, as it would look there; 0 if none."""

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: slice | Array) -> "Spectra":
        return replace(
            self, values=self.values[rows], rejected=None if self.rejected is None else self.rejected[rows]
        )

    def crop(self, size: int, count: int | None = None) -> "Spectra":
        """The first `count` images, at the frequencies of a map no larger than `size`³."""
        size = min(size, self.size)
        some = self[:count]
        return replace(some, values=some.values[:, : len(disc(size).points)], size=size)

    def noise_variance(self) -> float:
        """Of one coefficient, from the outer half of the disc. Any signal there adds to it."""
        return float(np.var(self.values[:_SAMPLE, self.values.shape[1] // 2 :], axis=0).mean()) + 1e-20

    def shell_power(self) -> Array:
        """Signal and noise together, in each shell."""
        return disc(self.size).shell_means(np.mean(np.abs(self.values[:_SAMPLE]) ** 2, axis=0))


def particle_window(images: Array) -> int:
    """The width in pixels that holds the particle and a margin. Less solvent means less noise."""
    box = images.shape[-1]
    wanted = _WINDOW_PER_RADIUS * measure_particle(images).radius
    return int(np.clip(wanted, min(box, _NARROWEST_WINDOW_PIXELS), int(_WINDOW_PER_BOX * box)))


def reduce_images(
    images: Array,
    window: int,
    size: int,
    order: Array | None = None,
    tick: Tick = no_tick,
    unit: float | None = None,
    centres: ShiftsInPixels | None = None,
) -> Spectra:
    """Transform the central `window` pixels of `images[order]`, padded with zeros if wider than the box.

    With `centres`, one for each image taken, the windows follow the particles. Shifts still count from the
    middle of the image.
    """
    box, size = images.shape[-1], min(size, window)
    rows = np.arange(len(images)) if order is None else order
    kx, ky = disc(size).points.astype(np.intp).T
    middles = np.zeros((len(rows), 2), np.intp) if centres is None else np.rint(centres).astype(np.intp)
    # Grey values come on any scale, and their squares must fit in float32.
    unit = unit or window * float(np.sqrt(np.mean(np.square(images[rows[:64]], dtype=np.float64)))) or 1.0
    values = np.empty((len(rows), len(kx)), np.complex64)

    def work(batch: slice) -> None:
        held, own = images, rows[batch]
        # The kernel reads the usual array in place, and any other source through a copy.
        if not (isinstance(images, np.ndarray) and images.dtype == np.float32 and images.flags.c_contiguous):
            held, own = np.ascontiguousarray(images[own], np.float32), np.arange(len(own))
        squares = _cut_windows(held, own, middles[batch], window, 1 / unit)
        low = _low_frequencies(squares, size)
        values[batch] = low.reshape(len(low), -1).take(ky % size * low.shape[2] + kx, axis=1)

    map_batches(work, len(rows), max(1, _PIXELS_PER_BATCH // max(box, window) ** 2), tick)
    return Spectra(values, size, window, unit)


def _low_frequencies(squares: Array, size: int) -> Array:
    """Their real FFT, cropped to `size`. Where that drops much, two small products are quicker."""
    count, window, _ = squares.shape
    if size == window:
        return scipy.fft.rfft2(squares)
    down, across = _waves(window, size)
    return down @ (squares.reshape(-1, window) @ across).view(np.complex64).reshape(count, window, -1)


@lru_cache(maxsize=16)
def _waves(window: int, size: int) -> tuple[Array, Array]:
    turns = np.outer(scipy.fft.fftfreq(size, 1 / size), np.arange(window)) / window
    down = np.exp(-2j * np.pi * turns).astype(np.complex64)
    return down, np.ascontiguousarray(down[: size // 2].T).view(np.float32)


@kernel
def _cut_windows(images: Array, rows: Array, middles: Array, window: int, scale: float) -> Array:
    """The squares about (K, 2) middles, wrapped so that the middle of the image is their first pixel."""
    box = images.shape[-1]
    out = np.zeros((len(rows), window, window), np.float32)
    for i in range(len(rows)):
        left = box // 2 + middles[i, 0] - window // 2
        top = box // 2 + middles[i, 1] - window // 2
        for y in range(max(top, 0), min(top + window, box)):
            row = out[i, (y - box // 2) % window]
            pixels = images[rows[i], y, max(left, 0) : max(left + window, 0)]
            at = (max(left, 0) - box // 2) % window
            for target, source in ((row[at:], pixels[: window - at]), (row, pixels[window - at :])):
                for x in range(len(source)):
                    target[x] = source[x] * scale
    return out


def recentre(values: Array, points: Array, shifts: ShiftsInWindows) -> Array:
    """The (K, P) spectra with particles at (K, 2) `shifts` moved to the centre.

    For (K, T, 2) shifts, the spectra are (K, 1, P) and the answer is (K, T, P).
    """
    count, shape = len(points), np.broadcast_shapes(values.shape[:-1], shifts.shape[:-1])
    shared = len(shape) > 1 and values.shape[-2:-1] == (1,)
    values = np.broadcast_to(values, (*shape[:-1], 1, count) if shared else (*shape, count)).reshape(
        -1, count
    )
    shifts = np.broadcast_to(shifts, (*shape, 2)).reshape(len(values), shape[-1] if shared else 1, 2)
    moved = _recentre(
        np.array(values, np.complex64, order="C"),
        np.array(points, np.float32),
        np.array(shifts, np.float32, order="C"),
    )
    return moved.reshape(*shape, count)


@inlined
def turn_phase(real: Any, imag: Any, turns: Any) -> tuple[Any, Any]:
    """Eight complex numbers times exp(2πi · turns), good to a millionth: two doublings of a short series."""
    x = splat(np.pi / 2) * (turns - floor(turns + splat(0.5)))
    q = x * x
    sin = x + x * q * (splat(-1 / 6) + q * (splat(1 / 120) - q * splat(1 / 5083)))
    cos = splat(1) + q * (splat(-1 / 2) + q * (splat(1 / 24) + q * (splat(-1 / 720) + q * splat(1 / 40600))))
    cos, sin = (cos - sin) * (cos + sin), splat(2) * sin * cos
    cos, sin = (cos - sin) * (cos + sin), splat(2) * sin * cos
    return cos * real - sin * imag, sin * real + cos * imag


@kernel
def _recentre(values: Array, points: Array, shifts: Array) -> Array:
    count = LANES * -(-len(points) // LANES)
    rows, out = (
        np.zeros((6, count), np.float32),
        np.empty((len(values), shifts.shape[1], len(points)), np.complex64),
    )
    for p in range(len(points)):
        rows[0, p], rows[1, p] = points[p, 0], points[p, 1]
    for i in range(len(values)):
        for p in range(len(points)):
            rows[2, p], rows[3, p] = values[i, p].real, values[i, p].imag
        for t in range(shifts.shape[1]):
            x, y = splat(shifts[i, t, 0]), splat(shifts[i, t, 1])
            for p in range(0, count, LANES):
                turns = x * load(rows, p) + y * load(rows, count + p)
                real, imag = turn_phase(load(rows, 2 * count + p), load(rows, 3 * count + p), turns)
                store(rows, 4 * count + p, real)
                store(rows, 5 * count + p, imag)
            for p in range(len(points)):
                out[i, t, p] = complex(rows[4, p], rows[5, p])
    return out
