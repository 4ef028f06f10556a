"""The stationarity measure Θ of the paper's convergence theorem."""

import numpy as np

from orient_core.data import Array
from orient_core.runtime.control import Tick, no_tick
from orient_core.solvers.manifold import curvatures, torques, turn
from orient_core.solvers.pairs import UNSQUARED, Pairs

LAMBDA = 0.5
_ROUNDS = 8


def proximal_point(pairs: Pairs, rotations: Array, tick: Tick = no_tick) -> Array:
    """Inexactly minimise f(Y) + ‖Y − X‖² / 2λ by reweighted steps, where f is Σ_{i<j} r_ij / partners."""
    point = rotations
    for done in range(_ROUNDS):
        sums = pairs.sums(point, UNSQUARED)
        # ‖Y − X‖² also has a third column, which `torques` does not read.
        pull = np.cross(np.einsum("kab,kac->kcb", point, rotations), np.eye(3)).sum(axis=1)
        slope = torques(point, sums.gradient) / pairs.partners + pull / LAMBDA
        point = turn(point, -slope / (curvatures(sums) / pairs.partners + 2 / LAMBDA))
        tick((done + 1) / _ROUNDS)
    return point


def stationarity(pairs: Pairs, rotations: Array, tick: Tick = no_tick) -> float:
    """Θ = ‖prox(X) − X‖ / λ, divided by √K so that runs of any size compare."""
    move = proximal_point(pairs, rotations, tick) - rotations
    return float(np.linalg.norm(move) / LAMBDA / np.sqrt(len(pairs)))
