"""The files that runs read: where they are and what they hold."""

import hashlib
import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from orient_core.errors import InputError
from orient_core.io import is_entry
from orient_core.io.datasets import companions
from orient_core.io.opening import quoted
from orient_core.io.stacks import ImageFile
from orient_core.settings import MAP_SETTINGS, PATH_SETTINGS
from orient_core.simulate.molecules import builtin_maps
from orient_core.sweep.plan import Values

_WHOLE_BYTES, _SAMPLES, _SAMPLE_BYTES = 2**28, 256, 2**16


@dataclass(frozen=True)
class Source:
    files: tuple[Path, ...]
    """The file that a setting names, then the stacks behind it if it is a particle table."""
    digest: str
    """Of the file's name and of all contents, so that moving a folder changes nothing."""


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
                sources[name] = read_source(
                    path, *companions(path), *(_stacks(path) if ("images", name) in named else ())
                )
        except (OSError, RuntimeError):
            continue
    return sources


def read_source(*files: Path) -> Source:
    digest = hashlib.sha256(os.fsencode(files[0].name))
    for path in files:
        size = path.stat().st_size
        digest.update(f"/{size}/".encode())
        with path.open("rb") as stream:
            if size <= _WHOLE_BYTES:
                digest.update(hashlib.file_digest(stream, "sha256").digest())
                continue
            for offset in np.linspace(0, size - _SAMPLE_BYTES, _SAMPLES).astype(np.int64).tolist():
                stream.seek(offset)
                digest.update(stream.read(_SAMPLE_BYTES))
    return Source(tuple(path.parent.resolve() / path.name for path in files), digest.hexdigest()[:24])


def _stacks(path: Path) -> list[Path]:
    try:
        images = ImageFile(path)
        return [mrc.path for mrc in images.select(np.arange(images.count)).places if mrc.path != path]
    except InputError:
        return []
