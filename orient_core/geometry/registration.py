"""Compare estimated rotations with reference ones, up to what common lines cannot see."""

from dataclasses import dataclass

import numpy as np

from orient_core.data import Array, Rotations
from orient_core.errors import InputError
from orient_core.geometry.rotations import angles_between, flip_hand
from orient_core.runtime.arguments import as_rotations

_SAMPLE = 1000
_AGREEING_DEG = 15.0


@dataclass(frozen=True, eq=False)
class Registration:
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


def register(estimate: Rotations, reference: Rotations) -> Registration:
    """Turn, and mirror if need be, estimated poses onto reference poses so that the MSE is least.

    Args:
        estimate: (K, 3, 3) poses in any frame and hand.
        reference: (K, 3, 3) poses of the same images, in the same order.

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
    fits = []
    for mirrored in (False, True):
        poses = flip_hand(estimate) if mirrored else estimate
        left, values, right = np.linalg.svd(np.tensordot(reference, poses, axes=([0, 2], [0, 2])))
        signs = np.array([1.0, 1.0, np.sign(np.linalg.det(left @ right))])
        fits.append((values @ signs, mirrored, (left * signs) @ right, poses))
    _, mirrored, turn, poses = max(fits, key=lambda fit: fit[0])
    moved = turn @ poses
    error = float(np.sum((moved - reference) ** 2) / len(moved))
    return Registration(moved, error, np.degrees(angles_between(moved, reference)), turn, mirrored)


def mse(estimate: Rotations, reference: Rotations) -> float:
    """The paper's mean of ‖R − R̂‖²_F, at the best global rotation and hand.

    Args:
        estimate: (K, 3, 3) poses in any frame and hand.
        reference: (K, 3, 3) poses of the same images, in the same order.

    Returns:
        0 for equal poses, about 0.0006 for errors of one degree, and nearly 6 for unrelated poses.

    Raises:
        InputError: Either is not a finite (K, 3, 3) array, or their lengths differ.
    """
    return register(estimate, reference).mse


def register_agreeing(estimate: Array, truth: Array) -> Registration:
    """The registration of the largest group of poses that agree on one, to move a map by.

    A symmetric particle's poses fall into several such groups. Each gives the right map; their mean does not.
    """
    estimate, truth = estimate[:_SAMPLE], truth[:_SAMPLE]
    overall = register(estimate, truth)
    if np.median(overall.errors_deg) < _AGREEING_DEG:
        return overall
    turns = np.stack([truth @ poses.swapaxes(1, 2) for poses in (estimate, flip_hand(estimate))])
    flat = turns.reshape(2, -1, 9)
    groups = np.concatenate(flat @ flat.swapaxes(1, 2)) > 1 + 2 * np.cos(np.radians(_AGREEING_DEG))
    largest = groups[np.argmax(groups.sum(axis=1))]
    return register(estimate[largest], truth[largest]) if largest.sum() >= 3 else overall
