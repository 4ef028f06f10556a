"""Poses, with what is known of how they were collected. All that is said of their views is measured here."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from orient_core.data import Array, Rotations
from orient_core.diagnose import scatter
from orient_core.diagnose.clumps import Clump, find_clumps
from orient_core.diagnose.coverage import Coverage, cover_views
from orient_core.diagnose.fourier_sampling import Sampling
from orient_core.diagnose.stage import LEVEL_DEG, Normals, StageTilt, find_normals
from orient_core.geometry.symmetry import Group, axes_turn, turn_group
from orient_core.io.metadata import Metadata
from orient_core.io.weights import are_averages, read_weights
from orient_core.limits import MOST_TILT_DEG

TILT_COLUMN = "rlnMicrographTiltAngle"
DISAGREEMENT = "The poses point to a stage tilt of"

# The tilt is read from runs of neighbouring rows, which mostly share their micrograph.
_RUNS = 100
_RUN_LENGTH = 100
_PROBED = 300
_BATCH_COLUMNS = ("rlnOpticsGroup", "rlnMicrographName")
_LEAST_CLUMPS = 3
# A stage's own reading is good to a few degrees, and so is ours.
_DISAGREEMENT_DEG = 10


class Ice(NamedTuple):
    stage: StageTilt
    normals: Array | None = None
    """(m, 3) the views that a level stage would give. None if those are the views at hand."""
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Survey:
    """What is slow to measure is kept once it is known."""

    rotations: Rotations
    rows: Array
    """Those that are judged."""
    symmetry: str
    group: Group
    """In the frame of `rotations`."""
    table: Callable[[Array], Metadata] | None = None
    """Gives rows of the input's table."""
    stage_tilt: float | None = None
    """In degrees, if the user gave it."""
    whole: "Survey | None" = None
    """The larger set that these rows are a part of."""
    measured: Coverage | None = None
    """That of these rows, if it is at hand already."""

    def among(self, rows: Array) -> "Survey":
        return replace(self, rows=rows, whole=self.whole or self, measured=None)

    @cached_property
    def _first(self) -> Metadata | None:
        """One row tells which columns there are."""
        return self.table(self.rows[:1]) if self.table else None

    @cached_property
    def of_averages(self) -> bool:
        return self._first is not None and are_averages(self._first)

    @cached_property
    def weights(self) -> Array | None:
        """For each of `rows`: its class's share of the particles, or its occupancy."""
        if self.table is None or self._first is None or read_weights(self._first) is None:
            return None
        weights = read_weights(self.table(self.rows))
        return weights if weights is not None and weights.any() else None

    @cached_property
    def counted(self) -> Array:
        """The rows, each as often as the particles that it stands for."""
        if self.weights is None:
            return self.rows
        count = scatter.AVERAGED_PARTICLES if self.of_averages else max(round(self.weights.sum()), 1)
        return self.rows[scatter.draw_by_weight(self.weights, count)]

    @cached_property
    def directions(self) -> Array:
        """The views of the particles that those stand for."""
        views = self.rotations[:, :, 2][self.counted]
        return scatter.about_averages(views, self.group) if self.of_averages else scatter.off_grid(views)

    @cached_property
    def coverage(self) -> Coverage:
        if self.measured:
            return self.measured
        found = self._cover(self.directions)
        return replace(found, k=len(self.rows), is_known=not self.of_averages or self.weights is not None)

    @cached_property
    def level_coverage(self) -> Coverage:
        """What the specimen would give on a level stage."""
        normals = self.ice.normals
        return self.coverage if normals is None else self._cover(normals)

    def _cover(self, views: Array) -> Coverage:
        """On RELION's axes, so that the same views score the same in any program's file."""
        turn = axes_turn(self.symmetry, lambda _: self.group)
        turned = views if np.array_equal(turn, np.eye(3)) else views @ turn
        return cover_views(turned, self.symmetry, turn_group(self.group, turn.T))

    @cached_property
    def sampling(self) -> Sampling:
        coverage = self.coverage
        return Sampling(
            self.directions, self.group, coverage.scf, unsampled=coverage.unsampled, normals=self.ice.normals
        )

    @cached_property
    def clumps(self) -> list[Clump]:
        """Their rows count in `rotations`. Views that form no clump give their commonest ones."""
        found = find_clumps(self.rotations[self.counted], self.group, _LEAST_CLUMPS)
        if self.coverage.verdict != "clustered":
            found = [replace(each, crowded=False) for each in found[:_LEAST_CLUMPS]]
        found = [each for each in found if each.crowded] or found
        return [replace(each, rows=np.unique(self.counted[each.rows])) for each in found]

    @cached_property
    def ice(self) -> Ice:
        """The user's word comes first, then the table's, then what the poses show."""
        if self.stage_tilt is not None:
            return self._ice_at(np.full(len(self._sample), self.stage_tilt), "given")
        if self.table and self._first is not None and self._first.has(TILT_COLUMN):
            stated = np.asarray(self.table(self._sample).values(TILT_COLUMN))
            # Programs fill the column with zeros, or with a placeholder, where they know nothing.
            is_possible = np.abs(stated).max() <= MOST_TILT_DEG
            if is_possible and (stated.any() or not self._read_stage.is_tilted):
                return self._ice_at(stated, "table")
        if self._read is None or not self._read_stage.is_tilted:
            return Ice(self._read_stage)
        return Ice(self._read_stage, self._normals_of(self._read.in_images))

    @cached_property
    def _sample(self) -> Array:
        if len(self.counted) <= _RUNS * _RUN_LENGTH:
            return self.counted
        starts = np.linspace(0, len(self.counted) - _RUN_LENGTH, _RUNS).astype(int)
        return self.counted[(starts[:, None] + np.arange(_RUN_LENGTH)).ravel()]

    @cached_property
    def _batches(self) -> list[Array]:
        """For the sample: each image's optics group, and its micrograph."""
        if self.table is None:
            return []
        # Turning records into a table is slow, so a few rows first show whether any label varies.
        some = self.table(np.random.default_rng(0).permutation(self._sample)[:_PROBED]).table
        names = [name for name in _BATCH_COLUMNS if some.has(name) and len(set(some.texts(name))) > 1]
        table = self.table(self._sample).table if names else some
        return [np.unique(table.texts(name), return_inverse=True)[1] for name in names]

    @cached_property
    def _read(self) -> Normals | None:
        """What the poses say by themselves, if anything. A class average has lost its angle in the plane."""
        if self.of_averages:
            return None
        found = find_normals(self.rotations[self._sample], self.group, self._batches)
        if found.is_clear:
            return found
        # A part that is too small to tell shares the one tilt of all.
        known = self.whole._read if self.whole else None
        if known is None or np.ptp(known.in_images, axis=0).any():
            return None
        return Normals(np.tile(known.in_images[0], (len(self._sample), 1)), True)

    @property
    def _read_stage(self) -> StageTilt:
        return StageTilt() if self._read is None else StageTilt.of(self._read.tilts_deg.round(), "poses")

    def _ice_at(self, stated: Array, source: str) -> Ice:
        """`stated` has a tilt for each row of the sample."""
        stage = StageTilt.of(stated, source)
        read = self._read_stage.degrees
        warnings: tuple[str, ...] = ()
        if read is not None and not stage.mixed and abs(read - (stage.degrees or 0)) > _DISAGREEMENT_DEG:
            warnings = (f"{DISAGREEMENT} {read:.0f}°, not {stage.degrees:.0f}°: check it.",)
        if not stage.is_tilted or (self._read is None and self.coverage.verdict == "even"):
            return Ice(stage, None, warnings)
        if self._read is None and not stage.mixed:
            return Ice(stage, scatter.untilted(self.directions, self.group, stage.degrees or 0), warnings)
        in_images = np.empty((len(stated), 3))
        steps = np.round(stated / LEVEL_DEG)
        for step in np.unique(steps):
            own = steps == step
            batches = [labels[own] for labels in self._batches]
            degrees = abs(float(np.median(stated[own])))
            poses = self.rotations[self._sample[own]]
            in_images[own] = find_normals(poses, self.group, batches, degrees).in_images
        return Ice(stage, self._normals_of(in_images), warnings)

    def _normals_of(self, in_images: Array) -> Array:
        """In the particle's frame: of all rows if they share one tilt, and else of the sample."""
        if not np.ptp(in_images, axis=0).any():
            return self.rotations[self.counted] @ in_images[0]
        return np.einsum("kab,kb->ka", self.rotations[self._sample], in_images)
