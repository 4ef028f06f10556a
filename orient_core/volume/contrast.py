"""Each image's contrast and noise level, from how it compares with its slice of the map."""

from dataclasses import replace

import numpy as np

from orient_core.data import Array
from orient_core.volume.estimate import Estimate
from orient_core.volume.projector import Projector
from orient_core.volume.spectra import Spectra, disc, recentre

# No single image may vanish from the map, or outweigh the others.
_SCALE_RANGE, _WEIGHT_RANGE = (0.2, 5), (0.02, 2)
# Errors of the poses add this much to the spread that noise alone would give the images' fits.
_CHANCE_MARGIN = 1.3


def whitened_products(slices: Array, values: Array, squares: Array, precision: Array) -> Array:
    """(K, 3): slice with slice, slice with image, and the sum of the residual's `squares`."""
    flat, twice = slices.view(np.float32), np.repeat(precision, 2)
    return np.column_stack([flat**2 @ twice, (flat * values.view(np.float32)) @ twice, squares @ precision])


def fit_contrast(products: Array, kept: Array, points: int) -> tuple[Array, Array]:
    """Scales and weights, each drawn towards 1 as far as chance explains their spread."""
    energy, overlap, misfit = products.T + 1e-12
    misfit, ratios = misfit / np.median(misfit[kept]), overlap / energy
    scales = _shrink(
        1 + ratios - np.median(ratios[kept]), kept, float(np.mean((misfit / (2 * energy))[kept]))
    )
    weights = 1 / _shrink(misfit, kept, 1 / points)
    return np.clip(scales, *_SCALE_RANGE).astype(np.float32), np.clip(weights, *_WEIGHT_RANGE).astype(
        np.float32
    )


def measure_contrast(
    projector: Projector, precision: Array, spectra: Spectra, estimate: Estimate
) -> Estimate:
    """The estimate with scales and weights, for posed images that are not in the map."""
    products, _ = _against_slices(projector, precision, spectra, estimate)
    scales, weights = fit_contrast(products, estimate.kept, len(precision))
    return replace(estimate, scales=scales, weights=weights)


def compare_with_slices(
    projector: Projector, precision: Array, spectra: Spectra, estimate: Estimate
) -> tuple[Array, Array]:
    """How strongly each posed image shows its slice, and what the slices leave unexplained in each shell."""
    products, squares = _against_slices(projector, precision, spectra, estimate)
    unexplained = disc(spectra.size).shell_means(squares[estimate.kept].mean(axis=0))
    return products[:, 1] / (products[:, 0] + 1e-12), unexplained


def _against_slices(
    projector: Projector, precision: Array, spectra: Spectra, estimate: Estimate
) -> tuple[Array, Array]:
    plane = disc(spectra.size)
    values = recentre(spectra.values, plane.points, estimate.shifts)
    slices = projector.slices(estimate.rotations)
    squares = np.abs(values - slices) ** 2
    return whitened_products(slices, values, squares, precision * plane.shares), squares


def _shrink(values: Array, kept: Array, chance_variance: float) -> Array:
    """James–Stein shrinkage towards 1."""
    return 1 + (values - 1) * max(
        0.0, 1 - _CHANCE_MARGIN * chance_variance / (float(np.var(values[kept])) + 1e-12)
    )
