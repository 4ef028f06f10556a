"""Saved runs: a zip archive of `run.json` and .npy arrays. docs/saved-runs.md is the specification."""

import io
import json
import math
import shutil
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy as shallow_copy
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any

import msgspec
import numpy as np
from numpy.lib import format as npy_format

from orient_core.analysis import Result
from orient_core.data import Array
from orient_core.errors import InputError
from orient_core.io.metadata import Metadata
from orient_core.io.opening import byte_limit, label, quoted, size_text
from orient_core.io.star import parse_tables
from orient_core.io.writing import write_output
from orient_core.runtime.arguments import as_instance, as_path
from orient_core.storage.arrays import SHAPES, check_shapes, checked
from orient_core.storage.fields import (
    FORMAT,
    FORMAT_VERSION,
    Fields,
    RunHeader,
    SavedImages,
    clean_name,
    plain,
)
from orient_core.storage.migration import OLD_TABLES, migrate
from orient_core.storage.packing import pack_arrays, pack_fields, pack_images
from orient_core.storage.unpacking import unpack_result

RUN_SUFFIX = ".olrun"
MAX_RUN_BYTES = 2**33
"""Well above a million images with six classes and a wide table. Arrays have limits of their own."""

_HEADER = "run.json"
_IMAGES = "images.json"
_TABLE = "particles.star"
_MAX_HEADER_BYTES = 2**22
_MAX_ROW_BYTES = 2**14
_MAX_MEMBERS = 128
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, SyntaxError, TokenError),
    *(msgspec.ValidationError, ValueError, TypeError, LookupError, AttributeError, ArithmeticError),
)

Source = str | Path | bytes


def run_bytes(result: Result, name: str = "", checksums: dict[str, str] | None = None) -> bytes:
    """The file of a run that has poses. It holds neither images nor lines, which the settings give again.

    `checksums` names the files that are written beside it.
    """
    if as_instance(result, "result", Result).rotations is None or not result.trace:
        raise InputError("This run has no poses yet, so there is nothing to save: let it reach the solver.")
    arrays = pack_arrays(result)
    fields = pack_fields(result, name, list(arrays), checksums)
    images, table = pack_images(result)
    members = {
        _HEADER: json.dumps(plain(fields), indent=1).encode(),
        _IMAGES: json.dumps(plain(images)).encode(),
        _TABLE: table.encode(errors="surrogateescape"),
    }
    for key, array in arrays.items():
        np.save(stream := io.BytesIO(), array, allow_pickle=False)
        members[f"{key}.npy"] = stream.getvalue()
    return _zipped(members)


def save_run(path: str | Path, result: Result, name: str = "") -> None:
    """Save a run, whole or not at all.

    Args:
        path: The file to write, usually ending in .olrun.
        result: A run that has poses.
        name: What the history calls it.

    Raises:
        InputError: The run has no poses yet, or the file cannot be written.
    """
    write_output(as_path(path), run_bytes(result, name))


def load_run(source: Source, file_name: str = "") -> Result:
    """Open a saved run.

    Args:
        source: Its path, or its bytes.
        file_name: What a message calls the bytes.

    Returns:
        The run, without its images, lines and simulated map.

    Raises:
        InputError: The file is missing, damaged, or from a newer OrientLab.
    """
    with _opened(source, file_name) as (archive, values):
        fields = _fields(values)
        present = [key for key in SHAPES if key in fields.arrays]
        check_shapes({key: _array_header(archive, key)[0] for key in present}, fields.k)
        arrays = {key: checked(key, _read_array(archive, key)) for key in present}
        count = max(len(arrays.get(key, ())) for key in ("rotations", "particles", "average_members"))
        most = _MAX_HEADER_BYTES + count * _MAX_ROW_BYTES
        place = None if isinstance(source, bytes) else as_path(source).absolute().parent
        if fields.format_version == FORMAT_VERSION:
            images = msgspec.convert(json.loads(_read_member(archive, _IMAGES, most)), SavedImages)
            metadata = _read_table(archive, _TABLE, most) or Metadata.blank(count)
        else:
            tables = {
                name: _read_table(archive, name, most) for name in OLD_TABLES if name in archive.namelist()
            }
            images, metadata = migrate(fields, arrays, tables, place)
        return unpack_result(fields, arrays, images, metadata, place)


def read_header(source: Source, file_name: str = "") -> RunHeader:
    """A saved run's name, date, versions, settings and MSE, without reading its arrays."""
    with _opened(source, file_name) as (_, values):
        return RunHeader.of(_fields(values))


def read_checksums(source: Source) -> dict[str, str] | None:
    """Of the files that were written beside a saved run, by name. None if it has no such list."""
    with _opened(source, "") as (_, values):
        return _fields(values).files


def renamed_run(source: Source, name: str) -> bytes:
    """The same file under another run name."""
    stream = io.BytesIO()
    with _opened(source, "") as (archive, fields), zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as copy:
        copy.writestr(_HEADER, json.dumps(fields | {"name": clean_name(name)}, indent=1))
        for member in filter(_HEADER.__ne__, dict.fromkeys(archive.namelist())):
            with (
                _open_member(archive, member) as old,
                copy.open(shallow_copy(archive.getinfo(member)), "w") as new,
            ):
                shutil.copyfileobj(old, new)
    return stream.getvalue()


def _fields(values: dict[str, Any]) -> Fields:
    for each in values.get("classes", ()):
        # Its name in format 2.
        each["support"].setdefault("tied_groups", each["support"].get("rivals", ()))
    return msgspec.convert(values, Fields)


def _read_table(archive: zipfile.ZipFile, member: str, most: int) -> Metadata | None:
    lines = _read_member(archive, member, most).decode(errors="surrogateescape").split("\n")
    blocks = {table.name.lower(): table for table in parse_tables(lines, "The saved run")}
    return Metadata(blocks["particles"], blocks.get("optics"), blocks.get("general")) if blocks else None


def _zipped(members: dict[str, bytes]) -> bytes:
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for member, content in members.items():
            # Floats hardly shrink, so only text is worth the time.
            method = zipfile.ZIP_STORED if member.endswith(".npy") else zipfile.ZIP_DEFLATED
            archive.writestr(member, content, method, 1 if len(content) > _MAX_HEADER_BYTES else None)
    return stream.getvalue()


@contextmanager
def _opened(source: Source, file_name: str) -> Iterator[tuple[zipfile.ZipFile, dict[str, Any]]]:
    """The archive and its header. Whatever goes wrong with either, in the caller too, becomes a message."""
    source = source if isinstance(source, bytes) else as_path(source, "source")
    shown = (
        quoted(file_name) if file_name else "The file" if isinstance(source, bytes) else label(Path(source))
    )
    foreign = InputError(f"{shown} is not a saved run: give a {RUN_SUFFIX} file that OrientLab wrote.")
    most = byte_limit(MAX_RUN_BYTES)
    too_large = InputError(f"{shown} is larger than any saved run ({size_text(most)}): check the file.")
    with _stream(source, shown) as stream:
        try:
            if stream.read(2) != b"PK":
                raise foreign
            if stream.seek(0, io.SEEK_END) > most:
                raise too_large
            with zipfile.ZipFile(stream) as archive:
                members = archive.infolist()
                if _HEADER not in archive.namelist() or len(members) > _MAX_MEMBERS:
                    raise foreign
                if sum(member.file_size for member in members) > most:
                    raise too_large
                for member in members:
                    # This compares its name with the list's, so that a damaged name cannot hide it.
                    archive.open(member).close()
                fields = json.loads(
                    _read_member(archive, _HEADER, _MAX_HEADER_BYTES),
                    parse_float=_finite,
                    parse_constant=_finite,
                )
                if not isinstance(fields, dict) or fields.get("format") != FORMAT:
                    raise foreign
                if fields["format_version"] > FORMAT_VERSION:
                    raise InputError(
                        f"{shown} was saved by a newer OrientLab, in format {fields['format_version']:.0f}; "
                        f"this one reads up to {FORMAT_VERSION}. Upgrade OrientLab to open it."
                    )
                yield archive, fields
        except InputError:
            raise
        except _DAMAGE:
            raise InputError(f"{shown} is damaged or cut short: copy or download it again.") from None


def _finite(text: str) -> float:
    if not math.isfinite(number := float(text)):
        raise ValueError(text)
    return number


def _stream(source: Source, shown: str) -> IO[bytes]:
    if isinstance(source, bytes):
        return io.BytesIO(source)
    try:
        if not Path(source).is_file():
            raise InputError(f"There is no file {shown}: check its name and folder.")
        return Path(source).open("rb")
    except OSError as error:
        raise InputError(f"{shown} cannot be read ({error.strerror}): check its rights.") from None


def _open_member(archive: zipfile.ZipFile, member: str) -> IO[bytes]:
    # Only for these two methods does zipfile unpack no more than it is asked for.
    if archive.getinfo(member).compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(member)
    return archive.open(member)


def _read_member(archive: zipfile.ZipFile, member: str, most: int) -> bytes:
    if archive.getinfo(member).file_size > most:
        raise ValueError(member)
    with _open_member(archive, member) as stream:
        return stream.read(most + 1)


def _array_header(archive: zipfile.ZipFile, key: str) -> tuple[tuple[int, ...], bool, np.dtype, int]:
    """An array's shape, whether it is in Fortran's order, its type, and where its numbers start."""
    with _open_member(archive, f"{key}.npy") as stream:
        npy_format.read_magic(stream)
        shape, fortran, dtype = npy_format.read_array_header_1_0(stream)
        start = stream.tell()
    if (
        dtype.kind != "f"
        or start + math.prod(shape) * dtype.itemsize != archive.getinfo(f"{key}.npy").file_size
    ):
        raise ValueError(key)
    return shape, fortran, dtype, start


def _read_array(archive: zipfile.ZipFile, key: str) -> Array:
    """Unlike `numpy.load`, this allocates nothing on the word of a header."""
    shape, fortran, dtype, start = _array_header(archive, key)
    with _open_member(archive, f"{key}.npy") as stream:
        content = stream.read(start + math.prod(shape) * dtype.itemsize + 1)
    return np.frombuffer(content, dtype, offset=start).reshape(shape, order="F" if fortran else "C")
