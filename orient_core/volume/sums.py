"""What further images add to a map, as sums that are no larger than the map itself.

An image enters as its difference from its own half's map. Dividing those sums by smooth weights is only
roughly a least-squares fit, but the error is a small share of the map's own noise.
"""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from orient_core.data import Array, Stack, Volume
from orient_core.geometry.sphere import fibonacci_sphere
from orient_core.geometry.symmetry import Group
from orient_core.imaging.ctf import transfer
from orient_core.imaging.fsc import shell_numbers, shell_radii
from orient_core.runtime.control import Tick, no_tick
from orient_core.volume.copies import add_copies, average_copies, half_turns
from orient_core.volume.estimate import Estimate
from orient_core.volume.grid import ball, from_grid, spline_falloff
from orient_core.volume.projector import Projector, empty_sums, finish_sums
from orient_core.volume.slices import cut_slices
from orient_core.volume.spectra import Spectra, disc, recentre, reduce_images

_VALUES_AT_ONCE = 400_000
_FEWEST_POINTS = 128
_AXES = fibonacci_sphere(48)[:24]
# Where the CTF is weaker than this an image counts for nothing, and may be divided by anything.
_LEAST_TRANSFER = 1e-4
# Relative to its shell's mean. Cutting the sums to the box leaks a little into directions that no image saw.
_LEAST_WEIGHT = 0.05
# The particle's share of the map's ball: a mask removes the rest of the noise, so the filter need not.
_NOISE_SHARE = 0.5
# This share of a shell's power counts as signal, so that a shell with no agreement yet can gain some.
_LEAST_SIGNAL = 0.01


@dataclass(frozen=True, eq=False)
class Sums:
    """Of each half set, at one copy of each pose."""

    residuals: Array
    """(2, n, n, n) the weighted differences between the images and the half maps, projected back."""
    weights: Array
    """(2, n, n, n // 2 + 1) on the grid of a real FFT."""
    half_maps: tuple[Projector, ...]
    """They keep their transforms for the next batch."""


def disc_transfer(stack: Stack, rows: Array, points: Array) -> Array:
    """(k, P) `transfer` at points of the disc of a map that spans the box."""
    kx, ky = points.astype(np.intp).T
    factors = transfer(stack, rows, (ky, kx))
    return np.ones((len(rows), len(kx)), np.float32) if factors is None else factors


def add_residuals(
    grid: Array,
    stack: Stack,
    rows: Array,
    spectra: Spectra,
    estimate: Estimate,
    projector: Projector | None,
    group: Group,
    tick: Tick,
) -> None:
    """Add what the projector leaves unexplained of the images at `rows`, with each one's CTF undone."""
    plane = disc(spectra.size)
    # One ring of like views touches a small part of the grid, which then stays in the processor's cache.
    order = np.argsort(np.abs(estimate.rotations[:, :, 2] @ _AXES.T).argmax(axis=1), kind="stable")
    own = estimate[order]
    rotations = np.ascontiguousarray(own.rotations, np.float32)
    width = max(_VALUES_AT_ONCE // max(len(rows), 1), _FEWEST_POINTS)
    for start in range(0, len(plane.points), width):
        ring = slice(start, start + width)
        points = plane.points[ring]
        factors = np.maximum(disc_transfer(stack, rows[order], points), _LEAST_TRANSFER) * own.scales[:, None]
        values = recentre(spectra.values[order, ring], points, own.shifts) * (1 / factors)
        if projector is not None:
            values -= cut_slices(projector.grid, rotations, points)
        weights = own.weights[:, None] * plane.shares[ring] * factors**2
        add_copies(grid, group, rotations, points, values, weights)
        tick(min(ring.stop / len(plane.points), 1))


def sum_half(
    half_map: Projector, stack: Stack, rows: Array, estimate: Estimate, group: Group, tick: Tick = no_tick
) -> tuple[Array, Array]:
    """One half's residuals and weights, for the images at `rows`. The estimate's shifts are in boxes."""
    size = len(half_map.volume)
    grid = empty_sums(size)
    if len(rows):
        spectra = reduce_images(stack.images, stack.box, size, rows, unit=(stack.box / size) ** 2)
        add_residuals(grid, stack, rows, spectra, estimate, half_map, half_turns(group), tick)
        finish_sums(grid, None, half_turns(group))
    values = grid[..., :2].view(np.complex64)[..., 0]
    return from_grid(values) / spline_falloff(size), coarse_weights(grid)


def coarse_weights(grid: Array) -> Array:
    """The weights of finished sums, averaged onto the grid of the map's own FFT."""
    size = len(grid) // 2
    fine = grid[..., 2]
    opposite = -np.arange(2 * size)
    left = np.concatenate([fine[opposite[:, None], opposite, 2:3], fine[:, :, 2 : size + 1 : 2]], axis=2)
    right = np.pad(fine[:, :, 2::2], ((0, 0), (0, 0), (0, 1)))
    weights = (left + 2 * fine[:, :, 1::2] + right[:, :, : size // 2 + 1]) / 4
    for _ in range(2):
        between = weights[1::2]
        weights = ((between + 2 * weights[::2] + np.roll(between, 1, axis=0)) / 4).swapaxes(0, 1)
    return np.ascontiguousarray(weights)


def even_weights(size: int, count: float, transfers: Array) -> Array:
    """What `count` images with even views would weigh, given their mean squared transfer in each shell."""
    shells = shell_numbers(size)
    # A slice has 2πk points in a shell where the fine grid has 8 × 4πk².
    weights = count * transfers[np.minimum(shells, len(transfers) - 1)] / (16 * np.maximum(shells, 0.5))
    return np.where(shells < size // 2, weights, 0).astype(np.float32)


def solve_half(
    half_map: Volume, weights: Array, residuals: Array, added: Array, group: Group, tick: Tick = no_tick
) -> tuple[Volume, Array]:
    """A half map and its weights, once they have taken in a half's sums at all of the group's copies."""
    size = len(half_map)
    copies = len(group) // len(half_turns(group))
    if copies > 1:
        residuals = copies * average_copies(residuals, group, tick)
        spread = scipy.fft.fftshift(scipy.fft.irfftn(added, half_map.shape))
        spread = scipy.fft.ifftshift(average_copies(spread, group, tick))
        added = copies * np.maximum(scipy.fft.rfftn(spread).real, 0)
    total = weights + added
    shells = shell_numbers(size)
    least = _LEAST_WEIGHT * _shell_means(total)[shells] + 1e-30
    # A hard edge would leak the strong frequencies into the weak ones.
    spectrum = scipy.fft.rfftn(residuals * ball(size)) / np.maximum(total, least)
    step = scipy.fft.irfftn(spectrum * (shell_radii(size) <= size // 2 - 1), half_map.shape)
    return (half_map + step * ball(size)).astype(np.float32), total


def wiener_spectra(halves: Array, weights: Array) -> Array:
    """(3, n, n, n // 2 + 1) the filtered transforms of two half maps and of their joint one."""
    spectra = scipy.fft.rfftn(halves, axes=(1, 2, 3))
    first, second = spectra / (np.abs(spectra).max() or 1)
    joint = weights[0] + weights[1] + np.float32(1e-30)
    paired = weights[0] * (weights[1] / joint)
    shared = _shell_means(paired * (first * second.conj()).real)
    total = _shell_means(paired * np.abs(first + second) ** 2) / 4
    noise = _shell_means(paired * np.abs(first - second) ** 2)
    signal = np.maximum(shared, _LEAST_SIGNAL * total) / (_shell_means(paired) + 1e-30)
    damping = (_NOISE_SHARE * noise / (signal + 1e-30) + 1e-20).astype(np.float32)[shell_numbers(len(first))]
    weighted = spectra * weights
    return np.array([*(weighted / (weights + damping)), weighted.sum(axis=0) / (joint + damping)])


def _shell_means(values: Array) -> Array:
    shells = shell_numbers(len(values)).ravel()
    return np.bincount(shells, values.ravel()) / np.maximum(np.bincount(shells), 1)
