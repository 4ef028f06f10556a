"""Compare estimated rotations with reference ones, up to what common lines cannot see."""

from dataclasses import dataclass

import numpy as np

from orient_core.data import Array, Rotations
from orient_core.errors import InputError
from orient_core.geometry.rotations import angles_between, flip_hand
from orient_core.geometry.symmetry import IDENTITY, Group, nearest_copies
from orient_core.runtime.arrays import as_rotations
from orient_core.runtime.display import Displayed

# Each of so many poses proposes a turn, and the voters judge it. Even if only a fifth agree, one trial does.
_TRIALS, _VOTERS = 40, 300
_AGREEING_DEG = 15.0


@dataclass(frozen=True, eq=False, repr=False)
class Registration(Displayed):
    rotations: Array
    """(K, 3, 3) the estimate in the reference's frame and hand."""
    mse: float
    """The mean of ‖R − R̂‖²_F."""
    errors_deg: Array
    """(K,) the angle by which each image is off."""
    turn: Array
    """The global rotation, applied after any flip."""
    mirrored: bool

    def apply(self, rotations: Array) -> Array:
        """Move other rotations from the estimate's frame into the reference's."""
        return self.turn @ (flip_hand(rotations) if self.mirrored else rotations)


def register(estimate: Rotations, reference: Rotations, group: Group | None = None) -> Registration:
    """Rotate estimated poses onto reference poses, in the better hand, so that the MSE is least.

    Args:
        estimate: (K, 3, 3) poses in any frame and hand.
        reference: (K, 3, 3) poses of the same images, in the same order.
        group: (order, 3, 3) the particle's symmetry in the reference's frame. Any copy of a pose is right.

    Returns:
        The moved poses, with the MSE and the error of each image.

    Raises:
        InputError: Either is not a finite (K, 3, 3) array, or their lengths differ.
    """
    estimate, reference = as_rotations(estimate, "estimate"), as_rotations(reference, "reference")
    if len(estimate) != len(reference):
        raise InputError(
            f"estimate has {len(estimate):,} poses but reference has {len(reference):,}: "
            "give one of each for every image."
        )
    if group is not None and len(as_rotations(group, "group")) > 1:
        return register_consensus(estimate, reference, np.asarray(group), 180.0)
    fits = []
    for mirrored in (False, True):
        poses = flip_hand(estimate) if mirrored else estimate
        fits.append((*_best_turn(poses, reference), mirrored, poses))
    _, turn, mirrored, poses = max(fits, key=lambda fit: fit[0])
    return _registration(turn @ poses, reference, turn, mirrored)


def register_consensus(
    estimate: Rotations, reference: Rotations, group: Group = IDENTITY, within_deg: float = _AGREEING_DEG
) -> Registration:
    """Fit the turn and hand that most poses agree on, to those that it brings within `within_deg`.

    `group` is in the reference's frame, and each pose is compared by its nearest copy.
    """
    step = -(-len(estimate) // _VOTERS)
    hands = estimate, flip_hand(estimate)
    turns = np.stack([reference[::step] @ poses[::step].swapaxes(1, 2) for poses in hands])
    copies = (group @ turns[:, :_TRIALS, None]).reshape(2, -1, 9)
    traces = (copies @ turns.reshape(2, -1, 9).swapaxes(1, 2)).reshape(2, -1, len(group), turns.shape[1])
    votes = np.exp((traces.max(axis=2) - 3) / np.radians(_AGREEING_DEG) ** 2).sum(axis=-1)
    hand, trial = np.unravel_index(votes.argmax(), votes.shape)
    poses, turn = hands[hand], turns[hand, trial]
    for limit in (2 * _AGREEING_DEG, *[within_deg] * 3):
        targets = nearest_copies(reference, turn @ poses, group)
        near = angles_between(turn @ poses, targets) <= np.radians(limit)
        turn = _best_turn(poses[near], targets[near])[1] if near.any() else turn
    return _registration(nearest_copies(turn @ poses, reference, group), reference, turn, bool(hand))


def _best_turn(poses: Rotations, reference: Rotations) -> tuple[float, Array]:
    """The rotation T with the largest Σ tr(referenceᵀ T poses), after that sum."""
    left, values, right = np.linalg.svd(np.tensordot(reference, poses, axes=([0, 2], [0, 2])))
    signs = np.array([1.0, 1.0, np.sign(np.linalg.det(left @ right))])
    return float(values @ signs), (left * signs) @ right


def _registration(moved: Rotations, reference: Rotations, turn: Array, mirrored: bool) -> Registration:
    error = float(np.sum((moved - reference) ** 2) / len(moved))
    return Registration(moved, error, np.degrees(angles_between(moved, reference)), turn, mirrored)


def mse(estimate: Rotations, reference: Rotations, group: Group | None = None) -> float:
    """The paper's mean of ‖R − R̂‖²_F, at the best global rotation and hand.

    Args:
        estimate: (K, 3, 3) poses in any frame and hand.
        reference: (K, 3, 3) poses of the same images, in the same order.
        group: (order, 3, 3) the particle's symmetry in the reference's frame. Any copy of a pose is right.

    Returns:
        0 for equal poses, about 0.0006 for errors of one degree, and nearly 6 for unrelated poses.

    Raises:
        InputError: Either is not a finite (K, 3, 3) array, or their lengths differ.
    """
    return register(estimate, reference, group).mse


def register_agreeing(estimate: Rotations, truth: Rotations) -> Registration:
    """The registration to move a map by.

    Without their group, a symmetric particle's poses fall into several sets that each agree on a turn. Each
    turn gives the right map, and their mean does not.
    """
    overall = register(estimate, truth)
    if np.median(overall.errors_deg) < _AGREEING_DEG:
        return overall
    found = register_consensus(estimate, truth)
    return found if np.sum(found.errors_deg < _AGREEING_DEG) >= 3 else overall
