"""Junk as a class of the likelihood: empty ice, blobs, edges, and whatever else is not the map.

A junk image is noise, plus Gaussian signal that has the spectrum of the images and no relation to the map.
In each of three bands of frequency that signal has an unknown strength, and may come with the mean image.
"""

import numpy as np
from scipy.special import expit

from orient_core.data import Array
from orient_core.volume.spectra import Spectra, disc

# In cycles across the window. Blobs live in the first band, which so cannot speak for the others.
_BAND_EDGES = (3, 7)
# Relative to the images' own signal: empty ice, then steps of four from a quarter up to a crystal of ice.
_STRENGTHS = np.append(0, 4.0 ** np.arange(-1, 4))
# Before there is a map the two classes look alike, so neither may die out.
_LEAST_SHARE = 0.01
_MOST_SHARE = 0.7
# The signal of a shell, relative to its noise, is taken to be at least this: less cannot be measured.
_LEAST_SIGNAL = 0.05
# Real particles differ in contrast by about this much. An empty image fits the map only by being far fainter.
_CONTRAST_SPREAD = 0.25
# Nats: a 2D class was fitted to the image by its angle and shift, which costs about as much as a pose does.
_REJECTED_COST = 12.0


def junk_evidence(spectra: Spectra, precision: Array, weights: Array) -> Array:
    """(K,) the log likelihood of each image as junk, against noise alone."""
    plane = disc(spectra.size)
    values = spectra.values * np.sqrt(precision, dtype=np.float32)
    shells = (plane.shells[:, None] == np.arange(plane.shells[-1] + 1)) * plane.shares[:, None]
    sizes = shells.sum(axis=0, dtype=np.float32)
    energy = (values.real**2 + values.imag**2) @ shells
    level = values.real @ shells
    mean = np.median(level, axis=0) / sizes
    about_mean = energy - 2 * level * mean + sizes * mean**2
    signal = np.maximum(np.median(about_mean, axis=0) / sizes - 1, _LEAST_SIGNAL)
    variances = 1 + weights[:, None] * np.outer(_STRENGTHS, signal).astype(np.float32)[:, None]
    left = np.array([energy, about_mean], np.float32)[:, None]
    scores = weights[:, None] * (energy - left / variances) - sizes * np.log(variances)
    bands = np.eye(len(_BAND_EDGES) + 1)[np.searchsorted(_BAND_EDGES, np.arange(len(sizes)), "right")] > 0
    options = (scores.reshape(-1, len(sizes)) @ bands).reshape(2 * len(_STRENGTHS), len(weights), -1)
    best = options.max(axis=0)
    evidence = np.sum(best + np.log(np.exp(np.maximum(options - best, -50)).mean(axis=0)), axis=1)
    if spectra.rejected is None:
        return evidence
    rejected = spectra.rejected[:, : len(precision)]
    width = rejected.shape[1]
    weighting = (precision * plane.shares)[:width]
    gains = (rejected.conj() * (2 * spectra.values[:, :width] - rejected)).real @ weighting
    return np.logaddexp(evidence, weights * gains - _REJECTED_COST)


def weigh_junk(odds: Array, share: float) -> tuple[Array, Array]:
    """Each image's probability of showing the map, and its log likelihood against that of junk.

    `odds` are the nats by which the map beats junk, and `share` is a first guess at the share of junk.
    """
    for _ in range(3):
        used = float(np.clip(share, _LEAST_SHARE, _MOST_SHARE))
        members = expit(odds + np.log((1 - used) / used))
        share = 1 - float(members.mean())
    return members.astype(np.float32), np.logaddexp(odds + np.log(1 - used), np.log(used))


def contrast_prior(scales: Array) -> Array:
    return -((scales - 1) ** 2) / (2 * _CONTRAST_SPREAD**2)
