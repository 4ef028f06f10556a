"""cisTEM's STAR files and Frealign's .par files, as RELION tables.

Both use RELION's Euler angles, with phi for rot and theta for tilt. Their shifts say where a particle sits,
and so are minus RELION's origins.
"""

import re
from pathlib import Path

import numpy as np

from orient_core.data import Array
from orient_core.errors import InputError
from orient_core.io.metadata import ORIGIN_ANGSTROM, ORIGIN_PIXELS, Metadata, has_both_halves, leave_out
from orient_core.io.names import find_stacks
from orient_core.io.opening import label, open_input, plain_suffix, quoted
from orient_core.io.star import Table, read_text_lines
from orient_core.io.text import decode

_DEGREES = 180 / np.pi
_COLUMNS = {
    "cisTEMAnglePhi": ("rlnAngleRot", 1),
    "cisTEMAngleTheta": ("rlnAngleTilt", 1),
    "cisTEMAnglePsi": ("rlnAnglePsi", 1),
    "cisTEMXShift": (ORIGIN_ANGSTROM[0], -1),
    "cisTEMYShift": (ORIGIN_ANGSTROM[1], -1),
    "cisTEMDefocus1": ("rlnDefocusU", 1),
    "cisTEMDefocus2": ("rlnDefocusV", 1),
    "cisTEMDefocusAngle": ("rlnDefocusAngle", 1),
    "cisTEMPhaseShift": ("rlnPhaseShift", _DEGREES),
    "cisTEMPixelSize": ("rlnImagePixelSize", 1),
    "cisTEMMicroscopeVoltagekV": ("rlnVoltage", 1),
    "cisTEMMicroscopeCsMM": ("rlnSphericalAberration", 1),
    "cisTEMAmplitudeContrast": ("rlnAmplitudeContrast", 1),
}
_POSITION, _STACK, _SUBSET = "cisTEMPositionInStack", "cisTEMStackFilename", "cisTEMAssignedSubset"
_OCCUPANCY, _ACTIVITY = "cisTEMOccupancy", "cisTEMImageActivity"
# A .par file's first columns. Frealign has a film number, which is never negative, in place of the activity.
_PAR = (
    _POSITION,
    *(
        f"cisTEM{name}"
        for name in (
            "AnglePsi",
            "AngleTheta",
            "AnglePhi",
            "XShift",
            "YShift",
            "Mag",
            "ImageActivity",
            "Defocus1",
            "Defocus2",
            "DefocusAngle",
        )
    ),
)
# cisTEM's .par adds a phase shift. Frealign 8 has at most two more columns, and counts in pixels.
_WITH_PHASE_SHIFT, _VERSION_8 = 17, (12, 13)
_PHASE_SHIFT = "cisTEMPhaseShift"
_MOST_COMMENTS = 200
_COMMENTS = {
    "cisTEMPixelSize": "pixel size",
    "cisTEMMicroscopeVoltagekV": "beam energy|voltage",
    "cisTEMMicroscopeCsMM": "spherical aberration",
    "cisTEMAmplitudeContrast": "amplitude contrast",
}
_PAR_STACK = re.compile(
    r"^C\s+Input (?:particle )?images?(?: stack)?[\s.]*:?\s+(\S.*\.mrcs?)\s*$", re.MULTILINE | re.IGNORECASE
)
_PAR_HEAD = re.compile(r"^C\s+PSI\s+THETA\s+PHI.*", re.MULTILINE | re.IGNORECASE)


def is_cistem(table: Table) -> bool:
    return any(name.startswith("cisTEM") for name in table.columns) and not table.has("rlnAngleRot")


def is_par(path: Path) -> bool:
    with open_input(path) as stream:
        return plain_suffix(path) == ".par" or _PAR_HEAD.search(decode(stream.read(2**14))) is not None


def from_cistem(table: Table, path: Path, notes: list[str] | None = None, stack: str = "") -> Metadata:
    """Images are in the stack that the table or its header names, or else in one that shares its name."""
    unused = np.zeros(len(table), bool)
    if table.has(_OCCUPANCY):
        unused |= table.numbers(_OCCUPANCY)[:, 0] <= 0
    if table.has(_ACTIVITY):
        unused |= table.numbers(_ACTIVITY)[:, 0] < 0
    why = "have no occupancy or are inactive, so that they are not in cisTEM's or Frealign's map"
    table = leave_out(table, unused, why, [] if notes is None else notes)
    known = [name for name in _COLUMNS if table.has(name)]
    values = table.numbers(*known).T if known else np.empty((0, 0))
    columns: dict[str, list[str] | Array] = {
        _COLUMNS[name][0]: np.multiply(_COLUMNS[name][1], each)
        for name, each in zip(known, values, strict=True)
    }
    for name in ("rlnImagePixelSize", "rlnVoltage"):
        # cisTEM writes 0 for what it does not know.
        if name in columns and not np.any(columns[name]):
            del columns[name]
    usual = _stack_beside(path, stack)
    stacks = (
        [name.strip() or usual for name in table.texts(_STACK)] if table.has(_STACK) else [usual] * len(table)
    )
    if table.has(_POSITION) and stacks and all(stacks):
        places = zip(table.numbers(_POSITION)[:, 0].tolist(), stacks, strict=True)
        columns["rlnImageName"] = [f"{position:06.0f}@{stack}" for position, stack in places]
    elif table.has(_POSITION):
        columns[_POSITION] = table.numbers(_POSITION)[:, 0].astype(int)
    if table.has(_OCCUPANCY) and (occupancies := table.numbers(_OCCUPANCY)[:, 0]).min() < 100:
        columns[_OCCUPANCY] = occupancies
    if table.has(_SUBSET) and has_both_halves(subsets := table.numbers(_SUBSET)[:, 0]):
        columns["rlnRandomSubset"] = subsets.astype(int)
    if not columns:
        raise InputError(
            f"{label(path)} has neither cisTEM's angles nor its images: give the STAR file of a refinement."
        )
    return Metadata(
        Table("particles", line_numbers=table.line_numbers, origin=table.origin).updated(columns),
        converted=True,
        cistem_axes=True,
    )


def _stack_beside(path: Path, named: str) -> str:
    """The stack that a header has `named`, unless only one that shares the table's name is there."""
    length = len(path.name.lower().removesuffix(".gz").removesuffix(".bz2"))
    names = [Path(path.name[:length]).stem + suffix for suffix in (".mrcs", ".mrc")]
    if named and find_stacks([named], [path.parent]):
        return named
    return next((name for name in names if (path.parent / name).is_file()), named)


def read_par(path: Path, notes: list[str] | None = None) -> Metadata:
    table = Table("particles", origin=label(path))
    comments: list[str] = []
    width = 0
    for number, line in enumerate(read_text_lines(path), 1):
        if line[:1] in ("C", "c", "#", ""):
            if len(comments) < _MOST_COMMENTS:
                comments.append(line)
            continue
        # The columns have fixed widths, so a long negative number may touch the one before it.
        tokens = re.sub(r"(?<=[\d.])-", " -", line).split()
        width = width or len(tokens)
        kept = max(len(_PAR), min(width, len(_PAR) + 2))
        is_other_layout = (width == _WITH_PHASE_SHIFT) != (len(tokens) == _WITH_PHASE_SHIFT)
        if len(tokens) < kept or is_other_layout or {*line} & {*"#\"'"}:
            raise InputError(
                f"{table.origin}, line {number}: {quoted(line, 30)} is not a row of {max(width, len(_PAR))} "
                "numbers, as Frealign writes them. Mend or remove that line."
            )
        table.rows.append(" ".join(tokens[:kept]))
        table.line_numbers.append(number)
    if not table.rows:
        raise InputError(f"{table.origin} has an empty table: give a file with particles.")
    header = "\n".join(comments)
    table.columns += [*_PAR, "column 12", "column 13"][:kept]
    further = _further_columns(table, header, width)[: kept - len(_PAR)]
    table.columns[len(_PAR) : len(_PAR) + len(further)] = further
    for name, words in _COMMENTS.items():
        if stated := re.search(rf"(?:{words})[^\d\n]*?(\d+\.?\d*)\s*$", header.lower(), re.MULTILINE):
            table = table.updated({name: np.full(len(table), float(stated[1]))})
    stack = _PAR_STACK.search(header)
    metadata = from_cistem(table, path, notes, stack[1] if stack else "")
    if width in _VERSION_8 and not further:
        pixels = dict(zip(ORIGIN_ANGSTROM, ORIGIN_PIXELS, strict=True))
        metadata.table.columns[:] = [pixels.get(name, name) for name in metadata.table.columns]
    return metadata


def _further_columns(table: Table, header: str, width: int) -> list[str]:
    """What follows the defocus angle. The headings say, or else the number of columns and their values."""
    headings = match[0].upper().split() if (match := _PAR_HEAD.search(header)) else []
    if "PSHIFT" in headings:
        return [_PHASE_SHIFT, _OCCUPANCY]
    if "OCC" in headings and (width != _WITH_PHASE_SHIFT or len(headings) == width):
        return [_OCCUPANCY]
    if width <= max(_VERSION_8):
        return []
    # Occupancies are per cent and phase shifts radians, so only one order fits the two columns.
    first, second = table.numbers("column 12", "column 13").T
    is_phase = np.abs(first).max() <= 2 * np.pi < second.max() <= 100 and second.min() >= 0
    return [_PHASE_SHIFT, _OCCUPANCY] if width == _WITH_PHASE_SHIFT or is_phase else [_OCCUPANCY]
