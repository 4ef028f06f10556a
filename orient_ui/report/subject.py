"""An analysis as the report and the Diagnose page draw it."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from orient_core.analysis import Analysis
from orient_core.data import Array, DensityMap
from orient_core.diagnose import Sampling, compare_poses
from orient_core.diagnose.clumps import Clump
from orient_core.diagnose.comparison import Comparison
from orient_core.diagnose.directional import Directional
from orient_core.diagnose.grids import views_vary
from orient_core.errors import InputError
from orient_core.geometry.symmetry import point_group
from orient_core.limits import MIN_K
from orient_core.runtime.resources import data_home
from orient_core.settings import Settings
from orient_ui.figures.views import Views, estimated_views

if TYPE_CHECKING:
    from orient_core.analysis.result import Result
    from orient_core.diagnose.check import Check
    from orient_ui.figures.solid import Solid

_THUMBNAIL = 48
_LEAST_OPPOSITE = 0.15
_TITLES = {
    "poses": "File",
    "run": "Saved run",
    "averages": "Class averages",
    "symmetry": "Symmetry",
    "halves": "Half maps",
    "mask": "Mask",
    "map": "Map",
    "pixel_size": "Pixel size",
}

T = TypeVar("T")


class Found(NamedTuple):
    """One thing that the diagnosis went by."""

    name: str
    value: object
    source: str = ""

    @property
    def title(self) -> str:
        return _TITLES[self.name]

    @property
    def text(self) -> str:
        value = " and ".join(self.value) if isinstance(self.value, list) else str(self.value)
        unit = " Å" if self.name == "pixel_size" else ""
        return ", ".join(filter(None, (value + unit, self.source)))

    @property
    def is_source(self) -> bool:
        return self.name in ("poses", "run", "averages")


def is_upload(path: str | Path) -> bool:
    """Where the server keeps an upload is of no use to the reader, so only its name is shown."""
    return Path(path).is_relative_to((data_home() / "uploads").absolute())


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Subject(Analysis):
    """Where the run has a truth, directions are plotted in its frame."""

    key: Hashable = None
    """Changes whenever the data do."""
    own_map: DensityMap | None = None
    """The user's map, to show the smearing on."""
    path: Path | None = None
    """The file that was opened, unless it is a run at hand."""
    title: str = ""
    """In place of its name."""
    flags: tuple[str | Path, ...] = ()
    """Those of `orientlab diagnose` for what the user said of it."""
    found: tuple[Found, ...] = ()
    part_name: tuple[str, str] | None = None
    """What it was split by, and the name of its part."""

    @staticmethod
    def key_of(result: Result) -> Hashable:
        assert result.rotations is not None
        return result.settings, hash(result.rotations.tobytes()), result.stack is None, result.lines is None

    @property
    def name(self) -> str:
        """Of the file that it comes from, or of the simulated map."""
        if self.title or self.path:
            return self.title or Path(self.path or "").name
        if self.result is None:
            return Path(self.data.files[0].name).name
        settings = self.result.settings
        return f"simulated images of {settings.data_name}" if settings.is_simulated else settings.data_name

    @property
    def pixel_size(self) -> float | None:
        """In Å, of the images as they are in their files."""
        if self.poses and self.poses.source is None:
            return self.poses.pixel_size
        sizes = self.metadata(np.arange(1)).pixel_sizes()
        return None if sizes is None else float(sizes[0])

    @property
    def part_title(self) -> str:
        if self.part_name is None:
            return ""
        by, name = self.part_name
        return f"{by.replace('-', ' ').capitalize()} {name}"

    @property
    def notes(self) -> tuple[str, ...]:
        return self.inspection.notes if self.inspection else self.result.notes if self.result else ()

    @property
    def check(self) -> Check | None:
        return self.inspection.check if self.inspection else None

    @cached_property
    def sampling(self) -> Sampling:
        """With the figures of the diagnosis, and in the frame of `directions`."""
        return self.survey.sampling.turned(self._as_plotted(np.eye(3)).T)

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
        from orient_core.volume.maps import turn_map
        from orient_core.volume.reconstruction import reconstruct

        if self.inspection and self.poses:
            made = self.check.reconstruction.density if self.check else None
            turn = self.poses.axes_turn(self.inspection.symmetry)
            return self.own_map or self.inspection.density or (made and DensityMap(turn_map(made.data, turn)))
        assert self.result is not None
        run = self.result
        if self.own_map:
            return self.own_map
        found = run.reconstruction or (run.stack and reconstruct(run.stack, self.rotations, run.shifts))
        return found.density if found else None

    @cached_property
    def solid(self) -> Solid | None:
        from orient_ui.figures.solid import Solid, particle_share

        share = particle_share(self.result) if self.result else 1.0
        return Solid.of(self.density.data, share) if self.density else None

    def to_smear(self) -> tuple[str, Array, Sampling]:
        """Whose molecule it is (`true`, `own` or `built-in`), its map, and the sampling in its frame."""
        from orient_core.simulate.molecules import build_map

        run = self.result
        if run and run.density and self.symmetry is None and len(run.classes) < 2:
            return "true", run.density.data, self.sampling
        if self.solid and self.diagnosis.trust != "failed":
            return "own", self.solid.volume, self.survey.sampling
        return "built-in", build_map(Settings.map).data, self.sampling

    @property
    def clumps(self) -> list[Clump]:
        return self.survey.clumps

    def clump_ends(self, clump: Clump) -> Array:
        """(1 or 2, 3) its middle as plotted, and the opposite view if that has a part of its images."""
        view = clump.pose[:, 2]
        nearness = self.rotations[clump.rows, :, 2] @ (self.group @ view).T
        opposite = np.mean(-nearness.min(axis=1) > nearness.max(axis=1) + 1e-3)
        return self._as_plotted(np.array([view, -view] if opposite > _LEAST_OPPOSITE else [view]))

    @cached_property
    def _memo(self) -> dict[Hashable, Any]:
        return {}

    def _once(self, key: Hashable, make: Callable[[], T]) -> T:
        if key not in self._memo:
            self._memo[key] = make()
        found: T = self._memo[key]
        return found

    def narrowed(self, by: str, name: str) -> Subject:
        def make() -> Subject:
            return self.among(self.parts(by)[name], key=(self.key, by, name), part_name=(by, name))

        return self._once((by, name), make)

    def after_rebalancing(self, percent: float) -> Subject:
        return self._once(percent, lambda: self.among(self.rebalanced(percent), key=(self.key, percent)))

    def varies(self, by: str) -> bool:
        """Whether the views differ between the parts."""
        return self._once(by, lambda: views_vary(self.survey, list(self.parts(by).values())))

    def compared_with(self, other: Subject) -> Comparison:
        def make() -> Comparison:
            return compare_poses(self.as_poses(), other.as_poses(), self.survey.symmetry, rows=self.judged)

        return self._once(("compared", other.key, other.path), make)

    def cluster_means(self, rows: Array, pose: Array | None = None) -> Array | None:
        """(2, n, n) the mean of these images and of their reprojections; None without a map and images."""
        from orient_core.diagnose.cluster import average_cluster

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
        if fit is None or self.symmetry or (self.result and len(self.result.classes) > 1):
            return directions
        return (directions * ([-1, -1, 1] if fit.mirrored else 1)) @ fit.turn.T

    @cached_property
    def views(self) -> Views:
        """As plotted: without junk, and in the truth's frame where there is one, as in the Lab."""
        # A group that the user gives is on the axes of the run's own map.
        found = estimated_views(self.result) if self.result and self.symmetry is None else None
        return (
            found._replace(rows=self.judged)
            if found
            else Views(self.rotations[:, :, 2], self.judged, self.group)
        )

    @property
    def counted_views(self) -> Views:
        """The same, with each row as often as the particles that it stands for."""
        return self.views._replace(rows=self.survey.counted)

    @property
    def ice_views(self) -> Views | None:
        """What a level stage would give, if the images were taken at a tilt."""
        normals = self.survey.ice.normals
        if normals is None:
            return None
        return Views(self._as_plotted(normals), np.arange(len(normals)), self.views.group)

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
