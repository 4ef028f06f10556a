"""Find and read the images of a stack, or those that a particle table names."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path, PureWindowsPath

import numpy as np

from orient_core.data import MIN_BOX, Array
from orient_core.errors import InputError
from orient_core.io.mrc import Mrc, neighbour_correlation, open_mrc
from orient_core.io.npy import is_npy
from orient_core.io.opening import is_confined, label, open_input, plain_suffix, quoted
from orient_core.io.particles import IMAGE_NAMES, Particles, read_star
from orient_core.io.poses import read_poses
from orient_core.io.star import Table

STACK_SUFFIXES = (".mrcs", ".mrc", ".star")


@dataclass(frozen=True, eq=False)
class ImageSet:
    """Images that have been located and checked, but not read."""

    particles: Particles
    places: dict[Mrc, list[tuple[int, int]]]
    """For each stack, its wanted images in ascending order as (index in the stack, position in the set)."""

    def images(self) -> Iterator[tuple[int, Array]]:
        """Each position and its image, cropped to the central square."""
        box = self.particles.box or 0
        for mrc, wanted in self.places.items():
            square = tuple(slice(n // 2 - box // 2, n // 2 - box // 2 + box) for n in mrc.shape[1:])
            for (_, position), image in zip(wanted, mrc.sections(index for index, _ in wanted), strict=True):
                yield position, image[square].T if mrc.axes == (0, 2, 1) else image[square]


class ImageFile:
    """A stack or a particle table. `root` is a folder outside which a table may name no file."""

    def __init__(self, path: str | Path, root: Path | None = None) -> None:
        self.path, self._root = Path(path), root
        self._stack: Mrc | None = None
        if is_npy(self.path):
            if plain_suffix(self.path) != ".cs":
                raise InputError(f"{label(self.path)} is a NumPy array: give images as .mrcs or .star.")
            poses = read_poses(self.path)
            self.count, self._take = len(poses), poses.particles
        elif _is_table(self.path):
            particles = read_star(self.path)
            self.count, self._take = len(particles), particles.take
        else:
            self._stack = _open_stack(self.path)
            self.count = self._stack.shape[0]

    def stack_names(self) -> tuple[str, ...]:
        """The stacks that a table names, as it writes them."""
        names = None if self._stack else self._take(np.arange(self.count)).image_names()
        return tuple(dict.fromkeys(split_image_name(name)[1] for name in names or ()))

    def select(self, rows: Array) -> ImageSet:
        if self._stack is None:
            return locate_images(self._take(rows), self.path.parent, self._root)
        _refuse_volume(self._stack)
        names = [f"{row + 1:06}@{self.path.name}" for row in rows.tolist()]
        table = Table("particles", origin=label(self.path)).updated({"rlnImageName": names})
        wanted = sorted((row, position) for position, row in enumerate(rows.tolist()))
        return _checked(Particles(table, stack_path=self.path), {self._stack: wanted})


def count_images(path: str | Path) -> int:
    """How many images a stack holds or a table names."""
    return ImageFile(path).count


def split_image_name(name: str) -> tuple[int, str]:
    """The index, from 0, and the stack of a name like `000007@particles.mrcs`."""
    number, at, file = name.partition("@")
    if not (at and number.isdecimal() and len(number) < 12):
        number, file = "1", name
    return int(number) - 1, file.removesuffix(":mrcs").removesuffix(":mrc")


def find_stacks(names: Iterable[str], folder: Path) -> list[Path]:
    """Those of a table's stacks that exist."""
    found = []
    for name in names:
        with suppress(InputError):
            found.append(_find(name, folder, folder if is_confined() else None, "")[0])
    return found


def locate_images(particles: Particles, folder: Path, root: Path | None = None) -> ImageSet:
    """The stacks behind a table that was read from `folder`."""
    if root is None and is_confined():
        root = folder
    table, names = particles.table, particles.image_names()
    if names is None:
        raise InputError(f"{table.origin} names no images (no {IMAGE_NAMES[0]}): give a particles file.")
    wanted: dict[str, list[tuple[int, int]]] = defaultdict(list)
    for position, name in enumerate(names):
        index, file = split_image_name(name)
        wanted[file].append((index, position))

    places: dict[Mrc, list[tuple[int, int]]] = {}
    guessed: dict[Path, PureWindowsPath] = {}
    for file, images in wanted.items():
        where = table.where(images[0][1])
        path, by_base_name = _find(file, folder, root, where)
        if by_base_name and guessed.setdefault(path, PureWindowsPath(file)) != PureWindowsPath(file):
            raise InputError(f"{where}: several folders hold a stack {label(path)}. Keep their folders.")
        mrc = _open_stack(path)
        for index, position in (min(images), max(images)):
            if not 0 <= index < mrc.shape[0]:
                raise InputError(
                    f"{table.where(position)}: there is no image {index + 1} in {label(path)}, which holds "
                    f"images 1 to {mrc.shape[0]}. Give the stack that this table was made for."
                )
        places[mrc] = sorted(places.get(mrc, []) + images)
    return _checked(particles, places)


def _find(file: str, folder: Path, root: Path | None, where: str) -> tuple[Path, bool]:
    """The stack, and whether only its base name matched. RELION's paths start at its project folder."""
    folder = folder.absolute()
    written = Path(file.replace("\\", "/"))
    bases = [folder, *folder.parents, Path.cwd()]
    candidates = [(base / written, False) for base in bases]
    candidates += [(folder / (written.name + suffix), True) for suffix in ("", ".gz", ".bz2")]
    for path, by_base_name in candidates:
        try:
            # Confinement is tested first, so that no message depends on what exists outside.
            if (root is None or path.resolve().is_relative_to(root.resolve())) and path.is_file():
                return path, by_base_name
        except (OSError, ValueError, RuntimeError):
            continue
    remedy = (
        "Upload it with the table." if root else "Put it beside the table, or run from the project folder."
    )
    raise InputError(f"{where}: the stack {quoted(file)} was not found. {remedy}")


def _checked(particles: Particles, places: dict[Mrc, list[tuple[int, int]]]) -> ImageSet:
    first, *others = places
    for other in others:
        if other.shape[1:] != first.shape[1:]:
            raise InputError(
                f"{label(first.path)} and {label(other.path)} hold images of different sizes: "
                "extract all particles in one box."
            )
    return ImageSet(replace(particles, box=min(first.shape[1:]), header_pixel_size=first.spacing[2]), places)


def _open_stack(path: Path) -> Mrc:
    mrc = open_mrc(path)
    if (box := min(mrc.shape[1:])) < MIN_BOX:
        raise InputError(f"{label(path)} has images {box} pixels wide: give at least {MIN_BOX}.")
    return mrc


def _is_table(path: Path) -> bool:
    with open_input(path) as stream:
        head = stream.read(1024)
    return plain_suffix(path) == ".star" or (b"\0" not in head and b"data_" in head)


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
