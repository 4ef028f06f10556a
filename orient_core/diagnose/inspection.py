"""All that can be learnt of a pose file, from its poses, its images and its half maps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from orient_core.data import Array, DensityMap
from orient_core.diagnose.axes import Axes, fitting_axes
from orient_core.diagnose.diagnosis import Diagnosis, choose_group, diagnose_survey
from orient_core.diagnose.directional import Directional, compare_halves, share_their_noise
from orient_core.diagnose.rebalance import drop_order, rows_left
from orient_core.diagnose.survey import Survey
from orient_core.geometry.resampling import resize
from orient_core.io import Poses
from orient_core.runtime.arguments import as_instance
from orient_core.runtime.control import Tick, no_tick
from orient_core.runtime.display import Displayed
from orient_core.settings import SPECS
from orient_core.terms import SPLITS

if TYPE_CHECKING:
    from orient_core.diagnose.check import Check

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
    survey: Survey
    diagnosis: Diagnosis
    check: Check | None = None
    directional: Directional | None = None
    notes: tuple[str, ...] = ()
    density: DensityMap | None = None
    """The map that was given, or else the mean of the half maps, made small."""

    @property
    def rows(self) -> Array:
        """Those that were judged."""
        return self.survey.rows

    @property
    def symmetry(self) -> str:
        return self.diagnosis.coverage.symmetry

    def _facts(self) -> dict[str, object]:
        return {"file": self.poses.path.name} | self.diagnosis._facts()

    def judge(self, rows: Array) -> Diagnosis:
        """Other rows of the file, by their views alone."""
        return diagnose_survey(self.survey.among(rows), tomography=self.poses.is_tomography)

    def rebalanced(self, percent: float) -> Array:
        """The rows left once this share is dropped from the commonest views, the worst fits first."""
        return self.rows[rows_left(self._drop_order, percent)]

    @cached_property
    def _drop_order(self) -> Array:
        badness = self.check.badness(len(self.poses))[self.rows] if self.check else None
        return drop_order(self.poses.rotations[self.rows, :, 2], self.poses.group(self.symmetry), badness)

    def checked(self, tick: Tick = no_tick) -> Inspection:
        """With the poses tested against their images. Half maps that were given are kept."""
        from orient_core.diagnose.check import check_poses

        rows, notes = self.rows, self.notes
        classes = split_rows(self.poses.labels.get(SPLITS["class"]), rows)
        if len(classes) > 1 and len(largest := max(classes.values(), key=len)) >= _SMALLEST_CLASS:
            rows, notes = (
                largest,
                (*notes, "Only the largest class was checked, as each has a map of its own."),
            )
        check = check_poses(self.poses, self.symmetry, rows, tick)
        trust = check.trust
        pile = check.pile if self.diagnosis.coverage.verdict == "clustered" else None
        diagnosis = replace(
            self.diagnosis, trust=trust.verdict, reason=trust.reason, trust_scores=trust.scores, pile=pile
        ).with_survey(self.survey)
        notes = tuple(dict.fromkeys((*notes, *check.stack.notes)))
        found = replace(self, diagnosis=diagnosis, check=check, notes=notes)
        if self.directional or not check.reconstruction.halves or trust.verdict == "failed":
            return found
        own = compare_halves(*check.reconstruction.halves)
        return found.with_directional(replace(own, axes=own.axes @ self.poses.axes_turn(self.symmetry).T))

    def with_directional(self, directional: Directional) -> Inspection:
        diagnosis = self.diagnosis.with_survey(self.survey, directional)
        return replace(self, diagnosis=diagnosis, directional=directional)


def inspect_poses(
    poses: Poses,
    symmetry: str = "auto",
    *,
    check: bool = False,
    halves: Sequence[DensityMap] = (),
    density: DensityMap | None = None,
    stage_tilt: float | None = None,
    tick: Tick = no_tick,
) -> Inspection:
    """Say whether a file's views harm the map, why they lie as they do, and what would help.

    Args:
        poses: As `read_poses` gives them.
        symmetry: The point group of their refinement, or `auto` for the one of which they fill a wedge.
        check: Also test the poses against the images that the file names.
        halves: Two half maps and perhaps a mask, for the resolution in each direction.
        density: Their map. The symmetry is tested against it, or else against the half maps.
        stage_tilt: The degrees at which the images were taken. By default the table or the poses tell.
        tick: Called with the fraction done of a check.

    Returns:
        The `diagnosis`, with the means to rebalance the views and to judge any subset.

    Raises:
        InputError: The symmetry is unknown, the images cannot be read, or the half maps do not match.
    """
    poses = as_instance(poses, "poses", Poses).refined_with(symmetry)
    stage_tilt = SPECS["stage_tilt"].parse("stage_tilt", stage_tilt)
    rows = poses.counted_rows()
    notes = list(poses.notes)
    if len(rows) < len(poses):
        notes.append(f"{len(poses) - len(rows):,} images in class 0 are junk, and were left out.")
    directional = compare_halves(*halves) if halves else None
    warnings = [_SHARED_NOISE] if halves and share_their_noise(halves[0], halves[1]) else []
    maps = [density] if density else halves[:2]
    shown = DensityMap(np.mean([resize(each.data, _SHOWN_SIZE) for each in maps], axis=0)) if maps else None

    name, wedge = choose_group(poses.rotations[:, :, 2][rows], symmetry, poses.group)
    if shown and name != "C1":
        stated = Axes(name, poses.group)
        fitting = fitting_axes(shown.data, stated)
        if fitting is None:
            warnings.append(
                f"The map does not have the symmetry {name}: check the group, and that the map is theirs."
            )
        elif fitting != stated:
            notes.append(f"The map has the symmetry {name} on another program's axes, so those were used.")
            name = fitting.symmetry
            wedge = None
            poses = replace(poses, axes=fitting.groups)
    survey = Survey(poses.rotations, rows, name, poses.group(name), poses.particles, stage_tilt)
    diagnosis = diagnose_survey(survey, wedge, tomography=poses.is_tomography)
    diagnosis = replace(diagnosis, warnings=(*diagnosis.warnings, *warnings))
    found = Inspection(poses, survey, diagnosis, notes=tuple(notes), density=shown)
    found = found.with_directional(directional) if directional else found
    return found.checked(tick) if check else found


def split_rows(labels: Array | None, rows: Array) -> dict[int, Array]:
    """The rows that have each of a file's (K,) labels; none without labels."""
    if labels is None:
        return {}
    order = rows[np.argsort(labels[rows], kind="stable")]
    values, starts = np.unique(labels[order], return_index=True)
    return dict(zip(values.tolist(), np.split(order, starts[1:]), strict=True))
