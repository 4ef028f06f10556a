"""The text of a small file, however an editor saved it."""

import codecs
import re
from pathlib import Path

from orient_core.errors import InputError
from orient_core.io.opening import label, open_input, size_text

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_bounded(path: Path, limit: int) -> bytes:
    with open_input(path) as stream:
        content = stream.read(limit + 1)
    if len(content) > limit:
        raise InputError(
            f"{label(path)} is over the limit of {size_text(limit)}: check that it is the right file."
        )
    return content


def decode(content: bytes) -> str:
    """Text with plain newlines and no byte-order mark. Bytes that are not UTF-8 survive as surrogates."""
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    if encoding is None and len(content) > 1 and (content[0] == 0) != (content[1] == 0):
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    text = content.decode(encoding, "replace") if encoding else content.decode(errors="surrogateescape")
    return re.sub("\r+\n?", "\n", text.lstrip("\ufeff"))
