"""The files that runs read: where they are and what they hold."""

import hashlib
import os
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from orient_core.errors import InputError
from orient_core.io import is_entry
from orient_core.io.datasets import companions
from orient_core.io.names import find_stacks
from orient_core.io.opening import quoted
from orient_core.io.stacks import ImageFile
from orient_core.pipeline.versions import source_key
from orient_core.settings import MAP_SETTINGS, PATH_SETTINGS
from orient_core.simulate.molecules import builtin_maps
from orient_core.sweep.plan import Values


@dataclass(frozen=True)
class Source:
    files: tuple[Path, ...]
    """The file that a setting names, then the stacks behind it if it is a particle table."""
    digest: str
    """Of the file's name and of all contents, so that moving a folder changes nothing."""
    stacks: Mapping[str, Path]
    """Which of the files each stack is, by the name that the table gives it."""


def locate(setting: str, name: str | None, folder: Path) -> str | None:
    """A file's absolute path, from `folder` or else the working folder. Other maps keep their names."""
    if name is None or (setting in MAP_SETTINGS and name in builtin_maps()):
        return name
    for base in (folder, Path()):
        path = base / os.path.expanduser(name)  # noqa: PTH111  Path's own raises on an unknown user.
        if os.path.isfile(path) and "\n" not in name and "\r" not in name:  # noqa: PTH113  and on a long name.
            return str(path.parent.resolve() / path.name)
    if setting in MAP_SETTINGS and (is_entry(name) or name.lower() in builtin_maps()):
        return name if is_entry(name) else name.lower()
    others = (
        f", a built-in map ({', '.join(builtin_maps())}) or an EMDB or PDB entry"
        if setting in MAP_SETTINGS
        else ""
    )
    raise InputError(
        f"{setting} = {quoted(name)} was not found: give a file beside the sweep file, a full path{others}."
    )


def find_sources(runs: Iterable[Values]) -> dict[str, Source]:
    """The readable files among the runs' settings. Any other is left for its runs to report."""
    named = {(setting, values[setting]) for values in runs for setting in PATH_SETTINGS}
    sources = {}
    for setting, name in named:
        if name is None or (setting in MAP_SETTINGS and name in builtin_maps()):
            continue
        try:
            path = Path(name).expanduser()
            if path.is_file():
                sources[name] = read_source(path, _stacks(path) if ("images", name) in named else {})
        except (OSError, RuntimeError):
            continue
    return sources


def read_source(path: Path, stacks: Mapping[str, Path]) -> Source:
    files = [path, *companions(path), *dict.fromkeys(stack for stack in stacks.values() if stack != path)]
    digest = hashlib.sha256(os.fsencode(path.name))
    for file in files:
        digest.update(f"/{file.stat().st_size}/".encode())
        digest.update(_content_digest(file, source_key(str(file.absolute()))))
    placed = {name: _in_real_folder(stack) for name, stack in stacks.items()}
    return Source(tuple(map(_in_real_folder, files)), digest.hexdigest()[:24], placed)


@lru_cache(maxsize=2**14)
def _content_digest(path: Path, version: Hashable) -> bytes:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").digest()


def _in_real_folder(path: Path) -> Path:
    return path.parent.resolve() / path.name


def _stacks(path: Path) -> dict[str, Path]:
    """Those that exist, as a run of some of the images may not need the others."""
    try:
        images = ImageFile(path)
        names = images.stack_names()
    except InputError:
        return {}
    return {name: stack for name in names for stack in find_stacks([name], images.folders)}
