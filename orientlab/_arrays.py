"""Arrays in place of files. Each is written once, so that caches, sweeps and STAR files can name it."""

import hashlib
import tempfile
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import mrcfile
import numpy as np

from orient_core.analysis import Result
from orient_core.data import Array
from orient_core.errors import InputError
from orient_core.runtime.arrays import as_array
from orient_core.runtime.resources import data_home
from orient_core.settings import MAP_SETTINGS
from orient_core.storage.saved_run import RUN_SUFFIX, run_bytes

_KINDS: dict[str, tuple[tuple[int | str, ...], str]] = {
    "images": (("K", "n", "n"), ".mrcs"),
    "truth": (("K", 3, 3), ".npy"),
    "lines": (("K", "K"), ".npy"),
    **dict.fromkeys(MAP_SETTINGS, (("n", "n", "n"), ".mrc")),
}


def with_files(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The same settings, with a file in place of each array of images, poses, lines or density."""
    files = {
        name: _stored(name, value) if name in _KINDS and _is_array(name, value) else value
        for name, value in settings.items()
    }
    if isinstance(earlier := files.get("onto"), Result):
        content = run_bytes(earlier)
        files["onto"] = _kept(
            f"run-{hashlib.sha256(content).hexdigest()[:16]}{RUN_SUFFIX}",
            lambda path: path.write_bytes(content),
        )
    return files


def _is_array(name: str, value: Any) -> bool:
    """A list of single images or poses counts too."""
    if isinstance(value, list | tuple) and value:
        return all(getattr(each, "ndim", None) == len(_KINDS[name][0]) - 1 for each in value)
    return hasattr(value, "__array__")


def _stored(name: str, value: Any) -> str:
    shape, suffix = _KINDS[name]
    array = as_array(value, name, shape)
    array = np.ascontiguousarray(array, None if suffix == ".npy" else np.float32)
    digest = hashlib.sha256(f"{array.shape}{array.dtype}".encode())
    digest.update(array.data)
    return _kept(f"{name}-{digest.hexdigest()[:16]}{suffix}", partial(_write, array))


def _kept(name: str, write: Callable[[Path], object]) -> str:
    """The file appears whole or not at all."""
    path = data_home() / "arrays" / name
    try:
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=path.parent) as folder:
                write(draft := Path(folder) / name)
                draft.replace(path)
    except OSError as error:
        raise InputError(
            f"Cannot keep {name} in {path.parent} ({error.strerror}): set ORIENTLAB_HOME to another folder."
        ) from None
    return str(path)


def _write(array: Array, path: Path) -> None:
    if path.suffix == ".npy":
        np.save(path, array)
        return
    with mrcfile.new(path, array) as file:
        file.voxel_size = 0
        if path.suffix == ".mrcs":
            file.set_image_stack()
