"""Two pose files of the same particles: who moved, and where."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from orient_core.data import Array
from orient_core.errors import InputError
from orient_core.geometry.registration import register_consensus
from orient_core.io import Poses
from orient_core.io.names import match_uids
from orient_core.io.opening import label
from orient_core.io.pairing import has_identity, pair_particles
from orient_core.limits import MIN_K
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


def compare_poses(
    first: Poses, second: Poses, symmetry: str = "C1", *, rows: Array | None = None
) -> Comparison:
    """Match two files' particles by their identity, and turn the second's poses onto the first's.

    Args:
        first: As `read_poses` gives them.
        second: Poses of some of the same particles. They are matched by uid, by micrograph and coordinates,
            or by image name. If a file has none of those, rows are matched by their order.
        symmetry: The particle's point group, on the first file's axes.
        rows: The rows of the first file to compare; all by default.

    Returns:
        Each shared particle's two views, and the angle between its poses.

    Raises:
        InputError: The files share hardly any particle, or their rows cannot be paired for sure.
    """
    partners = _partners(first, second)
    shared = np.flatnonzero(partners >= 0) if rows is None else rows[partners[rows] >= 0]
    if len(shared) < MIN_K:
        raise InputError(
            f"{label(first.path)} and {label(second.path)} share {len(shared)} images: "
            "give two files that name the same particles. After a new extraction, both need their "
            "micrographs and coordinates."
        )
    rows = shared[:: -(-len(shared) // _MOST_COMPARED)]
    fit = register_consensus(second.rotations[partners[rows]], first.rotations[rows], first.group(symmetry))
    views = first.rotations[rows, :, 2], fit.rotations[:, :, 2]
    return Comparison(rows, *views, fit.errors_deg, fit.mirrored, len(shared))


def _partners(first: Poses, second: Poses) -> Array:
    """For each row of the first, the same particle's in the second; −1 where it has none."""
    mine = first.uids()
    theirs = second.uids()
    # This spares turning a million of cryoSPARC's records into text.
    if mine is not None and theirs is not None and np.array_equal(mine, theirs):
        return np.arange(len(first))
    partners = pair_particles(*(each.particles(np.arange(len(each))) for each in (first, second)))
    if partners is not None:
        return partners
    # A bare list of poses has no identity but its order. A program's table may have lost any of its rows.
    if first.rows_in_file != second.rows_in_file or all(
        has_identity(each.particles(np.arange(1))) for each in (first, second)
    ):
        raise InputError(
            f"{label(first.path)} and {label(second.path)} do not name their particles in the same way: "
            "give two files with uids, image names or coordinates."
        )
    return match_uids(first.ids, second.ids)
