"""Keys that change whenever the files behind a setting do."""

from collections.abc import Hashable
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from orient_core.errors import InputError
from orient_core.io.datasets import companions
from orient_core.io.names import find_stacks
from orient_core.io.stacks import ImageFile
from orient_core.limits import MOST_PAIRED, held_count
from orient_core.runtime.arguments import as_path
from orient_core.settings import Settings
from orient_core.simulate.molecules import builtin_maps
from orient_core.solvers.registry import SOLVERS


class Survey(NamedTuple):
    """What a file of images says of itself. It is empty for one that cannot be read."""

    stacks: tuple[str, ...] = ()
    folders: tuple[Path, ...] = ()
    """Where to look for the stacks."""
    size: int = 0
    has_defocus: bool = False


def source_key(name: str | None) -> Hashable:
    """Identifies a built-in map, an EMDB entry, or one version of a file."""
    if name is None or name in builtin_maps():
        return name
    try:
        status = as_path(name).stat()
    except (OSError, ValueError):
        return name
    # Copying tools put the time of modification back, but cannot do so with the time of change.
    return name, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def setting_key(setting: str, name: str | tuple[str, ...] | None) -> Hashable:
    """`source_key`, with that of the files that a table is joined with, and for images that of its stacks."""
    if isinstance(name, tuple):
        return tuple(setting_key(setting, each) for each in name)
    own = source_key(name)
    if setting not in ("images", "truth") or name is None or own == name:
        return own
    tables = _table_keys(name)
    found = _survey(as_path(name), tables) if setting == "images" else Survey()
    stacks = find_stacks(found.stacks, found.folders)
    return *tables, *(source_key(str(stack)) for stack in stacks)


def image_count(settings: Settings) -> int:
    """K, or about that if a file sets it; 0 for a file that cannot be read."""
    if not settings.images:
        return settings.count
    count = sum(survey(name).size for name in settings.data_files)
    count -= len(settings.exclude)
    return max(0, min(count, settings.k or count, len(settings.keep_images) or count))


def is_streamed(settings: Settings) -> bool:
    """Whether the run holds only a sample of its images."""
    return settings.refine and held_count(count := image_count(settings)) < count


def is_dealt(settings: Settings) -> bool:
    """Whether the run finds its lines only within blocks of its images."""
    count = 0 if settings.lines else held_count(image_count(settings), settings.refine)
    return count > MOST_PAIRED and SOLVERS[settings.solver].takes_blocks


def survey(name: str) -> Survey:
    return _survey(as_path(name), _table_keys(name))


def _table_keys(name: str) -> tuple[Hashable, ...]:
    own = source_key(name)
    return own, *(source_key(str(other)) for other in (companions(as_path(name)) if own != name else ()))


@lru_cache(maxsize=16)
def _survey(path: Path, version: Hashable) -> Survey:
    try:
        file = ImageFile(path)
        stacks = file.stack_names()
        return Survey(stacks, tuple(file.folders), file.count, bool(stacks) and file.metadata.has_defocus)
    except InputError:
        return Survey()  # The stage that reads the file reports this.
