"""Statistics of viewing directions, weighted, with opposite views counted as one."""

from collections.abc import Iterator

import numpy as np

from orient_core.data import Array
from orient_core.geometry.sphere import fibonacci_sphere

DEGREES = np.arange(2, 13, 2)
"""Degree 12 resolves about 15°, and is past the lowest pattern of every point group."""
_CELL = 0.0125
_PROBES = 768


def merge_close(directions: Array, weights: Array) -> tuple[Array, Array]:
    """Replace directions within about 0.7° by their mean, so that later costs do not grow with K."""
    directions = np.where(directions[:, 2:] < 0, -directions, directions)
    side = int(2 / _CELL) + 2
    cells = ((directions + 1.001) / _CELL).astype(np.int64) @ [1, side, side**2]
    totals = np.bincount(cells, weights)
    used = np.flatnonzero(totals)
    sums = np.column_stack([np.bincount(cells, weights * axis)[used] for axis in directions.T])
    return sums / np.linalg.norm(sums, axis=1, keepdims=True), totals[used]


def _harmonics(directions: Array, top: int) -> Iterator[tuple[int, int, Array]]:
    """The degree, the order and the complex values of each even harmonic up to `top`, with order ≥ 0."""
    x, y, z = np.moveaxis(directions, -1, 0)
    turn = x + 1j * y
    around = np.ones_like(turn)
    first = 1.0
    for order in range(top + 1):
        # Normalised associated Legendre functions; their factor sin^order is in `around`.
        before = np.zeros_like(z)
        value = np.full_like(z, first)
        for degree in range(order, top + 1):
            if degree and degree % 2 == 0:
                yield degree, order, around * value
            back = ((degree**2 - order**2) / (4 * degree**2 - 1)) ** 0.5 if degree else 0.0
            ahead = (((degree + 1) ** 2 - order**2) / (4 * (degree + 1) ** 2 - 1)) ** 0.5
            before, value = value, (z * value - back * before) / ahead
        around = around * turn
        first *= ((2 * order + 3) / (2 * order + 2)) ** 0.5


def harmonic_power(directions: Array, weights: Array) -> Array:
    """For each of `DEGREES`, the variance over the sphere of that part of the relative density of views."""
    power = np.zeros(DEGREES[-1] + 1)
    shares = weights / weights.sum()
    for degree, order, values in _harmonics(directions, DEGREES[-1]):
        power[degree] += (2 if order else 1) * abs(np.sum(shares * values)) ** 2
    return power[DEGREES]


def real_harmonics(directions: Array, top: int) -> Array:
    """(..., n) of (..., 3) directions: the even degrees from 2 to `top`, each of mean square 1."""
    columns = []
    for _, order, values in sorted(_harmonics(directions, top), key=lambda each: each[0]):
        columns += [2**0.5 * values.real, 2**0.5 * values.imag] if order else [values.real]
    return np.stack(columns, axis=-1)


def invariant_counts(group: Array) -> Array:
    """For each of `DEGREES`, how many harmonics the group leaves unchanged: the mean of its characters."""
    angles = np.arccos(np.clip((np.trace(group, axis1=1, axis2=2) - 1) / 2, -1, 1))
    characters = 1 + 2 * np.cumsum(np.cos(np.outer(np.arange(1, DEGREES[-1] + 1), angles)), axis=0)
    return np.rint(characters.mean(axis=1))[DEGREES - 1]


def sampling_factor(directions: Array, weights: Array, radius: float) -> tuple[float, float]:
    """Baldwin and Lyumkis's SCF on the Fourier shell of this radius, and the share of it left unsampled."""
    probes = fibonacci_sphere(2 * _PROBES)[:_PROBES].astype(np.float32).T
    hits = np.zeros(_PROBES)
    for start in range(0, len(directions), 256):
        heights = np.abs(directions[start : start + 256].astype(np.float32) @ probes)
        hits += weights[start : start + 256].astype(np.float32) @ (heights < 0.5 / radius).astype(np.float32)
    sampled = hits[hits > 0]
    # The one plane of a full collapse can pass between all the probes.
    if not len(sampled):
        return 0.0, 1.0
    return float(1 / (hits.mean() * np.mean(1 / sampled))), 1 - len(sampled) / _PROBES


def starred(scf: float, unsampled: float, hits: float) -> float:
    """SCF*, which also counts the points that no image touches. `hits` is the mean images a point."""
    return scf / (1 + scf * hits * unsampled / (1 - unsampled)) if unsampled < 1 else 0.0


def even_sampling_factor(count: int, radius: float) -> tuple[float, float]:
    """What `sampling_factor` gives for random even views, where a point's hits are binomial."""
    from scipy.special import gammaln

    share = 0.5 / radius
    mean = count * share
    hits = np.arange(max(1, int(mean - 10 * mean**0.5)), min(count, int(mean + 10 * mean**0.5) + 1) + 1)
    logs = hits * np.log(share / (1 - share)) - gammaln(hits + 1) - gammaln(count - hits + 1)
    chances = np.exp(logs - logs.max())
    return float(chances.sum() / (mean * np.sum(chances / hits))), float((1 - share) ** count)
