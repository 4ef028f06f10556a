"""Viewing directions on the sphere: the Mollweide projection and smoothed densities."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from orient_core.data import Array

HALF_WIDTH, HALF_HEIGHT = 2 * np.sqrt(2), np.sqrt(2)
"""The half axes of the Mollweide ellipse, whose area is the sphere's 4π."""

_BINS = 3000


class DensityGrid(NamedTuple):
    x: Array
    y: Array
    values: Array
    """(len(y), len(x)) in units of the even density; NaN outside the ellipse."""


def to_angles(directions: Array) -> tuple[Array, Array]:
    """Longitude and latitude in radians of (..., 3) unit vectors: RELION's rot, and 90° minus its tilt."""
    return np.arctan2(directions[..., 1], directions[..., 0]), np.arcsin(np.clip(directions[..., 2], -1, 1))


def from_angles(longitude: Array, latitude: Array) -> Array:
    ring = np.cos(latitude)
    axes = np.broadcast_arrays(ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude))
    return np.stack(axes, axis=-1)


def mollweide(longitude: Array, latitude: Array) -> tuple[Array, Array]:
    """Equal-area x and y."""
    # θ solves 2θ + sin 2θ = π sin φ. The inverse is explicit, so a table replaces Newton's method, which
    # stalls at the poles.
    table = np.linspace(-np.pi / 2, np.pi / 2, 4097)
    theta = np.interp(latitude, _latitude_of(table), table)
    return HALF_WIDTH / np.pi * longitude * np.cos(theta), HALF_HEIGHT * np.sin(theta)


def inverse_mollweide(x: Array, y: Array) -> tuple[Array, Array]:
    """Longitude and latitude. Outside the ellipse the longitude is beyond ±π."""
    theta = np.arcsin(np.clip(y / HALF_HEIGHT, -1, 1))
    return np.pi * x / (HALF_WIDTH * np.maximum(np.cos(theta), 1e-12)), _latitude_of(theta)


def _latitude_of(theta: Array) -> Array:
    return np.arcsin(np.clip((2 * theta + np.sin(2 * theta)) / np.pi, -1, 1))


def fibonacci_sphere(count: int) -> Array:
    """(count, 3) evenly spread unit vectors, from north to south."""
    index = np.arange(count)
    return from_angles(np.pi * (3 - np.sqrt(5)) * index, np.arcsin(1 - (2 * index + 1) / count))


def default_smoothing(count: int) -> float:
    """A kernel width in degrees at which even views look even: about 25 of them fall under a kernel."""
    return float(np.clip(np.degrees(np.sqrt(25 / count)), 5, 30))


def density(directions: Array, points: Array, smoothing_deg: float) -> Array:
    """The von Mises–Fisher kernel estimate at (..., 3) points, in units of the even density."""
    sources = directions
    weights: Array = np.ones(len(directions))
    if len(directions) > _BINS:
        # Binning makes the cost independent of K.
        tree = _bin_tree()
        weights = np.bincount(tree.query(directions)[1], minlength=_BINS)
        sources = tree.data
    kappa = np.float32(np.radians(smoothing_deg) ** -2)
    across, shares = sources.T.astype(np.float32), (weights / len(directions)).astype(np.float32)
    flat = points.reshape(-1, 3).astype(np.float32)
    sums = [
        np.exp(np.maximum(kappa * (flat[start : start + 256] @ across - 1), -30)) @ shares
        for start in range(0, len(flat), 256)
    ]
    return np.concatenate(sums).reshape(points.shape[:-1]) * (2 * kappa / -np.expm1(-2 * kappa))


def mollweide_density(directions: Array, smoothing_deg: float | None = None, width: int = 96) -> DensityGrid:
    """The density of (K, 3) directions on a grid over the ellipse."""
    smoothing = smoothing_deg or default_smoothing(len(directions))
    return mollweide_grid(lambda points: density(directions, points, smoothing), width)


def mollweide_grid(function: Callable[[Array], Array], width: int = 96) -> DensityGrid:
    """A function of (m, 3) directions on a grid over the ellipse.

    Cells that touch the ellipse have values too, so that a mask drawn on top leaves a clean edge.
    """
    x = np.linspace(-HALF_WIDTH, HALF_WIDTH, width)
    y = np.linspace(-HALF_HEIGHT, HALF_HEIGHT, width // 2)
    longitude, latitude = np.broadcast_arrays(*inverse_mollweide(x, y[:, None]))
    near = np.hypot(x / HALF_WIDTH, y[:, None] / HALF_HEIGHT) <= 1 + 8 / width
    values = np.full(near.shape, np.nan, np.float32)
    values[near] = function(from_angles(np.clip(longitude[near], -np.pi, np.pi), latitude[near]))
    return DensityGrid(x, y, values)


def between_axes(axes: Array, values: Array, points: Array) -> Array:
    """Interpolate (n,) values on evenly spread axes, which point both ways, at (m, 3) directions."""
    distances, nearest = KDTree(np.vstack([axes, -axes])).query(points, 6)
    weights = np.exp(-0.5 * len(axes) * distances**2) + 1e-30
    return np.sum(weights * values[nearest % len(axes)], axis=1) / weights.sum(axis=1)


@lru_cache(maxsize=1)
def _bin_tree() -> KDTree:
    return KDTree(fibonacci_sphere(_BINS))
