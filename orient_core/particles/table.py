"""One table with a row for each particle. Each stage fills in columns, and none renumbers the rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from orient_core.average.matches import Matches
from orient_core.data import Array, Rotations, ShiftsInPixels, Stack
from orient_core.io.export import placed_origins, stack_frame
from orient_core.io.joining import join_metadata
from orient_core.io.metadata import Metadata
from orient_core.refine.outcome import Sorting
from orient_core.runtime.display import Displayed
from orient_core.runtime.parallel import lazy


@dataclass(frozen=True, eq=False, repr=False)
class Particles(Displayed):
    """Every array has K rows. One that no stage has filled in is None."""

    ids: Array
    """Ascending. `DataSet.locate` gives the file and the row of each."""
    metadata: Metadata | None = None
    """Their rows of the input, with the image, micrograph and CTF. A pose file keeps its own."""
    offsets: ShiftsInPixels | None = None
    """Where each sat in its prepared image, before centring moved it."""
    zoom: Array | None = None
    """The pixels of its original image in one of the prepared image."""

    classes_2d: Array | None = None
    """Counted from 1; 0 for none."""
    angles_2d: Array | None = None
    shifts_2d: ShiftsInPixels | None = None

    rotations: Rotations | None = None
    shifts: ShiftsInPixels | None = None
    classes: Array | None = None
    """This and the next four are described in `Sorting`."""
    nearest: Array | None = None
    probability: Array | None = None
    fit: Array | None = None
    halves: Array | None = None

    sampled: Array | None = None
    """True for those of a large set that have lines and replay frames."""
    residuals: Array | None = None
    """The mean error of each one's lines in degrees, once the lines themselves are gone."""
    truth: Rotations | None = None
    species: Array | None = None
    """With a truth: the true molecule, counted from 1; 0 where there is no true pose."""

    @classmethod
    def of(cls, stack: Stack) -> "Particles":
        metadata, offsets, zoom = stack_frame(stack, len(stack))
        return cls(np.arange(len(stack)) if stack.ids is None else stack.ids, metadata, offsets, zoom)

    @classmethod
    def without_images(cls, ids: Array) -> "Particles":
        return cls(ids, *stack_frame(None, len(ids)))

    @classmethod
    def concat(cls, parts: Sequence["Particles"]) -> "Particles":
        """In the order of their ids. A column that only some parts have is blank in the others."""
        parts = [part for part in parts if len(part)]
        if len(parts) == 1:
            return parts[0]
        examples = {name: column for part in parts for name, column in part.columns().items()}
        columns: dict[str, Any] = {
            name: np.concatenate([part._column(name, example) for part in parts])
            for name, example in examples.items()
        }
        tables = [part.metadata for part in parts if part.metadata is not None]
        return cls(metadata=join_metadata(tables) if tables else None, **columns).take(
            np.argsort(columns["ids"], kind="stable")
        )

    def __len__(self) -> int:
        return len(self.ids)

    def _facts(self) -> dict[str, object]:
        return {"count": len(self), "columns": ", ".join(self.columns())}

    def take(self, rows: Array) -> "Particles":
        columns: dict[str, Any] = {name: column[rows] for name, column in self.columns().items()}
        return Particles(metadata=self.metadata and self.metadata.take(rows), **columns)

    def rows_of(self, ids: Array) -> Array:
        return np.searchsorted(self.ids, ids)

    def with_truth(self, truth: Rotations | None, species: Array | None = None) -> "Particles":
        if truth is None:
            return self
        return replace(self, truth=truth, species=np.ones(len(self), int) if species is None else species)

    def with_matches(self, matches: Matches) -> "Particles":
        return replace(
            self, classes_2d=matches.classes + 1, angles_2d=matches.angles, shifts_2d=matches.shifts
        )

    def with_sorting(self, sorting: Sorting) -> "Particles":
        return replace(self, **vars(sorting))

    @lazy
    def matches(self) -> Matches | None:
        if self.classes_2d is None or self.angles_2d is None or self.shifts_2d is None:
            return None
        return Matches(self.classes_2d - 1, self.angles_2d, self.shifts_2d)

    @lazy
    def sorting(self) -> Sorting | None:
        if self.classes is None:
            return None
        return Sorting(*(getattr(self, name) for name in Sorting.__dataclass_fields__))

    @lazy
    def sample(self) -> Array | None:
        return None if self.sampled is None else np.flatnonzero(self.sampled)

    def origins(self, shifts: ShiftsInPixels | None) -> Array:
        """(K, 2) RELION's origins, in pixels of the original images, of particles at these shifts."""
        assert self.offsets is not None and self.zoom is not None
        return placed_origins(shifts, self.offsets, self.zoom)

    def columns(self) -> dict[str, Array]:
        values = {name: getattr(self, name) for name in self.__dataclass_fields__}
        return {name: value for name, value in values.items() if isinstance(value, np.ndarray)}

    def _column(self, name: str, example: Array) -> Array:
        own = getattr(self, name)
        blank = {"truth": np.eye(3), "rotations": np.eye(3), "residuals": np.nan}.get(name, 0)
        return np.full((len(self), *example.shape[1:]), blank, example.dtype) if own is None else own
