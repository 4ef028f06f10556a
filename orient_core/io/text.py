"""The text of a file, however an editor saved it."""

import codecs
import io
import json
import re
from pathlib import Path
from typing import IO

from orient_core.io.opening import Unsupported, label, open_input, size_text


def _as_latin_1(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("latin-1"), error.end


codecs.register_error("as_latin_1", _as_latin_1)


def read_bounded(path: Path, limit: int) -> bytes:
    with open_input(path) as stream:
        content = stream.read(limit + 1)
    if len(content) > limit:
        raise Unsupported(
            f"{label(path)} is over the limit of {size_text(limit)}: check that it is the right file."
        )
    return content


def text_stream(stream: IO[bytes]) -> IO[str]:
    """The stream as text. Names in a legacy code page are read as Latin-1, and so never stop the numbers."""
    encoding = json.detect_encoding(stream.read(4))
    stream.seek(0)
    return io.TextIOWrapper(stream, encoding, "as_latin_1")


def decode(content: bytes) -> str:
    """Text with plain newlines and no byte-order mark. Bytes that are not UTF-8 survive as surrogates."""
    encoding = json.detect_encoding(content)
    text = content.decode(encoding, "surrogateescape" if encoding.startswith("utf-8") else "replace")
    return re.sub("\r+\n?", "\n", text.lstrip("\ufeff"))
