"""A cryoSPARC data set, which may lie in several .cs files that are joined by uid."""

import io
import os
import re
from contextlib import suppress
from pathlib import Path

import numpy as np
import yaml

from orient_core.data import Array
from orient_core.errors import InputError
from orient_core.io.cryosparc import has_poses, is_alignment, keep_known_fields, known_fields
from orient_core.io.names import match_uids
from orient_core.io.npy import is_npy, read_npy
from orient_core.io.opening import is_confined, label, open_input, plain_suffix, quoted
from orient_core.io.star import MAX_ROWS
from orient_core.io.text import decode, read_bounded

_PASSTHROUGH = "passthrough"
_JOB = re.compile(r"(?<![a-z0-9])j\d+(?![a-z0-9])")
_MAX_GROUP_BYTES = 2**18


def is_group_file(path: Path) -> bool:
    """Whether this is a .csg file, which lists the .cs files of a job's output."""
    with open_input(path) as stream:
        head = decode(stream.read(2**14))
    return plain_suffix(path) == ".csg" or bool(
        re.search(r"^results:\s*$(.|\n)*metafile:", head, re.MULTILINE)
    )


def companions(path: Path) -> list[Path]:
    """The other files that a .cs or .csg file may be joined with."""
    with suppress(InputError, OSError):
        if not is_npy(path):
            return list(dict.fromkeys(_listed(path).values())) if is_group_file(path) else []
        name = path.name.lower()
        jobs = set(_JOB.findall(name))
        return [
            other
            for other in sorted(path.parent.iterdir(), reverse=True)
            if plain_suffix(other) == plain_suffix(path) == ".cs"
            and (_PASSTHROUGH in other.name.lower()) != (_PASSTHROUGH in name)
            and _same_job(jobs, set(_JOB.findall(other.name.lower())), _PASSTHROUGH in name)
        ]
    return []


def read_dataset(path: Path, *, whole: bool = False) -> tuple[Array, list[str]]:
    """The records of a .cs or .csg file, and notes. Unless `whole`, only the fields that OrientLab reads."""
    if not is_npy(path):
        return _read_group(path, whole)
    records = read_records(path, whole)
    notes: list[str] = []
    for other in companions(path) if "uid" in (records.dtype.names or ()) else ():
        try:
            more = read_records(other, whole)
        except InputError:
            # A job leaves a passthrough file for each of its outputs, the empty ones too.
            notes = notes or [f"{label(other)} was not used: it is empty or cannot be read."]
            continue
        fields = _new_fields(records, more)
        if fields and (joined := _join(records, more, fields)) is not None:
            note = f"The file was joined with {label(other)} by uid."
            source = path if has_poses(records.dtype) else other
            return joined, [note + f" The poses are those of {label(source)}." * has_poses(joined.dtype)]
        if fields:
            notes = [f"{label(other)} was not used: it does not hold all of these particles."]
    return records, notes


def _new_fields(records: Array, more: Array) -> list[str]:
    """Those that `more` may add. If the records have poses, any others are from an earlier job."""
    posed = has_poses(records.dtype)
    return [
        name
        for name in more.dtype.names or ()
        if name not in (records.dtype.names or ()) and not (posed and is_alignment(name))
    ]


def dataset_bytes(path: Path, rows: Array) -> bytes:
    """A .cs file of these rows with all their fields, those of a passthrough file included."""
    stream = io.BytesIO()
    np.save(stream, read_dataset(path, whole=True)[0][rows], allow_pickle=False)
    return stream.getvalue()


def read_records(path: Path, whole: bool = False) -> Array:
    name = label(path)

    def check(shape: tuple[int, ...], dtype: np.dtype) -> None:
        if not known_fields(dtype, name) or len(shape) != 1:
            raise InputError(f"{name} is not a cryoSPARC table of particles: export it again.")
        check_rows(shape[0], name)

    return read_npy(path, check, (lambda records: records) if whole else keep_known_fields)


def check_rows(count: int, name: str) -> None:
    if count == 0:
        raise InputError(f"{name} has an empty table: give a file with particles.")
    if count > MAX_ROWS:
        raise InputError(f"{name} has {count:,} rows, over the limit of {MAX_ROWS:,}: give a subset.")


def _same_job(own: set[str], other: set[str], strict: bool) -> bool:
    """Select 2D names its job in the passthrough file alone."""
    return bool(own & other) or not own or not (other or strict)


def _listed(path: Path) -> dict[str, Path]:
    """The file of each slot. One that is not where the list says is looked for beside it."""
    try:
        content = yaml.safe_load(decode(read_bounded(path, _MAX_GROUP_BYTES)).expandtabs())
    except InputError:
        raise
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        where = f", line {mark.line + 1}," if mark else ""
        raise InputError(f"{label(path)}{where} is not valid YAML: export it from cryoSPARC again.") from None
    results = content.get("results") if isinstance(content, dict) else None
    found = {}
    for slot, entry in results.items() if isinstance(results, dict) else ():
        written = entry.get("metafile") if isinstance(entry, dict) else None
        if not isinstance(written, str):
            continue
        named = Path(written.strip().removeprefix(">").replace("\\", "/").replace("\0", ""))
        there = not is_confined() and os.path.isfile(path.parent / named)  # noqa: PTH113  It never raises.
        found[slot] = path.parent / (named if there else named.name)
    return found


def _read_group(path: Path, whole: bool) -> tuple[Array, list[str]]:
    slots = _listed(path)
    if not slots:
        raise InputError(f"{label(path)} lists no .cs file: give the .csg file of a job's particles.")
    records = None
    notes: list[str] = []
    # The job's own output decides which particles there are, and their poses.
    for file in sorted(dict.fromkeys(slots.values()), key=lambda file: _PASSTHROUGH in file.name):
        if not os.path.isfile(file):  # noqa: PTH113  Path's own raises on a long name.
            raise InputError(f"{label(path)} lists {quoted(file.name)}, which is not beside it: give both.")
        more = read_records(file, whole)
        if records is None:
            names = list(more.dtype.names or ())
            records = more[[name for name in names if slots.get(name.partition("/")[0], file) == file]]
        else:
            # A job may keep each class in a file of its own.
            names = _new_fields(records, more) if _PASSTHROUGH in file.name else list(more.dtype.names or ())
            records = _join(
                records, more, [name for name in names if slots.get(name.partition("/")[0]) == file]
            )
        if records is None:
            raise InputError(
                f"{label(file)} does not hold the same particles as the "
                f"rest of {label(path)}: export it again."
            )
        if has_poses(records.dtype) and not notes:
            notes.append(f"The poses are those of {label(file)}.")
    assert records is not None
    return records, notes


def _join(records: Array, more: Array, fields: list[str]) -> Array | None:
    """None unless `more` has a row for every uid."""
    own = records.dtype.names or ()
    if "uid" not in own or "uid" not in (more.dtype.names or ()):
        return None
    rows = match_uids(records["uid"], more["uid"])
    if (rows < 0).any():
        return None
    parts = {name: records[name] for name in own} | {name: more[name][rows] for name in fields}
    joined = np.empty(len(records), [(name, part.dtype, part.shape[1:]) for name, part in parts.items()])
    for name, part in parts.items():
        joined[name] = part
    return joined
