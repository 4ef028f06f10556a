"""The eigenvector relaxation of least squares: every other method's start."""

from collections.abc import Iterator

import numpy as np

from orient_core.data import Array
from orient_core.geometry.rotations import nearest_rotations
from orient_core.runtime.arguments import as_instance
from orient_core.runtime.control import Tick, no_tick
from orient_core.solvers.interface import Iterate, Problem
from orient_core.solvers.pairs import Pairs

_TOLERANCE = 1e-4
_MAX_PRODUCTS = 80


def eigenvector_start(pairs: Pairs, rng: np.random.Generator, tick: Tick = no_tick) -> Array:
    """Rough poses: maximise tr(RᵀMR) subject to RᵀR = K·I, and round (Singer and Shkolnisky, 2011).

    This is block Lanczos rather than SciPy's solvers: the kernel multiplies three vectors for the price of
    one, the products are only float32, and a pause must not hold ARPACK's lock.

    Args:
        pairs: The common lines of K images.
        rng: The source of the eigensolver's first guess.
        tick: Called with the fraction done.

    Returns:
        (K, 3, 3) poses, in an arbitrary frame and hand.

    Raises:
        InputError: `pairs` is not a `Pairs`, or `rng` is no generator.
    """
    as_instance(pairs, "pairs", Pairs)
    as_instance(rng, "rng", np.random.Generator)
    size = 2 * len(pairs)
    width = min(3 * _MAX_PRODUCTS, size + 2)
    basis, images = np.zeros((width, size)), np.zeros((width, size))
    reduced = np.zeros((width, width))
    block = rng.standard_normal((3, size))
    for used in range(3, width + 1, 3):
        new = slice(used - 3, used)
        for row, vector in enumerate(block, used - 3):
            basis[row] = _orthogonal(vector, basis[:row])
        product = pairs.multiply(basis[new].reshape(3, -1, 2).swapaxes(0, 1))
        block = images[new] = product.swapaxes(0, 1).reshape(3, size)
        reduced[new, :used] = block @ basis[:used].T
        values, vectors = np.linalg.eigh(reduced[:used, :used])
        top = vectors[:, -3:].T @ basis[:used]
        residual = np.linalg.norm(vectors[:, -3:].T @ images[:used] - values[-3:, None] * top)
        if residual <= _TOLERANCE * abs(values[-1]):
            break
        tick(min(1.0, max(0.0, np.log(residual / (abs(values[-1]) + 1e-30)) / np.log(_TOLERANCE))))
    return nearest_rotations(top.reshape(3, -1, 2).swapaxes(0, 1))


def _orthogonal(vector: Array, basis: Array) -> Array:
    """The unit part of a vector outside the basis; zero when the basis already spans it."""
    length = np.linalg.norm(vector)
    for _ in range(2):
        vector = vector - (basis @ vector) @ basis
    left = np.linalg.norm(vector)
    return vector / left if left > 1e-10 * length else np.zeros_like(vector)


def solve(problem: Problem) -> Iterator[Iterate]:
    """The start is already the answer."""
    return iter(())
