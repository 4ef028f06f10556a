"""An analysis as the report and the Diagnose page draw it."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from orient_core.analysis import Analysis
from orient_core.analysis.result import Result
from orient_core.data import MIN_K, Array, DensityMap
from orient_core.diagnose import Sampling, find_clumps
from orient_core.diagnose.check import Check
from orient_core.diagnose.clumps import Clump
from orient_core.diagnose.cluster import average_cluster
from orient_core.diagnose.directional import Directional
from orient_core.errors import InputError
from orient_core.geometry.symmetry import point_group
from orient_core.settings import OPTICS_SETTINGS, Settings
from orient_core.settings.reproduce import flag_of
from orient_core.simulate.molecules import build_map
from orient_core.volume.maps import turn_map
from orient_core.volume.reconstruction import reconstruct
from orient_ui.figures.solid import Solid, particle_share
from orient_ui.figures.views import Views, estimated_views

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


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Subject(Analysis):
    """Where the run has a truth, directions are plotted in its frame."""

    key: Hashable = None
    """Changes whenever the data do."""
    own_map: DensityMap | None = None
    """The user's map, to show the smearing on."""
    flags: tuple[str, ...] = ()
    """Those of `orientlab diagnose` that name further files or the optics."""

    @staticmethod
    def key_of(result: Result) -> Hashable:
        assert result.rotations is not None
        return result.settings, hash(result.rotations.tobytes()), result.stack is None, result.lines is None

    @property
    def name(self) -> str:
        """Of the file that it comes from, or of the simulated map."""
        return self.result.settings.data_name if self.result else Path(self.data.files[0].name).name

    @property
    def check(self) -> Check | None:
        return self.inspection.check if self.inspection else None

    @cached_property
    def sampling(self) -> Sampling:
        """With the figures of the diagnosis, and in the frame of `directions`."""
        return self._own_sampling.turned(self._as_plotted(np.eye(3)).T)

    @cached_property
    def _own_sampling(self) -> Sampling:
        return Sampling(self.rotations[self.judged, :, 2], self.group, self.diagnosis.coverage.scf)

    @cached_property
    def directional(self) -> Directional | None:
        """In the frame of `directions`. Half maps are of all the images, so a part has none."""
        found = self.half_maps
        if found is None or self.part is not None:
            return None
        return replace(found, axes=self._as_plotted(found.axes))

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
        rows = self.judged
        found = find_clumps(self.rotations[rows], self.group, _LEAST_CLUMPS)
        found = [each for each in found if each.crowded] or found
        return [replace(each, rows=rows[each.rows]) for each in found]

    def clump_ends(self, clump: Clump) -> Array:
        """(1 or 2, 3) its middle as plotted, and the opposite view if that has a part of its images."""
        view = clump.pose[:, 2]
        nearness = self.rotations[clump.rows, :, 2] @ (self.group @ view).T
        opposite = np.mean(-nearness.min(axis=1) > nearness.max(axis=1) + 1e-3)
        return self._as_plotted(np.array([view, -view] if opposite > _LEAST_OPPOSITE else [view]))

    def narrowed(self, name: Hashable, rows: Array) -> "Subject":
        key = (*self.key, name) if isinstance(self.key, tuple) else (self.key, name)
        return replace(self, key=key, part=rows)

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

    @cached_property
    def views(self) -> Views:
        """As plotted: without junk, and in the truth's frame where there is one, as in the Lab."""
        found = estimated_views(self.result) if self.result else None
        return (
            found._replace(rows=self.judged)
            if found
            else Views(self.rotations[:, :, 2], self.judged, self.group)
        )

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
    def measures(self) -> dict[str, Array]:
        """(K,) in degrees, where known: each image's mean line `residual`, and its angular `error`."""
        fit = self.registration
        found = {"residual": self.residuals, "error": fit.errors_deg if fit else None}
        return {name: values for name, values in found.items() if values is not None}

    def replay(self) -> dict[str, Array]:
        """The viewing directions at some of the iterations, by name, in the frame of `directions`."""
        assert self.result is not None
        stages, named = {point.iteration: point.stage for point in self.result.trace}, {}
        for frame in self.result.frames:
            refining = ", refining" * (stages.get(frame.iteration) == "refine")
            named[f"Iteration {frame.iteration}{refining}"] = self._as_plotted(frame.directions)
        return named

    def has_image_files(self) -> bool:
        """Whether there are enough poses for a run, and the stack of the first can be found."""
        try:
            return len(self) >= MIN_K and len(self.thumbnails(np.arange(1))) > 0
        except InputError:
            return False

    def thumbnails(self, rows: Array) -> Array:
        """Small images, in which the particle stands out of the noise. Raises `InputError` without any."""
        return self.images(rows, _THUMBNAIL)
