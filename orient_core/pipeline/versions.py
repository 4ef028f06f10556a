"""Keys that change whenever the files behind a setting do."""

from collections.abc import Hashable
from functools import lru_cache
from pathlib import Path

from orient_core.errors import InputError
from orient_core.io.datasets import companions
from orient_core.io.names import find_stacks
from orient_core.io.stacks import ImageFile
from orient_core.runtime.arguments import as_path
from orient_core.simulate.molecules import builtin_maps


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


def setting_key(setting: str, name: str | None) -> Hashable:
    """`source_key`, with that of the files that a table is joined with, and for images that of its stacks."""
    own = source_key(name)
    if setting not in ("images", "truth") or name is None or own == name:
        return own
    path = as_path(name)
    tables = (own, *(source_key(str(other)) for other in companions(path)))
    stacks = find_stacks(*_named_stacks(path, tables)) if setting == "images" else ()
    return *tables, *(source_key(str(stack)) for stack in stacks)


@lru_cache(maxsize=16)
def _named_stacks(path: Path, version: Hashable) -> tuple[tuple[str, ...], list[Path]]:
    try:
        file = ImageFile(path)
        return file.stack_names(), file.folders
    except InputError:
        return (), []  # The stage that reads the file reports this.
