"""Open a user's file, packed or not, and turn whatever goes wrong into a message."""

import bz2
import gzip
import hashlib
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, cast

from orient_core.errors import InputError
from orient_core.runtime.arguments import as_path

_DEFLATE_BEST_RATIO = 1032
_CONFINED_BYTES = 2**29
_SAMPLES = 16
_SAMPLE_BYTES = 2**12


class Unsupported(InputError):
    """The file is whole, but past a limit or of a kind that is not read. Another copy would be no better."""


def is_confined() -> bool:
    """Whether files come from a classroom's visitors, who share the server and may not read it."""
    return os.environ.get("ORIENTLAB_CONFINE") == "1"


def byte_limit(usual: int) -> int:
    return min(usual, _CONFINED_BYTES) if is_confined() else usual


def quoted(text: object, limit: int = 80) -> str:
    """A user's text on one short line, for a message."""
    text = str(text)
    return repr(text if len(text) <= limit else text[: limit - 1] + "…")


def label(path: Path) -> str:
    """How messages name a file: without its folder, which is no business of a visitor's."""
    return quoted(path.name or path)


def inert_cell(text: str) -> str:
    """Text that a spreadsheet will not take for a formula."""
    return "'" + text if text.lstrip()[:1] in ("=", "+", "-", "@") else text


def size_text(count: float) -> str:
    for unit, size in (("GiB", 2**30), ("MiB", 2**20)):
        if count >= size:
            return f"{count / size:,.1f} {unit}".replace(".0 ", " ")
    return f"{count:,.0f} bytes"


def plain_suffix(path: Path) -> str:
    """The suffix in lower case, looking past .gz and .bz2."""
    return Path(path.name.lower().removesuffix(".gz").removesuffix(".bz2")).suffix


def is_packed(stream: IO[bytes]) -> bool:
    return isinstance(stream, gzip.GzipFile | bz2.BZ2File)


def most_bytes(path: Path, stream: IO[bytes]) -> float:
    """An upper bound on what the stream of `path` holds, known without unpacking it."""
    if isinstance(stream, bz2.BZ2File):
        return float("inf")
    return path.stat().st_size * (_DEFLATE_BEST_RATIO if is_packed(stream) else 1)


@contextmanager
def open_input(path: Path) -> Iterator[IO[bytes]]:
    """The file's bytes, unpacked on the fly if its content, whatever its name, is gzip or bzip2."""
    name = label(path)
    try:
        if "\0" in str(path) or not path.exists():
            raise InputError(f"There is no file {name}: check its name and folder.")
        if not path.is_file():
            raise InputError(f"{name} is a folder or a device: name a file.")
        with path.open("rb") as raw:
            magic = raw.read(4)
            raw.seek(0)
            if not magic:
                raise InputError(f"{name} is empty: copy or download it again.")
            if magic == b"PK\x03\x04":
                raise InputError(f"{name} is a zip or .npz archive: unpack it and give the file inside.")
            if magic[:3] in (b"\x1f\x8b\x08", b"BZh"):
                with (bz2.open if magic[:3] == b"BZh" else gzip.open)(raw, "rb") as unpacked:
                    yield cast(IO[bytes], unpacked)
            else:
                yield raw
    except EOFError:
        raise InputError(f"{name} is an archive that is cut short: copy or download it again.") from None
    except (OSError, zlib.error) as error:
        if reason := getattr(error, "strerror", None):
            raise InputError(f"{name} cannot be read ({reason}): check the file and its rights.") from None
        raise InputError(f"{name} is a damaged archive: pack the original again.") from None


def fingerprint(path: str | Path) -> str:
    """Tells files apart by their size and by samples of their content. Empty if the file cannot be read."""
    try:
        if not as_path(path).is_file():
            return ""
        with as_path(path).open("rb") as file:
            size = file.seek(0, os.SEEK_END)
            digest = hashlib.sha256(str(size).encode())
            for sample in range(_SAMPLES):
                # Even steps could all land on the blank rims of a stack's images.
                file.seek(int(size * (sample * 0.618034 % 1)))
                digest.update(file.read(_SAMPLE_BYTES))
    except (OSError, ValueError):
        return ""
    return digest.hexdigest()[:16]


def read_exactly(stream: IO[bytes], count: int, path: Path) -> bytes:
    data = stream.read(count)
    if len(data) < count:
        raise InputError(f"{label(path)} is cut short: it holds less than its header claims. Copy it again.")
    return data
