"""Synthetic molecules: pseudo-atoms on helical chains, built from the recipes in assets/maps.

A recipe lists `domain`s (ellipsoids that a self-avoiding chain of helices fills) and `arm`s (helices along a
spline), in Å. `copies` repeats them about the z axis, each `twist` degrees on and `rise` Å up.
In an `assembled` recipe they make one subunit, which the turns of its `symmetry` repeat.
"""

import tomllib
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from orient_core.data import Array, DensityMap
from orient_core.geometry.symmetry import point_group
from orient_core.runtime.resources import ASSETS

_SIZE = 65
_CANDIDATES = 8


class Fold(NamedTuple):
    """A helix's geometry, per residue."""

    radius: float
    rise: float
    twist_deg: float
    strands: int
    mass: float
    length: float
    """Of a straight stretch, in Å."""
    volume: float
    """What such a stretch takes up in a packed domain, in Å³."""


_FOLDS = {
    "protein": Fold(2.3, 1.5, 100.0, 1, 1.0, 16.0, 1000.0),
    "rna": Fold(7.0, 2.8, 32.7, 2, 3.6, 40.0, 24000.0),
}


@cache
def _recipes() -> dict[str, dict[str, Any]]:
    found = {path.stem: tomllib.loads(path.read_text("utf-8")) for path in (ASSETS / "maps").glob("*.toml")}
    return dict(sorted(found.items(), key=lambda item: item[1]["order"]))


def builtin_maps() -> dict[str, str]:
    """Each built-in map's name and a line about it."""
    return {name: recipe["about"] for name, recipe in _recipes().items()}


@cache
def build_map(name: str) -> DensityMap:
    recipe = _recipes()[name]
    # The legacy generator's stream is frozen, so a recipe gives the same map under every NumPy.
    rng = np.random.RandomState(recipe["seed"])
    chains = [(_fill(part, rng), part) for part in recipe.get("domain", [])]
    chains += [(np.array(part["path"], float), part) for part in recipe.get("arm", [])]
    atoms = np.vstack([_repeat(_wind(path, _FOLDS[part["fold"]]), part) for path, part in chains])
    if recipe.get("assembled"):
        turns = point_group(recipe["symmetry"])
        atoms = np.vstack([np.column_stack([atoms[:, :3] @ turn.T, atoms[:, 3]]) for turn in turns])
    data = _render(atoms, recipe)
    data.flags.writeable = False
    return DensityMap(data, recipe["voxel_size"], name)


def _fill(domain: dict[str, Any], rng: np.random.RandomState) -> Array:
    """The corners of a chain that wanders through an ellipsoid, keeping clear of where it has been."""
    fold, radii = _FOLDS[domain["fold"]], np.array(domain["radii"], float)
    corners, visited = [np.zeros(3)], np.zeros((1, 3))
    along = np.linspace(0.35, 1, 4)[:, None, None]
    for _ in range(max(2, round(4.19 * radii.prod() / fold.volume))):
        heading = rng.standard_normal((_CANDIDATES, 3))
        ends = corners[-1] + fold.length * heading / np.linalg.norm(heading, axis=1, keepdims=True)
        # A wall at a random depth keeps the chain from hugging the roomy surface.
        walls = rng.uniform(0.7, 1, (_CANDIDATES, 1))
        ends /= np.maximum(1, np.linalg.norm(ends / radii, axis=1, keepdims=True) / walls)
        probes = corners[-1] + along * (ends - corners[-1])
        room = cdist(probes.reshape(-1, 3), visited).min(axis=1).reshape(len(along), -1).mean(axis=0)
        corners.append(ends[room.argmax()])
        visited = np.vstack([visited, probes[:, room.argmax()]])
    tilt = Rotation.from_rotvec(domain.get("tilt", [0, 0, 0]), degrees=True)
    return tilt.apply(corners) + domain["centre"]


def _wind(path: Array, fold: Fold) -> Array:
    """(n, 4) x, y, z and mass of residues on a right-handed helix about a smooth curve through `path`."""
    distance = np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(path, axis=0), axis=1) + 1e-6)])
    from scipy.interpolate import CubicSpline  # Slow to load, and only the built-in maps need it.

    curve = CubicSpline(distance, path, bc_type="natural")
    at = np.arange(0, distance[-1], fold.rise)
    tangent = curve(at, 1)
    tangent /= np.linalg.norm(tangent, axis=1, keepdims=True)
    normal = np.cross(tangent, [0.36, 0.48, 0.8])
    normal /= np.linalg.norm(normal, axis=1, keepdims=True)
    phase = np.radians(fold.twist_deg * np.arange(len(at)) + 140.0 * np.arange(fold.strands)[:, None])[
        ..., None
    ]
    places = curve(at) + fold.radius * (np.cos(phase) * normal + np.sin(phase) * np.cross(tangent, normal))
    return np.pad(places.reshape(-1, 3), ((0, 0), (0, 1)), constant_values=fold.mass)


def _repeat(atoms: Array, part: dict[str, Any]) -> Array:
    copies = np.tile(atoms, (part.get("copies", 1), 1, 1))
    for index, copy in enumerate(copies):
        turn = Rotation.from_euler("z", index * part.get("twist", 360 / len(copies)), degrees=True)
        copy[:, :3] = turn.apply(copy[:, :3]) + np.array([0, 0, index * part.get("rise", 0)])
    return copies.reshape(-1, 4)


def _render(atoms: Array, recipe: dict[str, Any]) -> Array:
    """A Gaussian for each atom, centred, less the dark halo that defocus leaves in real maps."""
    voxel, masses = recipe["voxel_size"], atoms[:, 3]
    places = (atoms[:, :3] - np.average(atoms[:, :3], axis=0, weights=masses)) / voxel + _SIZE // 2
    gaps = (np.arange(_SIZE) - places.T[..., None]) * voxel / recipe["blur"]
    x, y, z = np.exp(-0.5 * np.minimum(gaps**2, 100))
    near = np.abs(gaps[2].T) < 5
    data = np.stack([(y[n].T * (masses * layer)[n]) @ x[n] for layer, n in zip(z.T, near, strict=True)])
    data -= recipe["halo"] * gaussian_filter(data, recipe["halo_width"] / voxel, mode="constant")
    return (data / data.max()).astype(np.float32)
