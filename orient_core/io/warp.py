"""The particle tables of M, from the Warp suite, as RELION tables. Their angles are RELION's."""

from orient_core.io.metadata import Metadata
from orient_core.io.star import Table

_POSE = ("AngleRot", "AngleTilt", "AnglePsi")


def is_warp(table: Table) -> bool:
    return (table.has("wrpAngleRot1") or table.has("wrpAngleRot")) and not table.has("rlnAngleRot")


def from_warp(table: Table, notes: list[str]) -> Metadata:
    """M numbers a particle's poses through the exposure. The first has had the least dose."""
    first = "1" * table.has("wrpAngleRot1")
    names = {f"wrp{name}{first}": f"rln{name}" for name in _POSE}
    names |= {"wrpSourceName": "rlnMicrographName", "wrpRandomSubset": "rlnRandomSubset"}
    # M's coordinates are in Å, and RELION's in pixels, so they keep their own names.
    names |= {name: name for name in table.columns if name.startswith("wrpCoordinate")}
    if table.has("wrpAngleRot2"):
        notes.append("M gives each particle several poses through the exposure, and the first was used.")
    return Metadata(table.renamed(names), converted=True)
