"""How much of a class average a plain shape explains. Ice and fibres are such shapes, and molecules are not.

A shape is an ellipse of even brightness with a soft edge. A very long one is a fibre.
"""

from functools import lru_cache

import numpy as np
import scipy.fft
from scipy.special import expit

from orient_core.average.matching import expand, layout
from orient_core.data import Array
from orient_core.imaging.fourier import frequencies
from orient_core.refine.placing.steerable import basis
from orient_core.volume.spectra import disc, reduce_images

MAP_SIZE = 24
"""Pixels across the window, at which a map's views are compared with shapes."""

# In windows. The CTF brings what lies just outside the window into it.
_FIELD = 1.3
# The correlation of two half maps from which they show anything.
_LEAST_SHARED = 0.5
_FIT_ROUNDS = 8
_NUDGE = 1e-2
# In windows: the half axes of the shapes that a fit may start from, and how far aside they lie.
_FIRST_BLOBS = ((0.12, 0.12, 0), (0.2, 0.12, 0), (0.22, 0.22, 0), (0.35, 0.2, 0), (0.35, 0.35, 0))
_FIRST_FIBRES = ((2, 0.08, 0), (2, 0.08, 0.1), (2, 0.08, 0.2), (2, 0.08, 0.3), (4, 0.5, 0.4), (4, 0.5, 0.6))
_FIRST_ANGLES = 24
_FIRST_EDGE = 0.15


def signal_beyond_shape(halves: Array, size: int, transfer: Array, variance: Array) -> Array:
    """(N,) the nats an image that each class's halves share, and that its best shape leaves unexplained.

    `halves` holds the (2, N, Q) coefficients of half averages, which have this (shells,) CTF and noise.
    """
    whiten = np.repeat(variance[layout(size).shells] ** -0.5, 2).astype(np.float32)
    expansion = _expansion(size) * whiten
    # The solvent's grey level and its slope are arbitrary.
    planes = np.vstack([np.ones(len(expansion)), _pixels(size).T]) @ expansion
    planes = np.linalg.qr(planes.T)[0].astype(np.float32)
    seen = halves.astype(np.complex64).view(np.float32) * whiten
    seen -= seen @ planes @ planes.T
    optics = _filtered(expansion - expansion @ planes @ planes.T, size, transfer)
    return np.sum(np.prod(seen - _fit(seen.mean(axis=0), optics, size), axis=0), axis=1) / 2


def measure_intricacy(halves: Array, window: int, transfer: Array, *, is_restored: bool) -> float | None:
    """The share of what (2, N, n, n) views of two half maps have in common that no shapes explain.

    None for maps of noise, which have too little in common. In `is_restored` images, such as class averages,
    no CTF holds the outline back, so finer shells get the weight that one would give them.
    """
    reduced = [
        reduce_images(each, window, MAP_SIZE, unit=float(halves.std()) * window or 1) for each in halves
    ]
    size = reduced[0].size
    pairs = np.array([expand(each, np.zeros((len(each), 1, 2)))[:, 0] for each in reduced])
    shells = layout(size).shells
    variance = np.arange(1.0, shells.max() + 2) ** (-2 if is_restored else 0)
    weighted = pairs / np.sqrt(variance[shells])
    shared = np.sum(weighted[0] * weighted[1].conj()).real / 2
    if shared <= _LEAST_SHARED * np.sum(np.abs(weighted) ** 2) / 4:
        return None
    return float(signal_beyond_shape(pairs, size, transfer[: len(variance)], variance).sum() / shared)


def intricate_shares(images: Array, window: int) -> Array:
    """(N,) the share of each clear image's signal that no shape explains."""
    reduced = reduce_images(images, window, MAP_SIZE)
    seen = expand(reduced, np.zeros((len(reduced), 1, 2)))[:, 0]
    flat = np.ones(len(layout(reduced.size).freedom))
    beyond = signal_beyond_shape(np.array([seen, seen]), reduced.size, flat, flat)
    return beyond / (np.sum(np.abs(seen) ** 2, axis=1) / 2 + 1e-20)


@lru_cache(maxsize=2)
def _expansion(size: int) -> Array:
    """(pixels, 2Q) the coefficients of each pixel of the field. Those outside the window have none."""
    pixels = _pixels(size)
    phases = np.exp(-2j * np.pi * pixels @ disc(size).points.T)
    return basis(size).expand(phases.astype(np.complex64)) * (np.abs(pixels).max(axis=1, keepdims=True) < 0.5)


@lru_cache(maxsize=2)
def _pixels(size: int) -> Array:
    """(pixels, 2) the field, as (x, y) in windows."""
    width = round(_FIELD * size)
    return ((np.indices((width, width))[::-1].reshape(2, -1).T - width // 2) / size).astype(np.float32)


def _filtered(expansion: Array, size: int, transfer: Array) -> Array:
    """The same for pixels that first pass through the CTF."""
    width = round(_FIELD * size)
    passed = np.interp(size * np.hypot(*frequencies(width)), np.arange(len(transfer)) + 1, transfer)
    spectra = scipy.fft.rfft2(expansion.T.reshape(-1, width, width)) * passed.astype(np.float32)
    return np.ascontiguousarray(scipy.fft.irfft2(spectra, (width, width)).reshape(-1, width**2).T)


def _draw(shapes: Array, size: int) -> Array:
    """(..., pixels) from (..., 6): the centre, the angle, and the logarithms of the half axes and edge."""
    x, y, angle, long, short, edge = np.moveaxis(shapes[..., None].astype(np.float32), -2, 0)
    across, down = _pixels(size).T
    along = (across - x) * np.cos(angle) + (down - y) * np.sin(angle)
    aside = (down - y) * np.cos(angle) - (across - x) * np.sin(angle)
    radii = np.sqrt((along * np.exp(-long)) ** 2 + (aside * np.exp(-short)) ** 2)
    return expit((1 - radii) * np.exp(-edge))


def _fit(averages: Array, optics: Array, size: int) -> Array:
    """(N, 2Q) the nearest shape to each average, by the method of Levenberg and Marquardt."""

    def predict(shapes: Array) -> Array:
        """(N, T, 2Q) each of (N, T, 6) shapes at the brightness that fits best."""
        drawn = _draw(shapes, size).reshape(-1, len(optics)) @ optics
        drawn = drawn.reshape(*shapes.shape[:2], -1)
        return drawn * (drawn @ averages[:, :, None]).clip(0) / (np.sum(drawn**2, axis=-1)[..., None] + 1e-20)

    starts = np.array(
        [
            [-aside * np.sin(angle), aside * np.cos(angle), angle, *np.log([long, short, _FIRST_EDGE])]
            for long, short, aside in _FIRST_BLOBS + _FIRST_FIBRES
            for angle in np.arange(_FIRST_ANGLES) * 2 * np.pi / _FIRST_ANGLES
        ]
    )
    drawn = _draw(starts, size) @ optics
    shapes = starts[np.argmax(averages @ drawn.T / np.linalg.norm(drawn, axis=1), axis=1)]
    nudges = np.vstack([np.zeros(6), _NUDGE * np.eye(6)])
    dampings = np.array([1e-3, 0.03, 1, 1e3])[:, None, None]
    for _ in range(_FIT_ROUNDS):
        near = predict(shapes[:, None] + nudges)
        slopes = (near[:, 1:] - near[:, :1]).astype(float) / _NUDGE
        normal = slopes @ slopes.swapaxes(1, 2)
        scale = np.eye(6) * (normal + 1e-4 * np.trace(normal, axis1=1, axis2=2)[:, None, None] + 1e-20)
        gradient = slopes @ (averages - near[:, 0])[..., None]
        steps = np.linalg.solve(normal[:, None] + dampings * scale[:, None], gradient[:, None])[..., 0]
        trials = shapes[:, None] + steps.clip(-0.5, 0.5)
        misfits = np.sum((predict(trials) - averages[:, None]) ** 2, axis=-1)
        shapes = trials[np.arange(len(trials)), misfits.argmin(axis=1)]
    return predict(shapes[:, None])[:, 0]
