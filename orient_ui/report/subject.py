"""What a diagnosis looks at: a run or a pose file, behind one interface."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from orient_core.data import MIN_K, Array, DensityMap
from orient_core.diagnose import Diagnosis, Inspection, Sampling, compare_halves, diagnose_poses, find_clumps
from orient_core.diagnose.check import Check
from orient_core.diagnose.clumps import Clump
from orient_core.diagnose.cluster import average_cluster
from orient_core.diagnose.directional import Directional
from orient_core.diagnose.inspection import SPLITS
from orient_core.diagnose.rebalance import drop_order, rows_left
from orient_core.errors import InputError
from orient_core.geometry.registration import Registration
from orient_core.geometry.symmetry import MOST_COPIES, Group, expand_directions, point_group
from orient_core.imaging.fourier import shrink
from orient_core.io import Poses, bild_text, csv_text, subset_cs_bytes, subset_star_text
from orient_core.io.stacks import locate_images
from orient_core.lines.residuals import pair_residuals
from orient_core.pipeline.result import Result
from orient_core.pipeline.tables import image_names, poses_text
from orient_core.prepare.load import read_images
from orient_core.runtime.streams import stream
from orient_core.settings import OPTICS_SETTINGS, Settings
from orient_core.settings.reproduce import flag_of
from orient_core.simulate.molecules import build_map
from orient_core.volume.maps import turn_map
from orient_core.volume.reconstruction import reconstruct
from orient_ui.figures.solid import Solid, particle_share
from orient_ui.figures.views import Views, estimated_views

_PARTNERS = 200
_THUMBNAIL = 48
_LEAST_CLUMPS = 3
_LEAST_OPPOSITE = 0.15


def file_flags(halves: Sequence[object], given: Mapping[str, object]) -> tuple[str, ...]:
    """The flags of `orientlab diagnose` for these half maps, and for the further files and optics given."""
    words = ["--halves", *halves] if halves else []
    for name in (*["mask"] * bool(halves), "map", *OPTICS_SETTINGS):
        if given.get(name) is not None:
            words += [flag_of(name), given[name]]
    return tuple(str(word) for word in words)


@dataclass(frozen=True, eq=False)
class Subject:
    """Exactly one of `result` and `poses` is set."""

    key: Hashable
    """Changes whenever the data do."""
    diagnosis: Diagnosis
    result: Result | None = None
    poses: Poses | None = None
    inspection: Inspection | None = None
    """What is known of the pose file."""
    own_map: DensityMap | None = None
    """The user's map, to show the smearing on."""
    part: Array | None = None
    """The rows that the page is narrowed to."""
    flags: tuple[str, ...] = ()
    """Those of `orientlab diagnose` that name further files or the optics."""

    @classmethod
    def of_file(
        cls, key: Hashable, found: Inspection, own_map: DensityMap | None = None, flags: tuple[str, ...] = ()
    ) -> "Subject":
        return cls(key, found.diagnosis, poses=found.poses, inspection=found, own_map=own_map, flags=flags)

    @staticmethod
    def key_of(result: Result) -> Hashable:
        assert result.rotations is not None
        return result.settings, hash(result.rotations.tobytes()), result.stack is None, result.lines is None

    @classmethod
    def of_run(cls, result: Result) -> "Subject":
        if result.rotations is None:
            raise InputError(
                "This run has no poses yet, so there is nothing to judge: let it reach the solver."
            )
        key = cls.key_of(result)
        # A run that was stopped has poses but no verdict on them.
        subject = cls(
            key, result.diagnosis or diagnose_poses(result.rotations, result.symmetry), result=result
        )
        diagnosis = subject.diagnosis
        halves = subject._own_directional
        measured = diagnosis.impact and diagnosis.resolution_ratio is not None
        if result.created is None and diagnosis.impact and (measured or not halves):
            return subject
        # An earlier release measured less. Its sentences must still agree with today's plots.
        directions = subject.rotations[subject.views.rows, :, 2]
        return replace(subject, diagnosis=diagnosis.with_views(directions, subject.group, halves))

    @property
    def name(self) -> str:
        """Of the file that it comes from, or of the simulated map."""
        if self.poses:
            return self.poses.path.name
        assert self.result is not None
        settings = self.result.settings
        return Path(settings.images or settings.lines or settings.map).name

    @property
    def group(self) -> Group:
        """The one that the diagnosis counts the views with, in the frame of `rotations`."""
        symmetry = self.diagnosis.coverage.symmetry
        return self.poses.group(symmetry) if self.poses else point_group(symmetry)

    @property
    def check(self) -> Check | None:
        return self.inspection.check if self.inspection else None

    @cached_property
    def sampling(self) -> Sampling:
        """With the figures of the diagnosis, and in the frame of `directions`."""
        return self._own_sampling.turned(self._as_plotted(np.eye(3)).T)

    @cached_property
    def _own_sampling(self) -> Sampling:
        return Sampling(self.rotations[self.views.rows, :, 2], self.group, self.diagnosis.coverage.scf)

    @cached_property
    def directional(self) -> Directional | None:
        """In the frame of `directions`. Half maps are of all the images, so a part has none."""
        found = self.inspection.directional if self.inspection else self._own_directional
        if found is None or self.part is not None:
            return None
        return replace(found, axes=self._as_plotted(found.axes))

    @cached_property
    def _own_directional(self) -> Directional | None:
        halves = self.result and self.result.reconstruction and self.result.reconstruction.halves
        return compare_halves(*halves) if halves and self.diagnosis.trust != "failed" else None

    @cached_property
    def density(self) -> DensityMap | None:
        """The user's own map, in the frame of `rotations`: given, or made from the poses and their images."""
        if self.inspection and self.poses:
            made = self.check.reconstruction.density if self.check else None
            turn = self.poses.axes_turn(self.inspection.symmetry)
            return self.own_map or self.inspection.density or (made and DensityMap(turn_map(made.data, turn)))
        assert self.result is not None
        run = self.result
        found = run.reconstruction or (run.stack and reconstruct(run.stack, self.rotations, run.shifts))
        return found.density if found else None

    @cached_property
    def solid(self) -> Solid | None:
        share = particle_share(self.result) if self.result else 1.0
        return Solid.of(self.density.data, share) if self.density else None

    def to_smear(self) -> tuple[str, Array, Sampling]:
        """Whose molecule it is (`true`, `own` or `built-in`), its map, and the sampling in its frame."""
        run = self.result
        if run and run.density and len(run.classes) < 2:
            return "true", run.density.data, self.sampling
        if self.solid and self.diagnosis.trust != "failed":
            return "own", self.solid.volume, self._own_sampling
        return "built-in", build_map(Settings.map).data, self.sampling

    @cached_property
    def clumps(self) -> list[Clump]:
        """Their rows count among all the images. Without any, they are the commonest views."""
        rows = self.views.rows
        found = find_clumps(self.rotations[rows], self.group, _LEAST_CLUMPS)
        found = [each for each in found if each.crowded] or found
        return [replace(each, rows=rows[each.rows]) for each in found]

    def clump_ends(self, clump: Clump) -> Array:
        """(1 or 2, 3) its middle as plotted, and the opposite view if that has a part of its images."""
        view = clump.pose[:, 2]
        nearness = self.rotations[clump.rows, :, 2] @ (self.group @ view).T
        opposite = np.mean(-nearness.min(axis=1) > nearness.max(axis=1) + 1e-3)
        return self._as_plotted(np.array([view, -view] if opposite > _LEAST_OPPOSITE else [view]))

    @cached_property
    def labels(self) -> dict[str, Array]:
        """(K,) what the images can be split by, under the names of `SPLITS`."""
        found = self.poses.labels if self.poses else self.result.star_columns() if self.result else {}
        return {
            name: found[key] for name, key in SPLITS.items() if key in found and np.ptp(found[key][self.rows])
        }

    @property
    def rows(self) -> Array:
        """All that count, in any class."""
        sorting = self.result.sorting if self.result and self.part is None else None
        return np.flatnonzero(sorting.classes) if sorting and sorting.junk < 1 else self.views.rows

    def narrowed(self, name: Hashable, rows: Array) -> "Subject":
        """Only these rows, with the verdict on all of the poses."""
        own = self.judge(rows)
        whole: dict[str, Any] = dict.fromkeys(
            ("pile", "cfar", "even_cfar", "resolution_ratio", "resolution_range")
        )
        diagnosis = replace(self.diagnosis, coverage=own.coverage, impact=own.impact, **whole)
        inspection = self.inspection and replace(self.inspection, rows=rows)
        key = (*self.key, name) if isinstance(self.key, tuple) else (self.key, name)
        return replace(self, key=key, diagnosis=diagnosis, inspection=inspection, part=rows)

    def judge(self, rows: Array) -> Diagnosis:
        """Some of the images, by their views alone."""
        if self.inspection:
            return self.inspection.judge(rows)
        return diagnose_poses(self.rotations[rows], self.diagnosis.coverage.symmetry)

    def rebalanced(self, percent: float) -> Array:
        if self.inspection:
            return self.inspection.rebalanced(percent)
        rows, sorting = self.views.rows, self.result.sorting if self.result else None
        badness = None if sorting is None else np.argsort(np.argsort(-sorting.fit[rows])) / len(rows)
        return rows[rows_left(drop_order(self.directions[rows], self.views.group, badness), percent)]

    def cluster_means(self, rows: Array, pose: Array | None = None) -> Array | None:
        """(2, n, n) the mean of these images and of their reprojections; None without a map and images."""
        symmetry = self.diagnosis.coverage.symmetry
        group = point_group(symmetry)
        check = self.check
        if check and self.poses and len(some := np.flatnonzero(np.isin(check.rows, rows))):
            pose = None if pose is None else self.poses.axes_turn(symmetry).T @ pose
            density = check.reconstruction.density
            return average_cluster(check.stack, density, some, check.rotations, check.shifts, group, pose)
        run = self.result
        if run and run.stack and self.density:
            return average_cluster(run.stack, self.density, rows, self.rotations, run.shifts, group, pose)
        return None

    def _as_plotted(self, directions: Array) -> Array:
        fit = self.registration
        if fit is None or (self.result and len(self.result.classes) > 1):
            return directions
        return (directions * ([-1, -1, 1] if fit.mirrored else 1)) @ fit.turn.T

    def __len__(self) -> int:
        return len(self.rotations)

    @property
    def rotations(self) -> Array:
        """(K, 3, 3) as exported: in the frame of the run's own map, or of the file."""
        source = self.result or self.poses
        assert source is not None and source.rotations is not None
        return source.rotations

    @cached_property
    def registration(self) -> Registration | None:
        return self.result.registration() if self.result else None

    @cached_property
    def views(self) -> Views:
        """As plotted: without junk, and in the truth's frame where there is one, as in the Lab."""
        if self.poses is not None:
            group = self.poses.group(self.diagnosis.coverage.symmetry)
            rows = self.inspection.rows if self.inspection else np.arange(len(self))
            return Views(self.rotations[:, :, 2], rows, group)
        found = estimated_views(self.result) if self.result else None
        assert found is not None
        return found if self.part is None else found._replace(rows=self.part)

    @property
    def directions(self) -> Array:
        return self.views.directions

    @property
    def has_lines(self) -> bool:
        return self.result is not None and self.result.lines is not None

    @property
    def is_sampled(self) -> bool:
        """Only some of the run's images have lines and earlier poses."""
        return self.result is not None and self.result.sample is not None

    @cached_property
    def line_angles(self) -> Array:
        """(K, m) degrees between the two sides of each image's lines with m others; NaN where it has none."""
        assert self.result is not None and self.result.lines is not None
        lines, poses = (
            self.result.lines,
            self.rotations[... if self.result.sample is None else self.result.sample].astype(np.float32),
        )
        partners = stream(0, "partners").permutation(len(lines))[:_PARTNERS]
        mine, theirs = lines[:, partners], lines[partners].T
        chords = pair_residuals(mine, theirs, poses[:, None], poses[partners], self.result.settings.n_theta)
        return np.where(mine >= 0, np.degrees(2 * np.arcsin(np.minimum(chords / 2, 1))), np.nan)

    @property
    def measures(self) -> list[str]:
        return ["residual"] * (self.has_lines and not self.is_sampled) + ["error"] * (
            self.registration is not None
        )

    def measure(self, name: str) -> Array:
        """(K,) in degrees: each image's angular `error`, or its mean line `residual`."""
        if name == "error":
            assert self.registration is not None
            return self.registration.errors_deg
        angles = self.line_angles
        return np.nansum(angles, axis=1) / np.maximum(np.isfinite(angles).sum(axis=1), 1)

    def replay(self) -> dict[str, Array]:
        """The viewing directions at some of the iterations, by name, in the frame of `directions`."""
        assert self.result is not None
        stages, named = {point.iteration: point.stage for point in self.result.trace}, {}
        for frame in self.result.frames:
            refining = ", refining" * (stages.get(frame.iteration) == "refine")
            named[f"Iteration {frame.iteration}{refining}"] = self._as_plotted(frame.directions)
        return named

    def file_rows(self, rows: Array) -> Array:
        """Where these images are in the user's file."""
        stack = self.result.stack if self.result else None
        return rows if stack is None or stack.rows is None else stack.rows[rows]

    def has_image_files(self) -> bool:
        """Whether there are enough poses for a run, and the stack of the first can be found."""
        try:
            return len(self) >= MIN_K and len(self.thumbnails(np.arange(1))) > 0
        except InputError:
            return False

    def thumbnails(self, rows: Array) -> Array:
        """Small images, in which the particle stands out of the noise. Raises `InputError` without any."""
        if self.poses is not None:
            return read_images(locate_images(self.poses.particles(rows), self.poses.path.parent), _THUMBNAIL)
        if self.result is None or self.result.stack is None:
            raise InputError("This run holds no images.")
        return shrink(self.result.stack.images[rows], _THUMBNAIL)

    def star(self, rows: Array) -> str:
        if self.poses is not None:
            return subset_star_text(self.poses, rows)
        assert self.result is not None
        return poses_text(self.result, rows=rows)

    def cs(self, rows: Array) -> bytes:
        assert self.poses is not None
        return subset_cs_bytes(self.poses, rows)

    def csv(self, rows: Array) -> str:
        known = image_names(self.result) if self.result else None
        names = known and [known[row] for row in rows]
        extra = {f"{name}_deg": self.measure(name)[rows] for name in self.measures}
        names = self.poses.image_names(rows) if self.poses else names
        return csv_text(self.rotations[rows], self.file_rows(rows), names, extra)

    def bild(self, rows: Array) -> str:
        if self.poses is not None:
            views = expand_directions(self.directions[rows], self.views.group, MOST_COPIES)
            return bild_text(views, self.poses.box_angstrom())
        assert self.result is not None
        stack, views = self.result.stack, expand_directions(self.rotations[rows, :, 2], self.result.symmetry)
        return bild_text(views, stack.box * (stack.pixel_size or 1) if stack else None)
