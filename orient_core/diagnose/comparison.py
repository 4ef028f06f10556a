"""Two pose files of the same particles: who moved, and where."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from orient_core.data import MIN_K, Array
from orient_core.errors import InputError
from orient_core.geometry.registration import register_consensus
from orient_core.io import Poses
from orient_core.io.names import match_names, match_uids
from orient_core.io.opening import label
from orient_core.runtime.display import Displayed

MOVED_DEG = 15.0

_MOST_COMPARED = 100_000


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Displayed):
    rows: Array
    """Of the first file, for the particles that both hold: a sample, if they are very many."""
    before: Array
    """(m, 3) their views in the first file."""
    after: Array
    """(m, 3) those in the second, in the first one's frame and hand."""
    angles_deg: Array
    mirrored: bool
    shared: int

    @property
    def moved(self) -> Array:
        return self.angles_deg > MOVED_DEG

    @property
    def sentence(self) -> str:
        hand = " The two maps have opposite hands." * self.mirrored
        return (
            f"Of {self.shared:,} shared particles, {self.moved.mean():.0%} moved by more than "
            f"{MOVED_DEG:.0f}°. The median change is {np.median(self.angles_deg):.1f}°.{hand}"
        )

    def summary(self) -> dict[str, Any]:
        figures = {"moved": float(self.moved.mean()), "median_deg": float(np.median(self.angles_deg))}
        return {"shared": self.shared, "mirrored": self.mirrored} | figures


def compare_poses(first: Poses, second: Poses, symmetry: str = "C1") -> Comparison:
    """Match two files' particles by uid or image name, and turn the second's poses onto the first's.

    Args:
        first: As `read_poses` gives them.
        second: Poses of some of the same particles. Without either, rows are matched by their order.
        symmetry: The particle's point group, on the first file's axes.

    Returns:
        Each shared particle's two views, and the angle between its poses.

    Raises:
        InputError: The files share hardly any particle.
    """
    partners = _partners(first, second)
    shared = np.flatnonzero(partners >= 0)
    if len(shared) < MIN_K:
        raise InputError(
            f"{label(first.path)} and {label(second.path)} share {len(shared)} images: "
            "give two files that name the same particles."
        )
    rows = shared[:: -(-len(shared) // _MOST_COMPARED)]
    fit = register_consensus(second.rotations[partners[rows]], first.rotations[rows], first.group(symmetry))
    views = first.rotations[rows, :, 2], fit.rotations[:, :, 2]
    return Comparison(rows, *views, fit.errors_deg, fit.mirrored, len(shared))


def _partners(first: Poses, second: Poses) -> Array:
    """For each row of the first, the same particle's in the second; −1 where it has none."""
    mine, theirs = first.uids(), second.uids()
    by_uid = None if mine is None or theirs is None else match_uids(mine, theirs)
    if by_uid is not None and np.sum(by_uid >= 0) >= MIN_K:
        return by_uid
    # A second import gives the same images new uids.
    names = first.image_names(), second.image_names()
    if names[0] and names[1]:
        return match_names(names[0], names[1])
    in_order = by_uid is None and len(first) == len(second)
    return np.arange(len(first)) if in_order else np.full(len(first), -1)
