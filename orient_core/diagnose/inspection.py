"""All that can be learnt of a pose file, from its poses, its images and its half maps."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from orient_core.data import Array, DensityMap
from orient_core.diagnose.check import Check, check_poses
from orient_core.diagnose.diagnosis import Diagnosis, diagnose_poses
from orient_core.diagnose.directional import Directional, compare_halves, share_their_noise
from orient_core.diagnose.rebalance import drop_order, rows_left
from orient_core.geometry.resampling import resize
from orient_core.geometry.symmetry import symmetry_or_auto
from orient_core.io import Poses
from orient_core.runtime.arguments import as_instance
from orient_core.runtime.control import Tick, no_tick
from orient_core.runtime.display import Displayed

SPLITS = {"class": "rlnClassNumber", "optics-group": "rlnOpticsGroup", "half-set": "rlnRandomSubset"}

# A smaller class is too thin to be checked by itself.
_SMALLEST_CLASS = 100
_SHOWN_SIZE = 64
_SHARED_NOISE = (
    "The two maps share their noise, as a half map and the full map do, so their resolution and cFAR are "
    "too good: give the two unfiltered half maps of one job."
)


@dataclass(frozen=True, eq=False, repr=False)
class Inspection(Displayed):
    """What `inspect_poses` found out about a pose file."""

    poses: Poses
    rows: Array
    """Those that were judged."""
    diagnosis: Diagnosis
    check: Check | None = None
    directional: Directional | None = None
    notes: tuple[str, ...] = ()
    density: DensityMap | None = None
    """The mean of the half maps that were given, made small."""

    @property
    def symmetry(self) -> str:
        return self.diagnosis.coverage.symmetry

    def _facts(self) -> dict[str, object]:
        return {"file": self.poses.path.name} | self.diagnosis._facts()

    def judge(self, rows: Array) -> Diagnosis:
        """Other rows of the file, by their views alone."""
        return _diagnose(self.poses, self.poses.rotations[rows], self.symmetry)

    def rebalanced(self, percent: float) -> Array:
        """The rows left once this share is dropped from the commonest views, the worst fits first."""
        return self.rows[rows_left(self._drop_order, percent)]

    @cached_property
    def _drop_order(self) -> Array:
        badness = self.check.badness(len(self.poses))[self.rows] if self.check else None
        return drop_order(self.poses.rotations[self.rows, :, 2], self.poses.group(self.symmetry), badness)

    def checked(self, tick: Tick = no_tick) -> "Inspection":
        """With the poses tested against their images. Half maps that were given are kept."""
        rows, notes = self.rows, self.notes
        classes = split_rows(self.poses.labels.get(SPLITS["class"]), rows)
        if len(classes) > 1 and len(largest := max(classes.values(), key=len)) >= _SMALLEST_CLASS:
            rows, notes = (
                largest,
                (*notes, "Only the largest class was checked, as each has a map of its own."),
            )
        check = check_poses(self.poses, self.symmetry, rows, tick)
        trust, pile = check.trust, check.pile if self.diagnosis.coverage.verdict == "clustered" else None
        diagnosis = replace(
            self.diagnosis, trust=trust.verdict, reason=trust.reason, trust_scores=trust.scores, pile=pile
        )
        found = replace(self, diagnosis=diagnosis, check=check, notes=notes)
        if self.directional or not check.reconstruction.halves or trust.verdict == "failed":
            return found
        own = compare_halves(*check.reconstruction.halves)
        return found.with_directional(replace(own, axes=own.axes @ self.poses.axes_turn(self.symmetry).T))

    def with_directional(self, directional: Directional) -> "Inspection":
        directions = self.poses.rotations[self.rows, :, 2]
        diagnosis = self.diagnosis.with_views(directions, self.poses.group(self.symmetry), directional)
        return replace(self, diagnosis=diagnosis, directional=directional)


def inspect_poses(
    poses: Poses,
    symmetry: str = "C1",
    *,
    check: bool = False,
    halves: Sequence[DensityMap] = (),
    tick: Tick = no_tick,
) -> Inspection:
    """Say whether a file's views harm the map, why they lie as they do, and what would help.

    Args:
        poses: As `read_poses` gives them.
        symmetry: The point group that they were refined with, or `auto` to guess it from them.
        check: Also test the poses against the images that the file names.
        halves: Two half maps and perhaps a mask, for the resolution in each direction.
        tick: Called with the fraction done of a check.

    Returns:
        The `diagnosis`, with the means to rebalance the views and to judge any subset.

    Raises:
        InputError: The symmetry is unknown, the images cannot be read, or the half maps do not match.
    """
    poses = as_instance(poses, "poses", Poses).refined_with(symmetry)
    rows = poses.counted_rows()
    note = f"{len(poses) - len(rows):,} images in class 0 are junk, and were left out."
    rotations = poses.rotations if len(rows) == len(poses) else poses.rotations[rows]
    diagnosis = _diagnose(poses, rotations, symmetry_or_auto(symmetry))
    found = Inspection(poses, rows, diagnosis, notes=(*poses.notes, *[note] * (len(rows) < len(poses))))
    if halves:
        found = found.with_directional(compare_halves(*halves))
        one, other = (resize(half.data, _SHOWN_SIZE) for half in halves[:2])
        found = replace(found, density=DensityMap((one + other) / 2))
    if halves and share_their_noise(halves[0], halves[1]):
        warnings = (*found.diagnosis.warnings, _SHARED_NOISE)
        found = replace(found, diagnosis=replace(found.diagnosis, warnings=warnings))
    return found.checked(tick) if check else found


def _diagnose(poses: Poses, rotations: Array, symmetry: str) -> Diagnosis:
    found = diagnose_poses(rotations, symmetry, poses.group)
    if not poses.is_tomography:
        return found
    return replace(found, tomography=True).with_views(
        rotations[:, :, 2], poses.group(found.coverage.symmetry)
    )


def split_rows(labels: Array | None, rows: Array) -> dict[int, Array]:
    """The rows that have each of a file's (K,) labels; none without labels."""
    if labels is None:
        return {}
    order = rows[np.argsort(labels[rows], kind="stable")]
    values, starts = np.unique(labels[order], return_index=True)
    return dict(zip(values.tolist(), np.split(order, starts[1:]), strict=True))
