"""Ways to place images against a map: on a grid of poses, or polished off it."""

from dataclasses import dataclass

import numpy as np

from orient_core.data import Array, ShiftsInWindows
from orient_core.geometry.rotations import random_rotations
from orient_core.refine.peaks import PAIRS, distinct, draw_near
from orient_core.refine.polish import climb
from orient_core.refine.search import Search, ViewPrior
from orient_core.runtime.control import Tick, no_tick
from orient_core.volume.alignment import Alignment, Place
from orient_core.volume.estimate import Draws, Estimate
from orient_core.volume.model import Model
from orient_core.volume.spectra import Spectra, disc

# Enough to spread a faint image over its likely poses. Each distinct draw costs one insertion into the map.
_DRAWS = 8
# Flattening the posterior brings up rival peaks that fall between grid points.
_POLISH_SHARPNESS = 0.4
# The grid's cost grows as the fifth power of the map's size, and finer shells only matter off the grid.
_WIDEST_SEARCH = 28
# Over the map's size, the angle between grid poses: a point on the particle's rim moves by two voxels.
_GRID_STEP_RAD = np.radians(240)
# Starts closer than this climb to one peak.
_SAME_START_RAD = np.radians(15)
# In voxels of the search's map: it cannot see a smaller shift, and a peak is about twice as wide.
_FINEST_SHIFT_VOXELS, _NEAR_SHIFT_VOXELS = 0.2, 0.4
# In deviations of the prior, which has 96% of its mass within this radius.
_FAR_SHIFT_SPREADS = 2.5


@dataclass(frozen=True, eq=False)
class Priors:
    views: ViewPrior
    shift_spread: float
    """The deviation of each coordinate of the shifts, in windows; 0 for centred images."""


def _trial_shifts(
    shifts: ShiftsInWindows, spread: float, size: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """(K, T, 2) shifts to try and their log prior: the present one, two near it and two further off.

    New ones each round cover the plane at a fraction of a grid's cost. A spread finer than the search can see
    is left to polishing.
    """
    if spread < _FINEST_SHIFT_VOXELS / size:
        return shifts[:, None], np.zeros((len(shifts), 1))
    angles = 2 * np.pi * (rng.random((len(shifts), 1)) + np.arange(4) / 4)
    near, far = min(_NEAR_SHIFT_VOXELS / size, spread), _FAR_SHIFT_SPREADS * spread
    radii = rng.uniform([0.5 * near, near] * 2, [near, far] * 2, angles.shape)
    steps = radii[..., None] * np.stack([np.cos(angles), np.sin(angles)], axis=-1)
    trials = np.concatenate([shifts[:, None], shifts[:, None] + steps], axis=1)
    return trials, -np.sum(trials**2, axis=-1) / (2 * spread**2)


class GridPlacer:
    """Draws poses from the posterior on a grid, turned at random for each map so that none is favoured.

    Random numbers for the images are drawn at the start, so that the result does not depend on the threads.
    """

    def __init__(
        self, spectra: Spectra, estimate: Estimate, precision: Array, priors: Priors, rng: np.random.Generator
    ) -> None:
        self._spectra, self._estimate, self._precision = spectra, estimate, precision
        self._views, self._rng = priors.views, rng
        count, self._size = len(spectra), min(spectra.size, _WIDEST_SEARCH)
        self._quantiles = (np.arange(_DRAWS) + rng.random((count, 1))) / _DRAWS
        self._shifts, self._shift_prior = _trial_shifts(estimate.shifts, priors.shift_spread, self._size, rng)
        self._evidence = np.zeros(count)

    def __call__(self, model: Model, sharpness: float = 1.0) -> Place:
        turn = random_rotations(1, self._rng)[0]
        search = Search(model, self._precision, self._size, _GRID_STEP_RAD / self._size, turn, self._views)

        def place(rows: slice) -> Draws:
            draws, self._evidence[rows] = search.draw(
                self._spectra.values[rows],
                self._shifts[rows],
                self._shift_prior[rows],
                self._estimate.scales[rows],
                self._estimate.weights[rows] * sharpness,
                self._quantiles[rows],
            )
            return draws

        return place

    def log_likelihood(self) -> float:
        """Per image, summed over poses, of the images placed. Comparable between maps of one size."""
        shares, weights = disc(self._spectra.size).shares, self._estimate.weights
        energy = weights * (np.abs(self._spectra.values) ** 2 @ (self._precision * shares))
        normaliser = shares.sum() * np.log(weights) + shares @ np.log(self._precision)
        return float(np.mean(self._evidence - energy + normaliser))


def search_round(
    alignment: Alignment, priors: Priors, rng: np.random.Generator, tick: Tick = no_tick
) -> float:
    """Draw every pose anew. Returns the log likelihood per image, each judged by the map of the others."""
    placer = GridPlacer(alignment.spectra, alignment.estimate, alignment.precision, priors, rng)
    alignment.sweep(placer, tick)
    return placer.log_likelihood()


def polish_round(
    alignment: Alignment, priors: Priors, rng: np.random.Generator, tick: Tick = no_tick
) -> None:
    """Climb from each image's pose, and from its likely poses on the grid, and weigh the peaks reached."""
    spectra, estimate, precision = alignment.spectra, alignment.estimate, alignment.precision
    grid = GridPlacer(spectra, estimate, precision, priors, rng)
    quantiles = (np.arange(PAIRS) + rng.random((len(spectra), 1))) / PAIRS
    normals = rng.standard_normal((len(spectra), PAIRS, 5))

    def placer(model: Model) -> Place:
        place_on_grid = grid(model, _POLISH_SHARPNESS)

        def place(rows: slice) -> Draws:
            found = place_on_grid(rows)
            rotations = np.concatenate([estimate.rotations[rows, None], found.rotations], axis=1)
            shifts = np.concatenate([estimate.shifts[rows, None], found.shifts], axis=1)
            image, slot = np.nonzero(distinct(rotations, np.ones(rotations.shape[:2], bool), _SAME_START_RAD))
            start = rotations[image, slot], shifts[image, slot]
            contrast = estimate.scales[rows][image], estimate.weights[rows][image]
            peaks = climb(model, spectra.values[rows][image], precision, start, contrast, priors.shift_spread)
            return draw_near(peaks, image, priors.views, quantiles[rows], normals[rows])

        return place

    alignment.sweep(placer, tick)
