"""Find and read the images of a stack, or those that a particle table names."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path, PureWindowsPath

import numpy as np

from orient_core.data import Array
from orient_core.errors import InputError
from orient_core.geometry.resampling import framing_matrix
from orient_core.io.joining import join_metadata
from orient_core.io.metadata import IMAGE_NAMES, Metadata
from orient_core.io.mrc import Mrc, neighbour_correlation, open_mrc, unpack_mrc
from orient_core.io.names import find_stack, split_image_name
from orient_core.io.npy import has_fields, is_npy
from orient_core.io.opening import fingerprint, is_confined, label
from orient_core.io.sizes import reconcile_sizes
from orient_core.io.star import Table
from orient_core.io.tables import TABLE_SUFFIXES, Source, is_table, read_table, take_rows
from orient_core.limits import MIN_BOX
from orient_core.runtime.arguments import as_path
from orient_core.runtime.control import Tick, no_tick
from orient_core.terms import Optics

STACK_SUFFIXES = (".mrcs", ".mrc", *TABLE_SUFFIXES)
MAX_IMAGES = 20_000_000
_LONG_ARCHIVE = 256

Places = dict[Mrc, list[tuple[int, int]]]
"""For each stack, its wanted images in ascending order as (index in the stack, position in the set)."""


@dataclass(frozen=True, eq=False)
class ImageSet:
    """Images that have been located and checked, but not read."""

    metadata: Metadata
    places: Places
    notes: tuple[str, ...] = ()
    rows: Array | None = None
    """Where each is in its file, for messages."""

    def images(self, positions: Array | None = None) -> Iterator[tuple[int, Array]]:
        """All images, or those at `positions`, each after its place among them, on the set's common grid."""
        box, common = self.metadata.box or 0, self.metadata.common_pixel_size
        positions = np.arange(len(self.metadata)) if positions is None else positions
        stacks, homes, sizes = self._index
        numbers, indices = homes[positions].T
        order = np.lexsort((indices, numbers))
        for wanted in np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1) if len(order) else ():
            mrc = stacks[numbers[wanted[0]]]
            width = min(mrc.shape[1:])
            square = tuple(slice(n // 2 - width // 2, n // 2 - width // 2 + width) for n in mrc.shape[1:])
            sections = mrc.sections(indices[wanted], finite=False)
            for place in wanted.tolist():
                image = next(sections)[square]
                if common and sizes is not None:
                    matrix = framing_matrix(
                        width, box * common / (width * float(sizes[positions[place]])), box
                    )
                    image = matrix @ image @ matrix.T
                yield place, image.T if mrc.axes == (0, 2, 1) else image

    def take(self, positions: Array) -> "ImageSet":
        stacks, homes, _ = self._index
        places: Places = {}
        for place, (number, index) in enumerate(homes[positions].tolist()):
            places.setdefault(stacks[number], []).append((index, place))
        rows = positions if self.rows is None else self.rows[positions]
        return replace(self, metadata=self.metadata.take(positions), places=places, rows=rows)

    def keys(self) -> list[tuple[str, int]]:
        """Each image's stack, by its content, and its index there: equal for one image in any two tables."""
        stacks, homes, _ = self._index
        marks = [fingerprint(mrc.path) for mrc in stacks]
        return [(marks[number], index) for number, index in homes.tolist()]

    def unpacked(self, tick: Tick = no_tick) -> "ImageSet":
        """With plain copies of its long archives, in which each read would start from the beginning."""
        places = {
            (unpack_mrc(mrc, tick) if mrc.shape[0] > _LONG_ARCHIVE else mrc): own
            for mrc, own in self.places.items()
        }
        return replace(self, places=places)

    @cached_property
    def _index(self) -> tuple[list[Mrc], Array, Array | None]:
        """The stacks, (K, 2) each image's stack and index in it, and the pixel sizes if they differ."""
        homes = np.empty((len(self.metadata), 2), int)
        for number, wanted in enumerate(self.places.values()):
            indices, positions = np.array(wanted).T
            homes[positions, 0], homes[positions, 1] = number, indices
        return (
            list(self.places),
            homes,
            self.metadata.pixel_sizes() if self.metadata.common_pixel_size else None,
        )


class ImageFile:
    """A stack or a particle table. `root` is a folder outside which a table may name no file."""

    def __init__(self, path: str | Path, root: Path | None = None) -> None:
        self.path, self._root, self.notes = as_path(path), root, list[str]()
        self._source: Source | Mrc
        if is_npy(self.path) and not has_fields(self.path):
            raise InputError(f"{label(self.path)} is a NumPy array: give images as .mrcs or .star.")
        if is_npy(self.path) or is_table(self.path):
            self._source, self.notes = read_table(self.path)
            self.count = len(self._source)
        else:
            self._source = _open_stack(self.path.absolute())
            self.count = self._source.shape[0]
        if self.count > MAX_IMAGES:
            raise InputError(
                f"{label(self.path)} claims {self.count:,} images, "
                f"over the limit of {MAX_IMAGES:,} in a file: split it."
            )

    @cached_property
    def metadata(self) -> Metadata:
        """All rows, as a RELION table."""
        return self._take(np.arange(self.count))

    @property
    def folders(self) -> list[Path]:
        return _folders(self.path.parent, self._source if isinstance(self._source, Metadata) else None)

    def stack_names(self) -> tuple[str, ...]:
        """The stacks that a table names, as it writes them."""
        names = None if isinstance(self._source, Mrc) else self.metadata.image_names()
        return tuple(dict.fromkeys(split_image_name(name)[1] for name in names or ()))

    def unusable(self) -> tuple[list[int], list[str]]:
        """The rows that the table itself shows to be no use, and notes on them."""
        if isinstance(self._source, Mrc):
            return [], []
        shares, first = self.metadata.values("rlnClassDistribution"), dict[tuple[int, str], int]()
        empty = [] if shares is None else np.flatnonzero(shares <= 0).tolist()
        names = map(split_image_name, self.metadata.image_names() or ())
        repeats = [row for row, name in enumerate(names) if first.setdefault(name, row) != row]
        notes = [f"{len(empty):,} classes that hold no particles were left out."] * bool(empty)
        again = (
            f"{len(repeats):,} rows repeat an earlier row's image, as after "
            "symmetry expansion, and were left out."
        )
        return empty + repeats, notes + [again] * bool(repeats)

    def select(self, rows: Array) -> ImageSet:
        if not isinstance(self._source, Mrc):
            return replace(locate_images(self._take(rows), self.path.parent, self._root), rows=rows)
        _refuse_volume(self._source)
        wanted = sorted((row, position) for position, row in enumerate(rows.tolist()))
        metadata = replace(self._take(rows), stack_path=self.path, stacks={self.path.name: self._source.path})
        return replace(_checked(metadata, {self._source: wanted}), rows=rows)

    def _take(self, rows: Array) -> Metadata:
        if not isinstance(self._source, Mrc):
            return take_rows(self._source, rows, self.path)
        names = [f"{row + 1:06}@{self.path.name}" for row in rows.tolist()]
        return Metadata(Table("particles", origin=label(self.path)).updated({"rlnImageName": names}))


class ImageFiles:
    """Stacks and tables as one file, whose rows are counted on from each to the next."""

    def __init__(self, paths: Sequence[str | Path], root: Path | None = None) -> None:
        self.files = [ImageFile(path, root) for path in paths]
        self.starts = np.cumsum([0, *(file.count for file in self.files)])
        self.count = int(self.starts[-1])
        self.name = " with ".join(label(file.path) for file in self.files)
        self.notes = list(dict.fromkeys(note for file in self.files for note in file.notes))

    def unusable(self) -> tuple[list[int], list[str]]:
        rows: list[int] = []
        notes: list[str] = []
        for start, file in zip(self.starts.tolist(), self.files, strict=False):
            own, more = file.unusable()
            rows += [start + row for row in own]
            notes += more
        return rows, notes

    def select(self, rows: Array, pixel_size: float | None = None, optics: Optics | None = None) -> ImageSet:
        """The images at ascending rows. `pixel_size` and `optics` overrule the files."""
        parts = []
        for start, file in zip(self.starts, self.files, strict=False):
            if len(own := rows[(rows >= start) & (rows < start + file.count)] - start):
                parts.append(overruled(file.select(own), pixel_size, optics))
        if len(parts) == 1:
            return replace(parts[0], rows=rows)
        places: Places = defaultdict(list)
        before = 0
        for part in parts:
            for mrc, wanted in part.places.items():
                places[mrc] += [(index, before + position) for index, position in wanted]
            before += len(part.metadata)
        joined = _checked(join_metadata([part.metadata for part in parts]), dict(places))
        notes = dict.fromkeys(note for part in (*parts, joined) for note in part.notes)
        return replace(joined, rows=rows, notes=tuple(notes))


def overruled(images: ImageSet, pixel_size: float | None, optics: Optics | None) -> ImageSet:
    metadata = images.metadata.with_microscope(optics)
    if pixel_size and metadata.common_pixel_size:
        raise InputError(
            "These images have several pixel sizes, so one cannot be set: mend their optics groups."
        )
    if pixel_size:
        metadata = metadata.with_optics({"rlnImagePixelSize": np.full(len(metadata), pixel_size)})
    return replace(images, metadata=metadata)


def count_images(path: str | Path) -> int:
    """How many images a stack holds or a table names."""
    return ImageFile(path).count


def locate_images(metadata: Metadata, folder: Path, root: Path | None = None) -> ImageSet:
    """The stacks behind a table that was read from `folder`."""
    if root is None and is_confined():
        root = folder
    table = metadata.table
    names = metadata.image_names()
    if metadata.is_tomography:
        raise InputError(
            f"{table.origin} lists subtomograms or tilt series, not single 2D "
            "images: diagnose its poses instead."
        )
    if names is None:
        raise InputError(
            f"{table.origin} names no images (no {IMAGE_NAMES[0]} or blob/path): give a particles "
            "file. A cryoSPARC file may need its passthrough file beside it, and a cisTEM or "
            "Frealign file a stack of the same name."
        )
    wanted: dict[str, list[tuple[int, int]]] = defaultdict(list)
    for position, name in enumerate(names):
        index, file = split_image_name(name)
        wanted[file].append((index, position))
    places: Places = {}
    guessed, stacks = dict[Path, PureWindowsPath](), {}
    for file, images in wanted.items():
        where = table.where(images[0][1])
        if file in metadata.stacks:
            path, by_its_end = metadata.stacks[file], False
        else:
            path, by_its_end = find_stack(file, _folders(folder, metadata), root, where)
        stacks[file] = path.absolute()
        if by_its_end and guessed.setdefault(path, PureWindowsPath(file)) != PureWindowsPath(file):
            raise InputError(f"{where}: several folders hold a stack {label(path)}. Keep their folders.")
        mrc = _open_stack(stacks[file])
        if mrc.shape[0] > 1 and "@" not in names[images[0][1]]:
            raise InputError(
                f"{where}: {label(path)} is a volume or a whole stack, not one 2D "
                f"image. Name images as 1@{path.name}."
            )
        for index, position in (min(images), max(images)):
            if not 0 <= index < mrc.shape[0]:
                raise InputError(
                    f"{table.where(position)}: there is no image {index + 1}@ in {label(path)}, whose names "
                    f"run from 1@ to {mrc.shape[0]}@. Give the stack that this table was made for."
                )
        places[mrc] = sorted(places.get(mrc, []) + images)
    return _checked(replace(metadata, stacks=stacks), places)


def _folders(folder: Path, metadata: Metadata | None) -> list[Path]:
    return [folder, *([metadata.project] if metadata is not None and metadata.project else [])]


def _checked(metadata: Metadata, places: Places) -> ImageSet:
    boxes, stated = np.zeros(len(metadata), int), np.zeros(len(metadata))
    for mrc, wanted in places.items():
        positions = [position for _, position in wanted]
        boxes[positions] = min(mrc.shape[1:])
        # Between the images of a stack any spacing is possible, so 1 is a placeholder whatever that is.
        stated[positions] = 0 if mrc.spacing[2] in (1, None) else mrc.spacing[2]
    metadata, notes = reconcile_sizes(metadata, boxes, stated)
    return ImageSet(metadata, places, tuple(notes))


def _open_stack(path: Path) -> Mrc:
    mrc = open_mrc(path)
    if mrc.volumes > 1 and not mrc.named_stack:
        raise InputError(
            f"{label(path)} is a stack of {mrc.volumes:,} volumes, not of images: give it as the map."
        )
    if (box := min(mrc.shape[1:])) < MIN_BOX:
        raise InputError(f"{label(path)} has images {box} pixels wide: give at least {MIN_BOX}.")
    return mrc


def _refuse_volume(mrc: Mrc) -> None:
    """The header's flag is often wrong either way, so the data decide."""
    count = mrc.shape[0]
    if mrc.named_stack or not 16 <= count <= 4 * max(mrc.shape[1:]):
        return
    step = -(-max(mrc.shape[1:]) // 128)
    try:
        sections = mrc.sections(range(count // 2 - 8, count // 2 + 8))
        middle = np.array([image[::step, ::step].copy() for image in sections])
    except InputError:
        return  # A damaged image is reported if it is one of those chosen.
    if neighbour_correlation(middle) > (0.1 if len(set(mrc.shape)) == 1 else 0.35):
        raise InputError(
            f"{label(mrc.path)} is a 3D map, not a stack of images: give it as the map instead. "
            "If it is a stack after all, rename it to .mrcs."
        )
