"""A data set, its particles and their model, from a run, a saved run or another program's poses alike."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path, PureWindowsPath
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from orient_core.data import Array, Images, Rotations
from orient_core.diagnose import Diagnosis, Inspection, compare_halves
from orient_core.diagnose.diagnosis import diagnose_survey
from orient_core.diagnose.directional import Directional
from orient_core.diagnose.inspection import split_rows
from orient_core.diagnose.rebalance import drop_order, rows_left
from orient_core.diagnose.survey import Survey
from orient_core.errors import InputError
from orient_core.geometry.registration import Registration
from orient_core.geometry.symmetry import Group, point_group
from orient_core.io import Poses
from orient_core.io.metadata import Metadata
from orient_core.lines.blocks import one_deal
from orient_core.lines.residuals import pair_residuals
from orient_core.particles import DataSet, Particles
from orient_core.runtime.display import Displayed
from orient_core.runtime.streams import stream
from orient_core.terms import SPLITS

if TYPE_CHECKING:
    from orient_core.analysis.result import Result
    from orient_core.model import Model

_PARTNERS = 200
# More micrographs than this are pooled into a few runs, in the order of their names and so of time.
_MOST_PARTS = 200
_POOLS = 12


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Analysis(Displayed):
    """Rows count in `particles`. What is slow to measure is kept once it is known."""

    data: DataSet
    particles: Particles
    result: Result | None = None
    """The run that found the poses, with its settings, trace and verdict."""
    inspection: Inspection | None = None
    """Or what is known of the pose file that gave them."""
    part: Array | None = None
    """The rows that the user has narrowed it to."""
    cut: int | None = None
    """How many of the best fitting particles the user keeps, in place of those that refinement kept."""
    symmetry: str | None = None
    """This and the next two are the user's word on a run, in place of its own."""
    stage_tilt: float | None = None
    given_halves: Directional | None = None
    whole: Analysis | None = None
    """What a part was narrowed from, so that nothing is measured twice."""

    @classmethod
    def of_run(cls, result: Result, **more: Any) -> Self:
        if result.table is None or result.rotations is None:
            raise InputError("This run has no poses yet: let it reach the solver.")
        more = {"cut": result.settings.cut} | more
        return cls(data=result.data, particles=result.table, result=result, **more)

    @classmethod
    def of_poses(cls, found: Inspection, **more: Any) -> Self:
        poses = found.poses
        particles = Particles(poses.ids, rotations=poses.rotations)
        data = DataSet.of([(poses.path, poses.rows_in_file)])
        return cls(data=data, particles=particles, inspection=found, **more)

    @property
    def model(self) -> Model:
        from orient_core.model import Model

        return self.result.model if self.result else Model()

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
        from orient_core.imaging.fourier import shrink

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

    def among(self, rows: Array, **more: Any) -> Self:
        """Narrowed to a part."""
        return replace(self, part=rows, whole=self._all, **more)

    @cached_property
    def _all(self) -> Analysis:
        if self.whole is not None:
            return self.whole
        return self if self.part is None else replace(self, part=None)

    @cached_property
    def _numbered(self) -> dict[str, Array]:
        """(K,) each particle's class, optics group and half set, where known, under RELION's names."""
        if self.poses:
            return self.poses.labels
        found = self.particles.sorting.columns() if self.particles.sorting else {}
        table = self.particles.metadata and self.particles.metadata.table
        if table and table.has("rlnOpticsGroup"):
            found["rlnOpticsGroup"] = table.numbers("rlnOpticsGroup")[:, 0].astype(int)
        return found

    @cached_property
    def splits(self) -> list[str]:
        """Those of `SPLITS` that tell the particles apart."""
        found = self._numbered
        names = [name for name, key in SPLITS.items() if key in found and np.ptp(found[key][self.rows])]
        return names + (
            ["micrograph"] if self.metadata(self.rows[:1]).table.has(SPLITS["micrograph"]) else []
        )

    def parts(self, by: str) -> dict[str, Array]:
        """The rows of each part of one of `SPLITS`, by its name. Empty without such labels."""
        if by == "micrograph":
            return self._micrographs if by in self.splits else {}
        parts = split_rows(self._numbered.get(SPLITS[by]), self.rows)
        if len(parts) > _MOST_PARTS:
            raise InputError(f"There are {len(parts):,} parts by {by}, over the limit of {_MOST_PARTS}.")
        return {str(value): rows for value, rows in parts.items()}

    @cached_property
    def _micrographs(self) -> dict[str, Array]:
        """Of the largest class, as each class has a frame of its own."""
        paths, labels = np.unique(
            self.metadata(self.judged).table.texts(SPLITS["micrograph"]), return_inverse=True
        )
        # A Windows path is cut at either kind of slash.
        names = [PureWindowsPath(path).name for path in paths]
        names = names if len(set(names)) == len(names) else paths.tolist()
        if len(names) > _MOST_PARTS:
            pools = np.arange(len(names)) * _POOLS // len(names)
            labels = pools[labels]
            names = [
                f"{own[0] + 1} to {own[-1] + 1}" for own in split_rows(pools, np.arange(len(pools))).values()
            ]
        places = split_rows(labels, np.arange(len(labels)))
        return {names[number]: self.judged[own] for number, own in places.items()}

    @cached_property
    def survey(self) -> Survey:
        """The views of the rows that are judged."""
        if self.part is not None:
            return self._all.survey.among(self.part)
        if self.inspection:
            return self.inspection.survey
        run = self.result
        assert run is not None
        symmetry = self.symmetry or (run.diagnosis.coverage.symmetry if run.diagnosis else run.symmetry)
        # Particles that were added to a run state their tilts in their table.
        own_tilt = None if run.settings.onto else run.settings.stage_tilt
        tilt = own_tilt if self.stage_tilt is None else self.stage_tilt
        return Survey(self.rotations, self.judged, symmetry, point_group(symmetry), self.metadata, tilt)

    @cached_property
    def diagnosis(self) -> Diagnosis:
        """That of a part has its own views, and the verdict on all of the poses."""
        if self.part is not None:
            whole = self._all.diagnosis
            of_all: dict[str, Any] = dict.fromkeys(
                ("cfar", "even_cfar", "resolution_ratio", "resolution_range")
            )
            return replace(whole, at_nyquist=False, **of_all).with_survey(self.survey)
        if self.inspection:
            return self.inspection.diagnosis
        assert self.result is not None
        found = self.result.diagnosis
        if found is None:
            # A run that was stopped has poses but no verdict on them.
            return diagnose_survey(self.survey)
        overruled = self.cut, self.symmetry, self.stage_tilt, self.given_halves
        # The release that saved a run may have measured less, and the sentences must agree with the plots.
        if self.result.created is None and all(each is None for each in overruled):
            return found
        return found.with_survey(self.survey, self.half_maps).with_tilt_step(self.result.settings)

    @property
    def group(self) -> Group:
        """The one that the diagnosis counts the views with, in the frame of `rotations`."""
        return self.survey.group

    @cached_property
    def half_maps(self) -> Directional | None:
        """How well they agree in each direction, in the frame of `rotations`."""
        if self.part is not None:
            return self._all.half_maps
        if self.survey.of_averages:
            return None
        if self.result is None:
            return self.inspection.directional if self.inspection else None
        found = self.result.reconstruction
        if self.given_halves or (self.result.diagnosis and self.result.diagnosis.trust == "failed"):
            return self.given_halves
        return compare_halves(*found.halves) if found and found.halves else None

    def as_poses(self) -> Poses:
        """A run's poses as those of a file, to compare them with another's."""
        return self.poses or Poses(self.rotations, Path(self.data.files[0].name), self.particles.metadata)

    def rebalanced(self, percent: float) -> Array:
        """The rows left once this share is dropped from the commonest views, the worst fits first."""
        return self.judged[rows_left(self._drop_order, percent)]

    @cached_property
    def _drop_order(self) -> Array:
        rows = self.judged
        badness = None
        if self.inspection and self.inspection.check:
            badness = self.inspection.check.badness(len(self))[rows]
        elif self.particles.fit is not None:
            badness = np.argsort(np.argsort(-self.particles.fit[rows])) / len(rows)
        return drop_order(self.rotations[rows, :, 2], self.group, badness)

    @cached_property
    def registration(self) -> Registration | None:
        if self.whole is not None:
            return self.whole.registration
        return self.result.registration() if self.result else None

    @cached_property
    def line_angles(self) -> Array:
        """(K, m) degrees between the two sides of each image's lines with m others; NaN where it has none."""
        assert self.result is not None and self.result.lines is not None
        sample = self.particles.sample
        poses = (self.rotations if sample is None else self.rotations[sample]).astype(np.float32)
        blocks = one_deal(self.result.lines)
        count = min(_PARTNERS, *(len(block.rows) for block in blocks))
        angles = np.empty((len(poses), count))
        for rows, lines in blocks:
            partners = stream(0, "partners").permutation(len(lines))[:count]
            mine = lines[:, partners]
            rays = self.result.settings.n_theta
            chords = pair_residuals(mine, lines[partners].T, poses[rows, None], poses[rows[partners]], rays)
            angles[rows] = np.where(mine >= 0, np.degrees(2 * np.arcsin(np.minimum(chords / 2, 1))), np.nan)
        return angles

    @cached_property
    def residuals(self) -> Array | None:
        """(K,) the mean of those, if all particles have or had lines."""
        if self.result is None or self.result.lines is None or self.particles.sample is not None:
            return self.particles.residuals
        angles = self.line_angles
        return np.nansum(angles, axis=1) / np.maximum(np.isfinite(angles).sum(axis=1), 1)
