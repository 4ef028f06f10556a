"""Weigh an image against every pose on a grid, and draw poses from its posterior."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.spatial.transform import Rotation

from orient_core.data import Array
from orient_core.geometry.symmetry import IDENTITY, Group
from orient_core.refine.placing.steerable import basis
from orient_core.refine.placing.weighing import draw_poses, spin_table
from orient_core.runtime.simd import LANES
from orient_core.volume.estimate import Draws
from orient_core.volume.projector import Projector
from orient_core.volume.spectra import disc, recentre

_F = np.float32
# Turns in the image's plane cost least, so they are tried a fifth more finely than views.
_SPIN_FINENESS = 1.2
_FINEST_REFINEMENT = 1.6
# It lies on no axis and no mirror plane of any group, so the views nearest to it form an asymmetric unit.
_ANY_DIRECTION = np.array([0.81, 0.047, 0.585])

ViewPrior = Callable[[Array], Array]
"""From (N, 3) viewing directions to their log density relative to even views."""


@lru_cache(maxsize=8)
def hemisphere(step: float) -> Array:
    """(D, 3, 3) poses whose viewing directions lie `step` radians apart on a Fibonacci spiral."""
    index = np.arange(8 * round(2 * np.pi / step**2 / 8)) + 0.5
    angles = np.stack([np.pi * (1 + 5**0.5) * index, np.arccos(index / len(index))], axis=1)
    return Rotation.from_euler("ZY", angles).as_matrix()


class PoseGrid:
    """The templates of one map. The opposite view of each is its mirror image, so a hemisphere is enough."""

    def __init__(
        self,
        projector: Projector,
        precision: Array,
        size: int,
        step: float,
        turn: Array,
        log_prior: ViewPrior,
        group: Group = IDENTITY,
    ) -> None:
        """Match on `disc(size)`, given 1 / noise variance there, at poses `step` radians apart.

        With a `group`, only the views in one asymmetric unit are tried.
        """
        self._basis = basis(size)
        self._points = disc(size).points
        self._whiten = np.sqrt(precision[: len(self._points)])
        views = _distinct_views(step, turn, group)
        self._count = len(views)
        # The kernel takes whole registers, so the last is filled with views that can never win.
        self._views = np.resize(views, (LANES * -(-len(views) // LANES), 3, 3)).astype(_F)
        self._log_prior = log_prior(self._views[:, :, 2]).astype(_F)
        self._log_prior[len(views) :] = -1e30
        templates = self._basis.expand(projector.slices(self._views, size) * self._whiten)
        self._energies = np.sum(templates**2, axis=1) / 2
        blocks = templates.reshape(-1, LANES, templates.shape[1])
        self._templates = np.ascontiguousarray(blocks.swapaxes(1, 2))
        self._spins, self._waves = _spins(step, len(self._basis.spans))

    def draw(
        self,
        values: Array,
        shifts: Array,
        shift_prior: Array,
        scales: Array,
        sharpness: Array,
        quantiles: Array,
        near: int = 0,
    ) -> tuple[Draws, Array]:
        """The best pose of each of K spectra, with weight 0, then draws at (K, C) ascending quantiles.

        Each image tries its (K, T, 2) `shifts`, of log prior (K, T). `scales` multiply its template and
        `sharpness` its log likelihood. Also returns each image's log evidence, against an empty map.
        The `near` shifts after the first are tried only at the views that the first leaves open.
        """
        gains = np.outer((scales * sharpness).astype(_F), self._whiten)
        moved = recentre((values[:, : len(self._points)] * gains)[:, None], self._points, shifts)
        coefficients = self._basis.expand(moved)
        offsets = self._log_prior - (scales**2 * sharpness).astype(_F)[:, None] * self._energies
        tables = self._templates, self._basis.spans, self._waves
        priors = shift_prior.astype(_F)
        picks, evidence = draw_poses(coefficients, *tables, offsets, priors, quantiles, near, True)
        shape = (shifts.shape[1], len(self._templates), *self._spins.shape[:2], LANES)
        shift, block, mirror, spin, view = np.unravel_index(picks, shape)
        view = view + LANES * block
        evidence -= np.log(self._count * 2 * self._spins.shape[1])
        weights = np.zeros(shift.shape, _F)
        # Equal draws are neighbours, and the first of a run takes the weight of all.
        fresh = np.ones(shift.shape, bool)
        fresh[:, 2:] = picks[:, 2:] != picks[:, 1:-1]
        starts = np.flatnonzero(fresh)
        weights.flat[starts] = np.diff(starts, append=fresh.size) / quantiles.shape[1]
        weights[:, 0] = 0
        chosen = np.take_along_axis(shifts, shift[:, :, None], axis=1).astype(_F)
        return Draws(self._views[view] @ self._spins[mirror, spin], chosen, weights), evidence


@lru_cache(maxsize=8)
def _spins(step: float, orders: int) -> tuple[Array, Array]:
    """(2, S, 3, 3) the turns in the plane without and with a mirror, and the kernel's table for them."""
    spins, waves = spin_table(round(_SPIN_FINENESS / 2 * np.pi / step), orders)
    turns = Rotation.from_euler("z", spins[:, None]).as_matrix()
    return np.stack([turns, np.diag([1, -1, -1]) @ turns]).astype(_F), waves


def _distinct_views(step: float, turn: Array, group: Group) -> Array:
    """(D, 3, 3) poses whose views, with their opposites and the group's copies, cover the sphere once."""
    if len(group) == 1:
        return turn @ hemisphere(step)
    # A small unit is mostly edge, where the copies of a coarse grid leave gaps.
    views = turn @ hemisphere(step / min(len(group) ** 0.25, _FINEST_REFINEMENT))
    nearness = np.abs(views[:, :, 2] @ (group @ _ANY_DIRECTION).T)
    return views[(nearness.argmax(axis=1) == 0) | (np.arange(len(views)) == nearness[:, 0].argmax())]
