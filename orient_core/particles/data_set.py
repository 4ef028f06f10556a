"""The files that particles come from. A particle's id is its row in them, counted on from file to file."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from orient_core.data import Array, Images
from orient_core.errors import InputError
from orient_core.io.metadata import Metadata
from orient_core.io.opening import fingerprint, label
from orient_core.io.stacks import locate_images
from orient_core.runtime.arguments import as_path
from orient_core.runtime.display import Displayed


class DataFile(NamedTuple):
    name: str
    """As the user gave it, or `simulated`."""
    rows: int
    fingerprint: str = ""
    """Empty for simulated particles, and in runs that were saved without it."""


@dataclass(frozen=True, eq=False, repr=False)
class DataSet(Displayed):
    files: tuple[DataFile, ...] = ()
    stacks: Mapping[str, str] = field(default_factory=dict)
    """The fingerprint of each stack that was read, by its full path."""
    folder: Path | None = None
    """Where any other stacks are looked for. None if no image may be read."""

    @classmethod
    def of(cls, counts: Iterable[tuple[str | Path, int]], stacks: Iterable[Path] = ()) -> "DataSet":
        """Of files with so many rows each, and of the stacks that they name."""
        files = tuple(DataFile(str(name), rows, fingerprint(name)) for name, rows in counts)
        folder = as_path(files[0].name).absolute().parent
        return cls(files, {str(path): fingerprint(path) for path in stacks}, folder)

    @property
    def identity(self) -> str:
        """The same for the same content, wherever it lies. A user's choices are stored under it."""
        marks = [file.fingerprint or file.name for file in self.files]
        return hashlib.sha256(repr(marks).encode()).hexdigest()[:16]

    @property
    def count(self) -> int:
        return sum(file.rows for file in self.files)

    def locate(self, ids: Array) -> tuple[Array, Array]:
        """Each particle's file, counted from 0, and its row in that file."""
        starts = np.cumsum([0, *(file.rows for file in self.files[:-1])])
        files = np.searchsorted(starts, ids, side="right") - 1
        return files, ids - starts[files]

    def followed_by(self, more: "DataSet") -> "DataSet":
        """The ids of this data set stay, and those of `more` go on from its count."""
        return DataSet(self.files + more.files, {**self.stacks, **more.stacks}, self.folder or more.folder)

    def read(self, metadata: Metadata, box: int) -> Images:
        """The images of some particles as they are in their files, shrunk to at most `box` pixels."""
        from orient_core.prepare.load import read_images

        if self.folder is None:
            raise InputError("This run holds no images.")
        found = locate_images(metadata, self.folder)
        for stack in found.places:
            if self.stacks and self.stacks.get(str(stack.path)) != fingerprint(stack.path):
                raise InputError(f"{label(stack.path)} is not the stack that this run read.")
        return read_images(found, box)
