"""The positive eigenpairs of a symmetric matrix that changes a little between calls."""

import numpy as np
import scipy.linalg

from orient_core.data import Array
from orient_core.runtime.control import Tick, no_tick
from orient_core.runtime.parallel import map_batches

_SPARE = 8
_DEPTH = 3
_ROWS = 512
_LARGEST_DIRECT = 1200


def positive_part(
    matrix: Array, guess: Array, rng: np.random.Generator, tick: Tick = no_tick
) -> tuple[Array, Array]:
    """The positive eigenvalues, descending, and their vectors followed by a few spare ones.

    Pass the vectors back as the next `guess`. A short block Krylov space on them costs O(n² · rank) rather
    than O(n³), its error vanishes as the matrix settles, and the spare vectors let the rank grow.
    """
    size = len(matrix)
    if size <= _LARGEST_DIRECT and size < 2 * _DEPTH * (guess.shape[1] + _SPARE):
        values, vectors = scipy.linalg.eigh(matrix, driver="evd", check_finite=False)
    else:
        fresh = rng.standard_normal((size, 2), np.float32)
        block = np.hstack([guess[:, : size // (2 * _DEPTH)], fresh])
        basis, image = np.empty((2, size, 0), np.float32)
        for _ in range(_DEPTH):
            for _ in range(2):
                block = _orthonormal(block - basis @ (basis.T @ block))
            basis = np.hstack([basis, block])
            block = _multiply(matrix, block, tick)
            image = np.hstack([image, block])
        values, small = np.linalg.eigh(basis.T @ image)
        vectors = basis @ small
    rank = int(np.count_nonzero(values > 0))
    return values[::-1][:rank], np.ascontiguousarray(vectors[:, ::-1][:, : rank + _SPARE])


def _orthonormal(block: Array) -> Array:
    return scipy.linalg.qr(block, mode="economic", overwrite_a=True, check_finite=False)[0]


def _multiply(matrix: Array, block: Array, tick: Tick) -> Array:
    return np.vstack(map_batches(lambda rows: matrix[rows] @ block, len(matrix), _ROWS, tick))
