"""Vector diffusion maps (Singer and Wu, 2012; for class averaging, Zhao and Singer, 2014).

Noise makes many neighbours false. True ones agree on the in-plane angle along every path between them, and
false ones do not; the top eigenvectors of the graph's connection Laplacian measure that agreement.
"""

import numpy as np
import scipy.sparse

from orient_core.data import Array
from orient_core.denoise.neighbours import Neighbours
from orient_core.runtime.control import Tick, no_tick, part
from orient_core.runtime.parallel import map_batches

# On the sphere the eigenvalues come in groups of 3, 5, 7, 9, …; these are the first four groups.
_EIGENVECTORS = 24
_SPARE, _ROUNDS, _POWER = 12, 12, 4
_DIFFUSION_TIME = 2
_PAIRS_PER_BATCH = 1_000_000


def embed(graph: Neighbours, rng: np.random.Generator, tick: Tick = no_tick) -> Array:
    """(2K, m) complex unit rows. For close views, `row_i · conj(row_j)` is near exp(−i · angle_ij)."""
    count, width = graph.members.shape
    rows = np.repeat(np.arange(count), width)
    columns = graph.members.ravel()
    phases = np.exp(-1j * graph.angle.ravel())
    # Mirroring both images of an edge gives another edge, with the opposite angle.
    edges = (np.concatenate([rows, rows + count]), np.concatenate([columns, (columns + count) % (2 * count)]))
    matrix = scipy.sparse.csr_array((np.concatenate([phases, phases.conj()]), edges), shape=(2 * count,) * 2)
    matrix = matrix + matrix.conj().T
    scale = scipy.sparse.diags_array(1 / np.sqrt(abs(matrix).sum(axis=1)))
    matrix = (scale @ matrix @ scale).astype(np.complex64)
    # Subspace iteration on the matrix shifted to be positive; it has a fixed cost and can be interrupted.
    block = rng.standard_normal((2 * count, min(_EIGENVECTORS + _SPARE, 2 * count))).astype(np.complex64)
    for done in range(_ROUNDS):
        for _ in range(_POWER):
            block = matrix @ block + np.float32(0.25) * block
        block = np.linalg.qr(block)[0]
        tick((done + 1) / _ROUNDS)
    values, vectors = np.linalg.eigh(block.conj().T @ (matrix @ block))
    rows = block @ (vectors * np.maximum(values, 0) ** _DIFFUSION_TIME)[:, -_EIGENVECTORS:]
    return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-30)


def diffusion_neighbours(
    graph: Neighbours, wanted: int, rng: np.random.Generator, tick: Tick = no_tick
) -> Neighbours:
    """The nearest images in vector diffusion distance, with the angles that all paths agree on."""
    embedding, count = embed(graph, rng, part(tick, 0, 0.7)), len(graph.members)
    across = embedding.conj().T

    def work(batch: slice) -> tuple[Array, Array]:
        products = embedding[batch] @ across
        rows = np.arange(batch.start, batch.stop)
        products[rows - batch.start, rows] = products[rows - batch.start, rows + count] = 0
        index = np.argpartition(-np.abs(products), wanted - 1, axis=1)[:, :wanted]
        return index, np.take_along_axis(products, index, axis=1)

    found = map_batches(work, count, max(1, _PAIRS_PER_BATCH // count), part(tick, 0.7, 1))
    index, products = (np.vstack(parts) for parts in zip(*found, strict=True))
    return Neighbours(index, -np.angle(products))
