"""Make the background zero and its noise white, changing only what the data show to be off."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.fft
from scipy.ndimage import gaussian_filter

from orient_core.data import Array, even_sample
from orient_core.imaging.fourier import BATCH, frequencies
from orient_core.imaging.particle import distances, soft_mask
from orient_core.runtime.control import Tick, no_tick
from orient_core.runtime.parallel import map_batches, own_threads

_NOISY_SHARE = 0.3
"""The background is taken for noise when its variance is this share of the whole image's."""
_COLOUR_RATIO = 1.6
_MOST_GAIN = 10.0
_SIGMAS = 4.0

Step = Callable[[Array, Array], None]
"""Changes (k, n, n) images in place, given their (k,) rows in the set."""


@dataclass(frozen=True, eq=False)
class Background:
    region: Array
    """(n, n) true where no particle is expected: the corners, or the rim inside a mask."""
    masked: Array | None
    """(n, n) true where a mask has set every image to a constant."""
    noisy: bool
    """False for clean simulations and class averages, whose background says nothing about noise."""


def find_background(images: Array) -> Background:
    some = even_sample(images, 32)
    radius = distances(images.shape[-1])
    corners = radius > images.shape[-1] / 2
    flat = (some == some[:, :1, :1]).all(axis=0)
    masked = flat if flat[corners].mean() > 0.5 else None
    if masked is not None and masked.mean() > 0.65:
        return Background(masked, masked, noisy=False)
    live = np.ones_like(flat) if masked is None else ~masked
    region = corners if masked is None else live & (radius >= np.quantile(radius[live], 0.75))
    outer, whole = some[:, region].var(axis=1), some[:, live].var(axis=1)
    if np.median(outer / np.maximum(whole, np.finfo(np.float32).tiny)) > _NOISY_SHARE:
        return Background(region, masked, noisy=True)
    return Background(corners if masked is None else masked, masked, noisy=False)


def fit_normalising(images: Array, background: Background, tick: Tick = no_tick) -> tuple[Step, bool]:
    """The step that zeroes the background of any images like these, and whether it treats them one by one."""
    halves = np.array_split(np.flatnonzero(background.region), 2)

    def measure(some: Array) -> Array:
        parts = [some.reshape(len(some), -1).take(half, axis=1).astype(float) for half in halves]
        return np.array([[part.mean(axis=1) for part in parts], [part.std(axis=1) for part in parts]])

    levels, spreads = np.concatenate(
        map_batches(lambda batch: measure(images[batch]), len(images), BATCH, tick), axis=-1
    )
    least = 1e-3 * np.median(spreads) if background.noisy else 1.0
    logs = np.log(np.maximum(spreads, least))
    level, uneven, unequal = levels.mean(), _real_share(levels), _real_share(logs) if background.noisy else 0
    typical = np.median(logs.mean(axis=0))

    def step(some: Array, rows: Array) -> None:
        if not uneven and not unequal:
            some -= np.float32(level)
            return
        levels, spreads = measure(some)
        some -= (level + uneven * (levels.mean(axis=0) - level)).astype(np.float32)[:, None, None]
        own = np.log(np.maximum(spreads, least)).mean(axis=0)
        some *= np.exp(unequal * (typical - own)).astype(np.float32)[:, None, None]

    return step, background.noisy and bool(uneven or unequal)


def whitening_gain(images: Array, background: Background) -> Array | None:
    """The factors of a real FFT that flatten the spectrum of coloured noise; None if it is white."""
    if not background.noisy:
        return None
    box = images.shape[-1]
    # A hard edge would leak the strong frequencies into the weak ones.
    window = gaussian_filter(background.region.astype(np.float32), box / 64, mode="constant")
    window = np.clip(2 * window - 1, 0, 1) * background.region
    some = even_sample(images, 96)
    if not window.any() or len(some) * np.sum(window**2) < 4000:
        return None
    power = np.mean(np.abs(scipy.fft.rfft2(some * window, workers=own_threads())) ** 2, axis=0).ravel()
    frequency = np.hypot(*frequencies(box))
    # Rings must be wide enough to hold several independent values of so narrow a window.
    rings = np.minimum(frequency.ravel() * 2, 0.9999) * int(np.clip(np.sqrt(len(some)) * box / 64, 4, 24))
    counts = np.bincount(rings.astype(int))
    spectrum = np.bincount(rings.astype(int), power) / counts
    if spectrum.max() < _COLOUR_RATIO * spectrum.min():
        return None
    spectrum = np.maximum(spectrum, np.mean(power) / _MOST_GAIN**2)
    centres = np.bincount(rings.astype(int), rings) / counts
    smooth = np.exp(np.interp(rings, centres, np.log(spectrum)))
    return np.sqrt(np.mean(power) / smooth).reshape(frequency.shape).astype(np.float32)


def fit_filling(images: Array, background: Background) -> Step | None:
    """The step that puts noise back where a mask took it out, as later stages measure the noise there."""
    if (masked := background.masked) is None or not background.noisy:
        return None
    deviation = even_sample(images, 64)[:, background.region].std()

    def step(some: Array, rows: Array) -> None:
        for image, row in zip(some, rows.tolist(), strict=True):
            image[masked] = np.random.default_rng(row).normal(0, deviation, masked.sum())

    return step


def centred_mask(images: Array, background: Background, offsets: Array) -> Array | None:
    """The edge of the old mask now lies off centre, where it is a strong feature that fits no pose."""
    if background.masked is None or background.noisy:
        return None
    box = images.shape[-1]
    inside = np.sqrt(np.sum(~background.masked) / np.pi) - np.quantile(np.linalg.norm(offsets, axis=1), 0.9)
    some = even_sample(images, 64)
    bright = some > 0.1 * some.max(axis=(1, 2), keepdims=True)
    if not bright.any():
        return None
    particle = np.quantile(np.broadcast_to(distances(box), some.shape)[bright], 0.999)
    return soft_mask(box, max(inside, particle + 0.03 * box), 0.05 * box)


def _real_share(halves: Array) -> float:
    """The share of the images' differences that is no noise, from (2, K) halves of their backgrounds."""
    between, error = halves.mean(axis=0).var(ddof=1), np.var(halves[0] - halves[1], ddof=1) / 4
    return (
        0.0
        if between <= error * np.exp(_SIGMAS * 2 / np.sqrt(halves.shape[1]))
        else float(1 - error / between)
    )
