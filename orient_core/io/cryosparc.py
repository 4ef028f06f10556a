"""The fields of cryoSPARC's .cs files: NumPy records, one a particle."""

import re

import numpy as np

from orient_core.data import Array
from orient_core.errors import InputError
from orient_core.io.metadata import ORIGIN_ANGSTROM, ORIGIN_PIXELS, Metadata, has_both_halves
from orient_core.io.star import Table

_MULTI = "alignments3D_multi"
_ALIGNMENT = re.compile(
    r"(alignments3D|alignments3D_multi|alignments_class_\d+)/(pose|shift|psize_A|class_posterior|split|class)"
)
_DEGREES = 180 / np.pi
_COLUMNS = {
    "ctf/df1_A": ("rlnDefocusU", 1),
    "ctf/df2_A": ("rlnDefocusV", 1),
    "ctf/df_angle_rad": ("rlnDefocusAngle", _DEGREES),
    "ctf/phase_shift_rad": ("rlnPhaseShift", _DEGREES),
    "ctf/accel_kv": ("rlnVoltage", 1),
    "ctf/cs_mm": ("rlnSphericalAberration", 1),
    "ctf/amp_contrast": ("rlnAmplitudeContrast", 1),
    "blob/psize_A": ("rlnImagePixelSize", 1),
}
_MICROGRAPH = "location/micrograph_path"
_PLACE = ("location/micrograph_shape", "location/center_x_frac", "location/center_y_frac")
# The NumPy kinds and the shape of each field that is read.
_FORMS = {
    **dict.fromkeys(_COLUMNS, ("fiu", ())),
    **dict.fromkeys(("uid", "blob/idx", "ctf/exp_group_id", "split", "class"), ("iu", ())),
    **dict.fromkeys(("psize_A", "class_posterior"), ("fiu", ())),
    **{"blob/path": ("SU", ()), "blob/shape": ("iu", (2,)), "pose": ("f", (3,)), "shift": ("fiu", (2,))},
    **{_MICROGRAPH: ("SU", ()), _PLACE[0]: ("iu", (2,)), _PLACE[1]: ("f", ()), _PLACE[2]: ("f", ())},
}
_KINDS = {"fiu": "numbers", "f": "real numbers", "iu": "whole numbers", "SU": "text"}


def known_fields(dtype: np.dtype, name: str = "The file") -> list[str]:
    """The fields that are read, of the dozens in a file. One of the wrong type or shape is refused."""
    known, classes = [], None
    for field in dtype.names or ():
        match = _ALIGNMENT.fullmatch(field)
        if not match and (field not in _FORMS or (field != "uid" and "/" not in field)):
            continue
        kinds, shape = _FORMS[match[2] if match else field]
        # From version 4.5 on, a particle has one half set and one pixel size for all its classes.
        if match and match[1] == _MULTI and (match[2] not in ("split", "psize_A") or dtype[field].shape):
            classes = classes or max((*dtype[field].shape, 1)[0], 1)
            shape = (classes, *shape)
        if dtype[field].base.kind not in kinds or dtype[field].shape != shape:
            raise InputError(
                f"{name}: the field {field} has type {dtype[field].base.name} and shape "
                f"{dtype[field].shape}, but should hold {_KINDS[kinds]} of shape "
                f"{shape}. Export it from cryoSPARC again."
            )
        known.append(field)
    return known


def keep_known_fields(records: Array) -> Array:
    """A packed copy with only the fields that are read."""
    names = known_fields(records.dtype)
    return records[names].astype([(name, records.dtype[name]) for name in names])


def alignment_groups(dtype: np.dtype, name: str) -> list[str]:
    """The field groups that hold 3D poses: a refinement's one, or one for each ab-initio class."""
    if groups := _posed_groups(dtype):
        return groups
    raise InputError(
        f"{name} has no 3D poses (no alignments3D/pose field): "
        "give the particles of a refinement or ab-initio "
        "job, or orient these images first."
    )


def has_poses(dtype: np.dtype) -> bool:
    return bool(_posed_groups(dtype))


def is_alignment(field: str) -> bool:
    """Whether a field belongs to a 3D pose, under any of the names that jobs give it."""
    return field.startswith(("alignments3D", "alignments_class_"))


def class_count(records: Array) -> int:
    groups = _posed_groups(records.dtype)
    return records.dtype[f"{_MULTI}/pose"].shape[0] if groups == [_MULTI] else len(groups)


def alignment(records: Array, field: str) -> Array | None:
    """One alignment field, from each particle's likeliest class. None when the file lacks it."""
    values = _by_class(records, field)
    return None if values is None else values[np.arange(len(records)), _likeliest(records)]


def origins(records: Array) -> Array | None:
    """(K, 2) in pixels of the images. A refinement counts its shifts in pixels of its own."""
    shifts = alignment(records, "shift")
    own = alignment(records, "psize_A")
    if shifts is None or own is None or "blob/psize_A" not in (records.dtype.names or ()):
        return shifts
    sizes = records["blob/psize_A"]
    with np.errstate(all="ignore"):
        return shifts * np.where((own > 0) & (sizes > 0), own / sizes, 1)[:, None]


def _posed_groups(dtype: np.dtype) -> list[str]:
    matches = map(_ALIGNMENT.fullmatch, dtype.names or ())
    groups = [match[1] for match in matches if match and match[2] == "pose"]
    single = [group for group in ("alignments3D", _MULTI) if group in groups]
    return single[:1] or sorted(groups, key=lambda group: int(group.rpartition("_")[2]))


def _by_class(records: Array, field: str) -> Array | None:
    """(K, classes, ...)."""
    names = [f"{group}/{field}" for group in _posed_groups(records.dtype)]
    if not names or not set(names) <= set(records.dtype.names or ()):
        return None
    with np.errstate(invalid="ignore"):
        values = np.stack([records[name] for name in names], axis=1).astype(float)
    if not names[0].startswith(_MULTI):
        return values
    return values[:, 0] if values.ndim > 2 else np.broadcast_to(values, (len(values), class_count(records)))


def _likeliest(records: Array) -> Array:
    chances = _by_class(records, "class_posterior")
    return np.zeros(len(records), int) if chances is None else chances.argmax(axis=1)


def labels(records: Array) -> dict[str, Array]:
    """Each particle's half set, class and exposure group, where given, counted from 1 as in RELION."""
    names = records.dtype.names or ()
    found = {
        "rlnRandomSubset": alignment(records, "split"),
        "rlnClassNumber": _likeliest(records) if class_count(records) > 1 else alignment(records, "class"),
        "rlnOpticsGroup": records["ctf/exp_group_id"] if "ctf/exp_group_id" in names else None,
    }
    with np.errstate(invalid="ignore"):
        return {name: values.astype(np.int64) + 1 for name, values in found.items() if values is not None}


def as_metadata(records: Array, name: str) -> Metadata:
    """The records' images, optics and shifts in RELION's terms."""
    names = records.dtype.names or ()
    columns: dict[str, list[str] | Array] = {}
    if "blob/path" in names and "blob/idx" in names:
        places = zip(records["blob/idx"].tolist(), _paths(records["blob/path"]), strict=True)
        columns["rlnImageName"] = [f"{index + 1:06}@{path.removeprefix('>')}" for index, path in places]
    with np.errstate(all="ignore"):
        for field, (column, factor) in _COLUMNS.items():
            if field in names:
                columns[column] = records[field].astype(float) * factor
        if "blob/shape" in names:
            columns["rlnImageSize"] = records["blob/shape"].min(axis=1)
        if (shifts := alignment(records, "shift")) is not None:
            sizes = alignment(records, "psize_A")
            if sizes is None and "blob/psize_A" in names:
                sizes = records["blob/psize_A"]
            if sizes is None:
                columns |= dict(zip(ORIGIN_PIXELS, shifts.T, strict=True))
            else:
                columns |= dict(zip(ORIGIN_ANGSTROM, shifts.T * sizes, strict=True))
        if {_MICROGRAPH, *_PLACE} <= set(names):
            columns["rlnMicrographName"] = [path.removeprefix(">") for path in _paths(records[_MICROGRAPH])]
            height, width = records[_PLACE[0]].T
            columns["rlnCoordinateX"] = np.round(records[_PLACE[1]].astype(float) * width, 2)
            columns["rlnCoordinateY"] = np.round(records[_PLACE[2]].astype(float) * height, 2)
    columns |= labels(records)
    if "rlnRandomSubset" in columns and not has_both_halves(np.asarray(columns["rlnRandomSubset"])):
        del columns["rlnRandomSubset"]
    if "uid" in names:
        columns["cryosparcUid"] = records["uid"]
    return Metadata(Table("particles", origin=name).updated(columns))


def _paths(field: Array) -> list[str]:
    if field.dtype.kind == "S":
        return [path.decode(errors="replace") for path in field.tolist()]
    # NumPy raises on code points that a damaged file may hold.
    wide = np.ascontiguousarray(field, field.dtype.newbyteorder("<"))
    return [
        row.tobytes().decode("utf-32-le", "replace").rstrip("\0")
        for row in wide.view("u1").reshape(len(wide), -1)
    ]
