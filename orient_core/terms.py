"""The words that a user chooses among. They need no numerics, so that help and refusals come at once."""

import re
from typing import NamedTuple

from orient_core.errors import InputError

MAX_FOLD = 100
JUNK_KINDS = ("plain", "broken", "off-centre", "all")
SPLITS = {
    "class": "rlnClassNumber",
    "optics-group": "rlnOpticsGroup",
    "half-set": "rlnRandomSubset",
    "micrograph": "rlnMicrographName",
}
"""What a set of poses can be split by, with its column."""


class Optics(NamedTuple):
    """What the user says of the microscope, in the order of `io.metadata.OPTICS`. It overrules a table."""

    voltage: float | None = None
    cs: float | None = None
    amplitude_contrast: float | None = None


def symmetry_name(text: str) -> str:
    """The canonical spelling of Cn, Dn, T, O, I (RELION's I2), I1, I3 or I4."""
    name = text.strip().upper()
    if name in ("T", "T2", "O", "I", "I1", "I2", "I3", "I4"):
        return name.removesuffix("2")
    match = re.fullmatch(r"([CD])([0-9]{1,3})", name)
    if not match or not 1 <= int(match[2]) <= MAX_FOLD:
        raise InputError(
            f"Unknown symmetry {text[:20]!r}: give Cn or Dn with n from 1 to {MAX_FOLD}, T, O, I or I1 to I4."
        )
    return f"{match[1]}{int(match[2])}"


def symmetry_or_auto(text: str) -> str:
    return "auto" if text.strip().lower() == "auto" else symmetry_name(text)
