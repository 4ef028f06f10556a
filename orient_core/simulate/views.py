"""Distributions of true poses."""

import numpy as np
from scipy.optimize import brentq
from scipy.spatial.transform import Rotation

from orient_core.data import Array

_SIDE_SPREAD = 0.1
_HEIGHTS = np.cos(np.linspace(np.pi, 0, 8001))


def draw_rotations(count: int, views: str, strength: float, rng: np.random.Generator) -> Array:
    """(K, 3, 3) poses with uniform azimuth and in-plane angle. A longer draw extends a shorter one.

    `preferred` views follow a Watson distribution about ±z whose mean z² is `1/3 + 2/3 · strength^(5/3)`:
    strength 0.7 gives moments 0.15, 0.15, 0.70. `side` views lie within about 6° of the equator.
    """
    azimuth, quantile, spin = rng.random((count, 3)).T
    if views == "uniform":
        height = 2 * quantile - 1
    else:
        concentration = _watson(strength) if views == "preferred" else -0.5 / _SIDE_SPREAD**2
        mass = _watson_mass(concentration)
        height = np.interp(quantile, np.concatenate([[0], np.cumsum(mass)]), _HEIGHTS)
    angles = np.stack([2 * np.pi * azimuth, np.arccos(height), 2 * np.pi * spin], axis=1)
    return Rotation.from_euler("ZYZ", angles).as_matrix()


def tilt_poses(rotations: Array, degrees: float, axis_deg: float = 0) -> Array:
    """What (K, 3, 3) poses become when the stage is tilted about an axis at this angle to the image's x."""
    axis = np.array([np.cos(np.radians(axis_deg)), np.sin(np.radians(axis_deg)), 0])
    return rotations @ Rotation.from_rotvec(degrees * axis, degrees=True).as_matrix()


def _middles() -> Array:
    return (_HEIGHTS[1:] + _HEIGHTS[:-1]) / 2


def _watson_mass(concentration: float) -> Array:
    exponent = concentration * _middles() ** 2
    mass = np.exp(exponent - exponent.max()) * np.diff(_HEIGHTS)
    return mass / mass.sum()


def _watson(strength: float) -> float:
    target = min(1 / 3 + 2 / 3 * strength ** (5 / 3), 0.998)
    return float(brentq(lambda kappa: _watson_mass(kappa) @ _middles() ** 2 - target, -1, 2000))
