"""Xmipp's metadata files as RELION tables. The two programs share their angles, shifts and symmetry axes."""

import numpy as np

from orient_core.io.metadata import ANGLES, ORIGIN_PIXELS, Metadata, leave_out
from orient_core.io.star import Table

_NAMES = {
    **dict(zip(("angleRot", "angleTilt", "anglePsi"), ANGLES, strict=True)),
    **dict(zip(("shiftX", "shiftY"), ORIGIN_PIXELS, strict=True)),
    "image": "rlnImageName",
    "micrograph": "rlnMicrographName",
    "xcoor": "rlnCoordinateX",
    "ycoor": "rlnCoordinateY",
    "zcoor": "rlnCoordinateZ",
    "samplingRate": "rlnImagePixelSize",
    "ctfSamplingRate": "rlnMicrographPixelSize",
    "ctfDefocusU": "rlnDefocusU",
    "ctfDefocusV": "rlnDefocusV",
    "ctfDefocusAngle": "rlnDefocusAngle",
    "ctfVoltage": "rlnVoltage",
    "ctfSphericalAberration": "rlnSphericalAberration",
    "ctfQ0": "rlnAmplitudeContrast",
    "ctfVPPphaseshift": "rlnPhaseShift",
}
# Xmipp's programs read the phase shift as degrees, but fit it in radians, up to about π. No phase plate is
# used for a shift of so few degrees.
_MOST_RADIANS = 3.2


def is_xmipp(table: Table) -> bool:
    return (table.has("angleRot") or table.has("image")) and not table.has("rlnAngleRot")


def from_xmipp(table: Table, notes: list[str]) -> Metadata:
    if table.has("enabled"):
        table = leave_out(table, table.numbers("enabled")[:, 0] <= 0, "are disabled in Xmipp", notes)
    own = table.renamed(_NAMES)
    if own.has("rlnPhaseShift"):
        shifts = own.numbers("rlnPhaseShift")[:, 0]
        if 0 < np.abs(shifts).max() <= _MOST_RADIANS:
            notes.append("No phase shift is much over π, so they were taken to be in radians.")
            own = own.updated({"rlnPhaseShift": np.degrees(shifts)})
    if table.has("flip") and own.has(*ANGLES):
        # A mirrored match is the view from the other side.
        flipped = np.isin(np.char.lower(table.texts("flip")), ("1", "true"))
        _, tilt, psi = own.numbers(*ANGLES).T
        signs = np.where(flipped, -1, 1)
        changes = {ANGLES[1]: tilt + 180 * flipped, ANGLES[2]: signs * psi}
        if own.has(ORIGIN_PIXELS[0]):
            changes[ORIGIN_PIXELS[0]] = signs * own.numbers(ORIGIN_PIXELS[0])[:, 0]
        own = own.updated(changes)
    return Metadata(own, converted=True)
