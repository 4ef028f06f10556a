"""Band-limited resampling along one axis."""

from functools import lru_cache

import numpy as np

from orient_core.data import Array


@lru_cache(maxsize=8)
def sampling_matrix(size: int, step: float) -> Array:
    """(round(size / step), size): float32 Fourier interpolation every `step` samples, about index n // 2."""
    count = max(1, round(size / step))
    limit = (min(size, count) - 1) // 2
    turns = 2j * np.pi * np.arange(-limit, limit + 1) / size
    new, old = (np.arange(count) - count // 2) * step, np.arange(size) - size // 2
    return ((np.exp(np.outer(new, turns)) @ np.exp(-np.outer(turns, old))).real / size).astype(np.float32)


def resize(volume: Array, size: int) -> Array:
    """The same width in `size` voxels a side, by Fourier cropping or padding. Grey values stay."""
    if size == len(volume):
        return volume
    matrix = sampling_matrix(len(volume), len(volume) / size).astype(np.float32)
    for _ in range(3):
        volume = np.tensordot(volume, matrix, axes=(0, 1))
    return volume


@lru_cache(maxsize=32)
def framing_matrix(old: int, share: float, size: int) -> Array:
    """(size, old) float32: samples the central `share` of `old` samples, with zeros beyond them."""
    limit = (min(old, max(1, int(size / share + 1e-6))) - 1) // 2
    turns, places = (
        2j * np.pi * np.arange(-limit, limit + 1) / old,
        (np.arange(size) - size // 2) * share * old / size,
    )
    matrix = (
        np.exp(np.outer(places, turns)) @ np.exp(-np.outer(turns, np.arange(old) - old // 2))
    ).real / old
    matrix[np.abs(places) > old / 2 + 1e-3] = 0
    return matrix.astype(np.float32)


def reframe(volume: Array, share: float, size: int) -> Array:
    """The central `share` of a map's width, in `size`³ voxels."""
    matrix = framing_matrix(len(volume), float(share), size)
    for _ in range(3):
        volume = np.tensordot(volume, matrix, axes=(0, 1))
    return volume
