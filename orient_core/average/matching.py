"""Weigh images against 2D classes, at every in-plane angle and at some shifts, in the steerable basis."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from orient_core.average.matches import Matches
from orient_core.data import Array, ShiftsInPixels
from orient_core.refine.placing.steerable import basis
from orient_core.refine.placing.weighing import draw_poses, spin_table
from orient_core.runtime.simd import LANES
from orient_core.volume.spectra import Spectra, disc, recentre

_F = np.float32
_NEVER = -1e30
# In-plane angles for each pixel across the window: the rim moves by one pixel from one to the next.
_ANGLES_PER_PIXEL = 3
# Shifts tried about an image's own, and how far from it they lie, in pixels of the reduced image.
_NEAR_SHIFTS = 4
_NEAR_PIXELS = (0.3, 0.7)
_FAR_SHIFTS = 10
_FAR_PIXELS = (1.0, 3.5)


@dataclass(frozen=True, eq=False)
class Layout:
    """The Q complex coefficients of a reduced image, in the order that the kernel takes them."""

    orders: Array
    shells: Array
    """(Q,) the rounded cycles across the window."""
    members: Array
    """(Q, shells) 1 where a coefficient lies in a shell."""
    freedom: Array
    """(shells,) the real numbers in each shell. A coefficient of order 0 has only one."""
    angles: Array
    waves: Array

    def power(self, coefficients: Array) -> Array:
        """(..., shells) the summed squares of (..., Q) coefficients."""
        return (coefficients.real**2 + coefficients.imag**2) @ self.members

    def turn(self, coefficients: Array, angles: Array) -> Array:
        """(K, Q) images, turned anticlockwise by their (K,) angles."""
        phases = np.exp(-1j * np.outer(angles, np.arange(self.orders.max() + 1))).astype(np.complex64)
        return coefficients * phases[:, self.orders]


@lru_cache(maxsize=4)
def layout(size: int) -> Layout:
    own = basis(size)
    shells = np.clip(np.rint(own.cycles).astype(int), 1, size // 2 - 1) - 1
    members = (shells[:, None] == np.arange(shells.max() + 1)).astype(_F)
    angles, waves = spin_table(_ANGLES_PER_PIXEL * size // 4, len(own.spans))
    return Layout(own.orders, shells, members, np.where(own.orders, 2, 1) @ members, angles, waves)


def expand(spectra: Spectra, shifts: ShiftsInPixels) -> Array:
    """(K, T, Q) the coefficients of the disc about each of an image's (K, T, 2) shifts."""
    moved = recentre(spectra.values[:, None], disc(spectra.size).points, shifts / spectra.window)
    return basis(spectra.size).expand(moved).view(np.complex64)


def trial_shifts(shifts: ShiftsInPixels, pixel: float, rng: np.random.Generator) -> Array:
    """(K, T, 2): each image's own shift, then new ones near it and further off.

    `pixel` is the width of a reduced one, or 0 for images that are known to be centred.
    """
    if not pixel:
        return shifts[:, None]
    trials = [shifts[:, None]]
    for count, reach in ((_NEAR_SHIFTS, _NEAR_PIXELS), (_FAR_SHIFTS, _FAR_PIXELS)):
        radii = pixel * rng.uniform(*reach, (len(shifts), count))
        angles = 2 * np.pi * (rng.random((len(shifts), 1)) + np.arange(count) / count)
        trials.append(shifts[:, None] + radii[..., None] * np.stack([np.cos(angles), np.sin(angles)], -1))
    return np.concatenate(trials, axis=1)


@dataclass(frozen=True, eq=False)
class Templates:
    """The classes as the likelihood sees them. All are equally likely, lest large ones take all."""

    size: int
    coefficients: Array
    """(N, Q) each class at the images' mean CTF."""
    variance: Array
    """(shells,) of the noise, in one real number."""
    shift_spread: float
    """In pixels."""

    def match(
        self, spectra: Spectra, gains: Array, trials: Array, quantiles: Array | None = None
    ) -> tuple[Matches, Array]:
        """The best match of each image, or one drawn at its (K,) quantile, and its (K, Q) aligned image.

        `gains` is (K, shells): each image's CTF relative to the mean one.
        """
        form = layout(self.size)
        count = len(self.coefficients)
        slots = 2 * LANES * -(-count // (2 * LANES))
        weighted = np.zeros((slots, len(form.shells)), np.complex64)
        weighted[:count] = self.coefficients / self.variance[form.shells]
        blocks = np.ascontiguousarray(weighted.view(_F).reshape(slots // LANES, LANES, -1).swapaxes(1, 2))
        offsets = np.full((len(spectra), slots), _NEVER, _F)
        energies = gains**2 @ (form.power(self.coefficients) / self.variance).T
        offsets[:, :count] = -energies / 2
        priors = -np.sum(trials**2, axis=-1) / (2 * self.shift_spread**2)
        # The CTF varies slowly with frequency, so it commutes with the expansion nearly enough.
        shells = np.clip(disc(self.size).shells, 1, gains.shape[1]) - 1
        images = expand(replace(spectra, values=spectra.values * gains[:, shells]), trials)
        picks, _ = draw_poses(
            images.view(_F),
            blocks,
            basis(self.size).spans,
            form.waves,
            offsets,
            priors.astype(_F),
            np.empty((len(spectra), 0)) if quantiles is None else quantiles[:, None],
            0,
            False,
        )
        shape = (trials.shape[1], len(blocks), len(form.angles), LANES)
        shift, block, angle, lane = np.unravel_index(picks[:, -1], shape)
        each = np.arange(len(spectra))
        found = Matches(block * LANES + lane, -form.angles[angle], trials[each, shift])
        return found, form.turn(expand(spectra, found.shifts[:, None])[:, 0], -found.angles)
