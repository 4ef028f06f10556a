"""Image names like `000007@particles.mrcs`: where their stacks lie, and which rows two tables share."""

import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import chain
from pathlib import Path, PurePosixPath

import numpy as np

from orient_core.data import Array
from orient_core.errors import InputError
from orient_core.io.opening import is_confined, quoted
from orient_core.runtime.arguments import as_path

# No real project nests deeper, and each level costs a look at the disk for every stack.
_DEEPEST_TAIL = 12


def split_image_name(name: str) -> tuple[int, str]:
    """The index, from 0, and the stack. A name without an index stands for a file of one image."""
    number, at, file = name.partition("@")
    if not (at and number.isdecimal() and len(number) < 12):
        number, file = "1", name
    return int(number) - 1, file.removesuffix(":mrcs").removesuffix(":mrc")


def find_stack(
    file: str,
    folders: Sequence[Path],
    root: Path | None,
    where: str,
    is_right: Callable[[Path], bool] = Path.is_file,
) -> tuple[Path, bool]:
    """The stack, and whether only its path's end matched, as after a move. `folders[0]` has the table."""
    folder, written = folders[0].absolute(), as_path(file.replace("\\", "/").replace("\0", ""))
    bases, parts = [*folders[1:], folder, *folder.parents, Path.cwd()], written.parts
    whole = ((base / written, False) for base in bases)
    tails = (
        (base.joinpath(*parts[-n:]), True)
        for n in range(min(len(parts) - 1, _DEEPEST_TAIL), 1, -1)
        for base in bases
    )
    beside = ((folder / (written.name + suffix), True) for suffix in ("", ".gz", ".bz2"))
    for path, guessed in chain(whole, tails, beside):
        with suppress(OSError, ValueError, RuntimeError):
            # Confinement is tested first, so that no message depends on what exists outside.
            if (root is None or path.resolve().is_relative_to(root.resolve())) and is_right(path):
                return path, guessed
    remedy = (
        "Upload it with the table."
        if root
        else "Put it beside the table, or put the table in its project folder."
    )
    in_app = (
        f"{where}: the stack {quoted(file)} was not found. Upload it with "
        "the table, or type the table's path."
    )
    raise InputError(
        f"{where}: the stack {quoted(file)} was not found. {remedy}", in_app=None if root else in_app
    )


def sought_at(file: str, folder: Path, root: Path) -> Path:
    """A place within `root` at which `find_stack` finds this name, for a table in `folder`."""
    written = as_path(file.replace("\\", "/").replace("\0", ""))
    whole = Path(os.path.normpath(folder / written))
    if whole.is_relative_to(root):
        return whole
    tail = [part for part in written.parts[-_DEEPEST_TAIL:] if part not in ("..", written.anchor)]
    return folder.joinpath(*tail)


def find_stacks(names: Iterable[str], folders: Sequence[Path]) -> list[Path]:
    """Those of a table's stacks that exist."""
    found = []
    for name in names:
        with suppress(InputError):
            found.append(find_stack(name, folders, folders[0] if is_confined() else None, "")[0])
    return found


def match_names(wanted: Sequence[str], offered: Sequence[str]) -> Array:
    """For each wanted name, the first row of `offered` that names the same image; −1 where none does.

    Two stacks are the same if no other shares more of the end of their paths, since projects move.
    Those of two different jobs never are, as each extraction numbers its images anew.
    """
    mine, theirs = ([split_image_name(name) for name in names] for names in (wanted, offered))
    pairs = _pair_stacks({file for _, file in mine}, {file for _, file in theirs})
    rows: dict[tuple[int, tuple[str, ...] | None], int] = {}
    for row, (index, file) in enumerate(theirs):
        rows.setdefault((index, _parts(file)), row)
    return np.array([rows.get((index, pairs.get(file)), -1) for index, file in mine], int)


def match_uids(wanted: Array, offered: Array) -> Array:
    """The same for cryoSPARC's numbers of particles."""
    wanted, offered = wanted.astype(np.uint64), offered.astype(np.uint64)
    order = np.argsort(offered, kind="stable")
    rows = order[np.searchsorted(offered, wanted, sorter=order).clip(max=len(offered) - 1)]
    return np.where(offered[rows] == wanted, rows, -1)


def _pair_stacks(mine: set[str], theirs: set[str]) -> dict[str, tuple[str, ...]]:
    ends: list[dict[tuple[str, ...], set[tuple[str, ...]]]] = [defaultdict(set), defaultdict(set)]
    for found, files in zip(ends, (mine, theirs), strict=True):
        for parts in map(_parts, files):
            for start in range(len(parts)):
                found[parts[start:]].add(parts)
    pairs = {}
    for file in mine:
        parts = _parts(file)
        end = next((parts[start:] for start in range(len(parts)) if parts[start:] in ends[1]), ())
        if parts in ends[1][end]:
            pairs[file] = parts
        elif len(ends[0][end]) == len(ends[1][end]) == 1:
            (other,) = ends[1][end]
            if not are_of_two_jobs(file, "/".join(other)):
                pairs[file] = other
    return pairs


def are_of_two_jobs(first: str, second: str) -> bool:
    """Whether two RELION or cryoSPARC jobs wrote these stacks. An import only links to another's."""
    folders = [_parts(file)[-2::-1] for file in (first, second)]
    jobs = {next((part for part in own if re.fullmatch(r"job\d+|J\d+", part)), None) for own in folders}
    return len(jobs - {None}) == 2 and not any("imported" in own for own in folders)


def plain_name(file: str) -> str:
    """A path as it is in any program."""
    return "/".join(_parts(file))


@lru_cache(maxsize=2**16)
def _parts(file: str) -> tuple[str, ...]:
    """Programs rename .mrc to .mrcs, and cryoSPARC puts a long number before the name of what it imports."""
    *folders, name = PurePosixPath(file.replace("\\", "/")).parts or ("",)
    return (*folders, re.sub(r"^\d{15,}_|\.mrcs?(\.gz|\.bz2)?$", "", name))
