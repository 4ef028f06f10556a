"""Which files of a folder a run of ours wrote. All others are the user's, and are never lost."""

import hashlib
from collections.abc import Iterable
from contextlib import suppress
from itertools import count
from pathlib import Path

from orient_core.analysis.result import Result
from orient_core.errors import InputError
from orient_core.io.maps import is_our_map
from orient_core.io.opening import label
from orient_core.runtime.arguments import as_path
from orient_core.settings import PATH_SETTINGS
from orient_core.storage.saved_run import read_checksums, read_header


def checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def written_with(run: Path, names: Iterable[str]) -> tuple[str, ...]:
    """Those of the names whose files were written with this saved run, and have not changed since."""
    try:
        checksums = read_checksums(run)
        refined = read_header(run).settings.refine
    except InputError:
        return ()
    if checksums is None:
        # Earlier releases kept no list, but they signed their maps.
        return tuple(name for name in names if refined and is_our_map(run.with_name(name)))
    own = [name for name in names if name in checksums and _checksum(run.with_name(name)) == checksums[name]]
    return run.name, *own


def is_input(path: Path, result: Result) -> bool:
    named = [as_path(path) for name in PATH_SETTINGS for path in result.settings.paths(name)]
    stacks = map(Path, result.data.stacks)
    for source in (*named, *stacks):
        with suppress(OSError, ValueError):
            if source.samefile(path):
                return True
    return False


def spare_copy(path: Path) -> dict[Path, bytes]:
    """The content of a file that is about to be replaced, under a free name. Empty if there is none."""
    try:
        if not path.is_file():
            return {}
        names = (path.with_name(f"{path.stem}.before{number}{path.suffix}") for number in count(1))
        return {next(name for name in names if not name.exists()): path.read_bytes()}
    except OSError as error:
        raise InputError(f"Cannot keep {label(path)} ({error.strerror}): choose another folder.") from None


def _checksum(path: Path) -> str | None:
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    return None
