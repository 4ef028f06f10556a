"""RELION's particle table and what it says about each image."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from orient_core.data import Array
from orient_core.errors import InputError
from orient_core.io.star import Table
from orient_core.terms import Optics

ANGLES = ("rlnAngleRot", "rlnAngleTilt", "rlnAnglePsi")
ORIGIN_PIXELS = ("rlnOriginX", "rlnOriginY")
ORIGIN_ANGSTROM = ("rlnOriginXAngst", "rlnOriginYAngst")
IMAGE_NAMES = ("rlnImageName", "rlnReferenceImage")
PROJECT_COMMENT = "# Image names start at "
UNSET_ANGLE = -999
OPTICS = ("rlnVoltage", "rlnSphericalAberration", "rlnAmplitudeContrast")

NO_PIXEL_SIZE = "but neither it nor its stacks state a pixel size: give one as pixel_size."
_SAMPLED_ROWS = 200
_LARGEST_LABEL = 2**53


@dataclass(frozen=True, eq=False)
class Metadata:
    """One row an image, with the optics groups that the rows refer to."""

    table: Table
    optics: Table | None = None
    general: Table | None = None
    """RELION 5's `data_general` block."""
    header_pixel_size: float | None = None
    """Å, from the stack's own header, for tables that give none."""
    box: int | None = None
    """The width of the images in their files, once they have been read."""
    stack_path: Path | None = None
    """The stack that the rows were made up for; None when they come from a table."""
    project: Path | None = None
    """The folder that the image names start at, where the table says so."""
    stacks: Mapping[str, Path] = field(default_factory=dict)
    """Where each stack that the rows name was found."""
    common_pixel_size: float | None = None
    """Å, when images of different sizes were resampled to one grid, which is `box` wide."""
    converted: bool = False
    """The rows come from another program's table, and need optics groups before RELION can read them."""
    cistem_axes: bool = False
    """The poses were refined with cisTEM's axes for the groups I and T."""

    @classmethod
    def blank(cls, count: int) -> "Metadata":
        """For images that come from no file."""
        return cls(Table("particles", rows=[""] * count))

    def __len__(self) -> int:
        return len(self.table)

    def take(self, rows: Iterable[int]) -> "Metadata":
        return replace(self, table=self.table.take(rows))

    def has(self, name: str) -> bool:
        return self.table.has(name) or (self.optics is not None and self.optics.has(name))

    def values(self, name: str) -> Array | None:
        """(K,) a column of the particles or else of their optics groups. None when neither has it."""
        if self.table.has(name):
            return self.table.numbers(name)[:, 0]
        if self.optics is None or not self.optics.has(name):
            return None
        return self.optics.numbers(name)[self.group_rows(), 0]

    def labels(self, *names: str) -> dict[str, Array]:
        """(K,) whole numbers for each of these optional columns, unless it has gaps such as <NA>."""
        known = list(filter(self.table.has, names))
        if not known:
            return {}
        with suppress(InputError):
            columns = self.table.numbers(*known).T.clip(-_LARGEST_LABEL, _LARGEST_LABEL)
            return {name: column.astype(int) for name, column in zip(known, columns, strict=True)}
        if len(known) == 1:
            return {}
        return {name: column for each in known for name, column in self.labels(each).items()}

    def pixel_sizes(self) -> Array | None:
        """(K,) in Å. That of the micrographs comes last, as the particles may have been rescaled since."""
        sizes = self.stated_pixel_sizes()
        if sizes is None and self.header_pixel_size:
            return np.full(len(self), self.header_pixel_size)
        return _positive(self.values("rlnMicrographPixelSize")) if sizes is None else sizes

    def stated_pixel_sizes(self) -> Array | None:
        """Those that the table gives for its images."""
        sizes = self.values("rlnImagePixelSize")
        if sizes is None and self.table.has("rlnDetectorPixelSize", "rlnMagnification"):
            microns, magnification = self.table.numbers("rlnDetectorPixelSize", "rlnMagnification").T
            sizes = 1e4 * microns / np.where(magnification > 0, magnification, np.inf)
        return _positive(self.values("rlnPixelSize") if sizes is None else sizes)

    def origins(self) -> Array | None:
        """(K, 2) rlnOrigin as (x, y) in pixels. Raises `InputError` if that takes an unknown pixel size."""
        in_angstrom = self.table.numbers(*ORIGIN_ANGSTROM) if self.table.has(*ORIGIN_ANGSTROM) else None
        if in_angstrom is not None and (sizes := self.pixel_sizes()) is not None:
            return in_angstrom / sizes[:, None]
        if self.table.has(*ORIGIN_PIXELS):
            return self.table.numbers(*ORIGIN_PIXELS)
        if in_angstrom is not None and in_angstrom.any():
            raise InputError(f"{self.table.origin} has origins in Å, {NO_PIXEL_SIZE}")
        return in_angstrom

    def image_names(self) -> list[str] | None:
        return next((self.table.texts(name) for name in IMAGE_NAMES if self.table.has(name)), None)

    def uids(self) -> Array | None:
        """(K,) cryoSPARC's numbers of the particles, in a table that was converted from its records."""
        if self.table.has("cryosparcUid"):
            with suppress(ValueError, OverflowError):
                return np.array(list(map(int, self.table.texts("cryosparcUid"))), np.uint64)
        return None

    def with_optics(self, values: Mapping[str, Array]) -> "Metadata":
        """With (K,) values in place of what the optics groups, or else the rows, say."""
        own = {name: each for name, each in values.items() if self.optics is None or self.table.has(name)}
        table = self.table.updated(own) if own else self.table
        if self.optics is None:
            return replace(self, table=table)
        groups = self.group_rows()
        shared = {}
        for name, each in values.items():
            known = (
                self.optics.numbers(name)[:, 0]
                if self.optics.has(name)
                else np.full(len(self.optics), each[0])
            )
            shared[name] = known.astype(each.dtype)
            shared[name][groups] = each
        return replace(self, table=table, optics=self.optics.updated(shared))

    def with_microscope(self, given: Optics | None) -> "Metadata":
        known = {
            name: value for name, value in zip(OPTICS, given or Optics(), strict=True) if value is not None
        }
        values = {name: np.full(len(self), float(value)) for name, value in known.items()}
        return self.with_optics(values) if values and len(self) else self

    @cached_property
    def is_tomography(self) -> bool:
        """Whether the rows bear any of the marks by which programs export particles of tomograms."""
        blocks = [block for block in (self.table, self.optics, self.general) if block is not None]
        if any(name.startswith("rlnTomo") for block in blocks for name in block.columns):
            return True
        some = self.take(range(0, len(self), len(self) // _SAMPLED_ROWS + 1))
        sources = some.table.texts("rlnMicrographName") if some.table.has("rlnMicrographName") else []
        dimensions = some.values("rlnImageDimensionality")
        heights = some.values("rlnCoordinateZ")
        return (
            any(name.lower().endswith(".tomostar") for name in sources)
            or (dimensions is not None and bool((dimensions > 2).any()))
            or (heights is not None and bool(np.ptp(heights) > 0))
        )

    @property
    def has_defocus(self) -> bool:
        defocus = self.values("rlnDefocusU")
        return defocus is not None and bool(defocus.any())

    def grouped(self) -> "Metadata":
        """With optics groups, as in RELION 3.1, that state all that is known of the microscope and sizes."""
        known = {name: self.values(name) for name in OPTICS}
        known["rlnImagePixelSize"] = self.pixel_sizes() if len(self) else None
        boxes = self.values("rlnImageSize")
        boxes = np.full(len(self), self.box) if boxes is None and self.box else boxes
        known["rlnImageSize"] = None if boxes is None else boxes.astype(int)
        columns = {name: values for name, values in known.items() if values is not None}
        if self.optics is not None:
            lacking = {name: values for name, values in columns.items() if not self.optics.has(name)}
            return self.with_optics(lacking) if lacking and len(self) else self
        own = self.values("rlnOpticsGroup")
        own = np.ones(len(self)) if own is None else own
        kinds = np.column_stack([own, *columns.values()])
        _, firsts, groups = np.unique(kinds, return_index=True, return_inverse=True, axis=0)
        numbers = np.arange(1, len(firsts) + 1)
        shared: dict[str, list[str] | Array] = {"rlnOpticsGroup": numbers}
        shared["rlnOpticsGroupName"] = [f"opticsGroup{number}" for number in numbers]
        shared |= {name: values[firsts] for name, values in columns.items()}
        optics = Table("optics").updated(shared | {"rlnImageDimensionality": np.full(len(firsts), 2)})
        return replace(self, table=self.table.updated({"rlnOpticsGroup": groups.ravel() + 1}), optics=optics)

    def group_rows(self) -> Array:
        """Each particle's row in the optics table."""
        optics = self.optics
        if optics is None or len(optics) == 1:
            return np.zeros(len(self), int)
        if not (optics.has("rlnOpticsGroup") and self.table.has("rlnOpticsGroup")):
            raise InputError(
                f"{optics.origin} has several optics groups but no rlnOpticsGroup column: add it."
            )
        matches = {group: row for row, group in enumerate(optics.numbers("rlnOpticsGroup")[:, 0].tolist())}
        groups = self.table.numbers("rlnOpticsGroup")[:, 0].tolist()
        rows = np.array([matches.get(group, -1) for group in groups])
        if rows.min() < 0:
            row = int(rows.argmin())
            raise InputError(
                f"{self.table.where(row)}: optics group {groups[row]:g} is not in the optics table. Add it."
            )
        return rows


def leave_out(table: Table, unused: Array, why: str, notes: list[str]) -> Table:
    """Without the (K,) rows that the table's own program does not use."""
    if unused.all():
        raise InputError(f"All rows of {table.origin} {why}: give a file with particles that are in use.")
    if unused.any():
        notes.append(f"{unused.sum():,} rows {why}, and were left out.")
    return table.take(np.flatnonzero(~unused).tolist()) if unused.any() else table


def _positive(sizes: Array | None) -> Array | None:
    return sizes if sizes is not None and (sizes > 0).all() else None


def has_both_halves(subsets: Array) -> bool:
    """RELION cannot refine a file whose half sets are anything else."""
    return set(np.unique(subsets).tolist()) == {1, 2}
