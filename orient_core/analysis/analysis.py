"""A data set, its particles and their model, from a run, a saved run or another program's poses alike."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from orient_core.analysis.result import Result
from orient_core.data import Array, Images, Rotations
from orient_core.diagnose import Diagnosis, Inspection, compare_halves, diagnose_poses
from orient_core.diagnose.directional import Directional
from orient_core.diagnose.inspection import SPLITS
from orient_core.diagnose.rebalance import drop_order, rows_left
from orient_core.errors import InputError
from orient_core.geometry.registration import Registration
from orient_core.geometry.symmetry import Group, point_group
from orient_core.imaging.fourier import shrink
from orient_core.io import Poses
from orient_core.io.metadata import Metadata
from orient_core.lines.residuals import pair_residuals
from orient_core.model import Model
from orient_core.particles import DataSet, Particles
from orient_core.runtime.display import Displayed
from orient_core.runtime.streams import stream

_PARTNERS = 200


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Analysis(Displayed):
    """Rows count in `particles`. What is slow to measure is kept once it is known."""

    data: DataSet
    particles: Particles
    model: Model
    result: Result | None = None
    """The run that found the poses, with its settings, trace and verdict."""
    inspection: Inspection | None = None
    """Or what is known of the pose file that gave them."""
    part: Array | None = None
    """The rows that the user has narrowed it to."""
    cut: int | None = None
    """How many of the best fitting particles the user keeps, in place of those that refinement kept."""

    @classmethod
    def of_run(cls, result: Result, **more: Any) -> Self:
        if result.table is None or result.rotations is None:
            raise InputError("This run has no poses yet: let it reach the solver.")
        more = {"cut": result.settings.cut} | more
        return cls(data=result.data, particles=result.table, model=result.model, result=result, **more)

    @classmethod
    def of_poses(cls, found: Inspection, **more: Any) -> Self:
        poses = found.poses
        particles = Particles(poses.ids, rotations=poses.rotations)
        data = DataSet.of([(poses.path, poses.rows_in_file)])
        return cls(data=data, particles=particles, model=Model(), inspection=found, **more)

    def __len__(self) -> int:
        return len(self.particles)

    @property
    def poses(self) -> Poses | None:
        return self.inspection.poses if self.inspection else None

    @property
    def rotations(self) -> Rotations:
        """As exported: in the frame of the run's own map, or of the file."""
        assert self.particles.rotations is not None
        return self.particles.rotations

    def metadata(self, rows: Array) -> Metadata:
        """These particles' rows of the input. A pose file's are converted only when they are needed."""
        if self.poses:
            return self.poses.particles(rows)
        assert self.particles.metadata is not None
        return self.particles.metadata.take(rows)

    def images(self, rows: Array, box: int) -> Images:
        """At most `box` pixels wide. Raises `InputError` if they are not at hand."""
        if self.result and self.result.stack:
            return shrink(self.result.stack.images[rows], box)
        return self.data.read(self.metadata(rows), box)

    @cached_property
    def kept(self) -> Array:
        """(K,) true for the particles that are no junk."""
        sorting = self.particles.sorting
        if sorting and self.cut is not None:
            return np.isin(np.arange(len(self)), sorting.ranking()[: self.cut])
        if self.inspection:
            return np.isin(np.arange(len(self)), self.inspection.rows)
        return sorting.classes > 0 if sorting else np.ones(len(self), bool)

    @cached_property
    def rows(self) -> Array:
        """All that count, in any class. If nothing was kept, all count."""
        if self.part is not None:
            return self.part
        return np.flatnonzero(self.kept) if self.kept.any() else np.arange(len(self))

    @cached_property
    def judged(self) -> Array:
        """The rows that the diagnosis is of: the part, or else the largest class."""
        nearest = self.particles.nearest
        if nearest is None or self.part is not None or not (nearest[self.rows] == 1).any():
            return self.rows
        return self.rows[nearest[self.rows] == 1]

    @cached_property
    def labels(self) -> dict[str, Array]:
        """(K,) what the particles can be split by, under the names of `SPLITS`."""
        sorting = self.particles.sorting
        found = self.poses.labels if self.poses else sorting.columns() if sorting else {}
        return {
            name: found[key] for name, key in SPLITS.items() if key in found and np.ptp(found[key][self.rows])
        }

    @cached_property
    def diagnosis(self) -> Diagnosis:
        """That of a part has its own views, and the verdict on all of the poses."""
        if self.part is None:
            return self._whole
        own = self.judge(self.part)
        of_all: dict[str, Any] = dict.fromkeys(
            ("pile", "cfar", "even_cfar", "resolution_ratio", "resolution_range")
        )
        return replace(self._whole, coverage=own.coverage, impact=own.impact, **of_all)

    @cached_property
    def _whole(self) -> Diagnosis:
        if self.inspection:
            return self.inspection.diagnosis
        assert self.result is not None
        found = self.result.diagnosis
        if found is None:
            # A run that was stopped has poses but no verdict on them.
            return diagnose_poses(self.rotations, self.result.symmetry)
        if self.result.created is None:
            return found
        # The release that saved it may have measured less, and the sentences must agree with the plots.
        directions = self.rotations[replace(self, part=None).judged, :, 2]
        return found.with_views(directions, point_group(found.coverage.symmetry), self.half_maps)

    @property
    def group(self) -> Group:
        """The one that the diagnosis counts the views with, in the frame of `rotations`."""
        symmetry = self._whole.coverage.symmetry
        return self.poses.group(symmetry) if self.poses else point_group(symmetry)

    @cached_property
    def half_maps(self) -> Directional | None:
        """How well they agree in each direction, in the frame of `rotations`."""
        if self.result is None:
            return self.inspection.directional if self.inspection else None
        found = self.result.reconstruction
        failed = self.result.diagnosis is not None and self.result.diagnosis.trust == "failed"
        return compare_halves(*found.halves) if found and found.halves and not failed else None

    def judge(self, rows: Array) -> Diagnosis:
        """Some of the particles, by their views alone."""
        if self.inspection:
            return self.inspection.judge(rows)
        return diagnose_poses(self.rotations[rows], self._whole.coverage.symmetry)

    def rebalanced(self, percent: float) -> Array:
        """The rows left once this share is dropped from the commonest views, the worst fits first."""
        rows = self.judged
        if self.inspection:
            return (self.inspection if self.part is None else replace(self.inspection, rows=rows)).rebalanced(
                percent
            )
        fit = self.particles.fit
        badness = None if fit is None else np.argsort(np.argsort(-fit[rows])) / len(rows)
        return rows[rows_left(drop_order(self.rotations[rows, :, 2], self.group, badness), percent)]

    @cached_property
    def registration(self) -> Registration | None:
        return self.result.registration() if self.result else None

    @cached_property
    def line_angles(self) -> Array:
        """(K, m) degrees between the two sides of each image's lines with m others; NaN where it has none."""
        assert self.result is not None and self.result.lines is not None
        lines = self.result.lines
        sample = self.particles.sample
        poses = (self.rotations if sample is None else self.rotations[sample]).astype(np.float32)
        partners = stream(0, "partners").permutation(len(lines))[:_PARTNERS]
        mine = lines[:, partners]
        theirs = lines[partners].T
        chords = pair_residuals(mine, theirs, poses[:, None], poses[partners], self.result.settings.n_theta)
        return np.where(mine >= 0, np.degrees(2 * np.arcsin(np.minimum(chords / 2, 1))), np.nan)

    @cached_property
    def residuals(self) -> Array | None:
        """(K,) the mean of those, if all particles have or had lines."""
        if self.result is None or self.result.lines is None or self.particles.sample is not None:
            return self.particles.residuals
        angles = self.line_angles
        return np.nansum(angles, axis=1) / np.maximum(np.isfinite(angles).sum(axis=1), 1)
