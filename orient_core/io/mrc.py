"""MRC2014 and CCP4 files, read one section at a time.

The header's layout comes from mrcfile. Its reader is not used: it unpacks a whole archive into memory
before anything can be checked.
"""

import shutil
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from mrcfile.dtypes import HEADER_DTYPE

from orient_core.data import Array
from orient_core.errors import InputError
from orient_core.io.opening import (
    Unsupported,
    byte_limit,
    is_packed,
    label,
    most_bytes,
    open_input,
    plain_suffix,
    read_exactly,
    size_text,
)
from orient_core.runtime.control import Tick

MAX_SIDE = 2048
MAX_UNPACKED_BYTES = 8 * 2**30
_MAX_EXTENDED_BYTES = 2**28
_MAX_TRAILING_BYTES = _PIECE_BYTES = 2**24
_TYPES = {0: "i1", 1: "i2", 2: "f4", 6: "u2", 12: "f2"}
_OTHER_MODES = {3: "complex numbers", 4: "complex numbers", 16: "RGB colours", 101: "4-bit counts"}
_IMOD_STAMP = 1146047817
_VOLUME_STACKS = range(401, 631)
"""The space groups by which MRC2014 marks a stack of volumes."""
# No detector is this wide, but text that is read as a whole number is.
_WIDEST_CREDIBLE = 2**20
_SIGNATURES = {b"II*\0": "TIFF", b"MM\0*": "TIFF", b"\x89HDF": "HDF5", b"\x89PNG": "PNG"}
_SAMPLE_BYTES = 2**20
# In an archive, all that lies before a sample must be unpacked too.
_FURTHEST_PACKED_SAMPLE = 2**26
# A mask has so few levels that it is smooth in either reading.
_FEWEST_LEVELS = 8
# Noise that fills all 256 levels is about as rough in either reading, and then the standard holds.
_CLEARLY_SMOOTHER = 0.8
_RARE = 0.1


@dataclass(frozen=True)
class Mrc:
    """A checked header. Triples are in the file's order: sections, rows, columns."""

    path: Path
    shape: tuple[int, int, int]
    dtype: np.dtype
    start: int
    """The offset of the data in bytes."""
    axes: tuple[int, ...]
    """Which of z (0), y (1) and x (2) each of the file's axes is."""
    spacing: tuple[float | None, ...]
    """Å between samples; None where the header does not say."""
    angles: tuple[float, ...]
    """The cell's α, β and γ in degrees."""
    says_stack: bool
    volumes: int = 1
    """How many volumes the header says that the sections make."""

    def sections(self, indices: Iterable[int], finite: bool = True) -> Iterator[Array]:
        """(rows, columns) float32 sections. Ascending indices keep an archive to one pass."""
        size = self.shape[1] * self.shape[2] * self.dtype.itemsize
        with open_input(self.path) as stream:
            for index in map(int, indices):
                stream.seek(self.start + index * size)
                section = np.frombuffer(read_exactly(stream, size, self.path), self.dtype)
                if finite and not np.isfinite(section).all():
                    raise Unsupported(
                        f"{label(self.path)} holds NaN or infinite values in section "
                        f"{index} (counted from 0): replace them."
                    )
                # An archive's checksum is tested only at its end.
                at_end = index == self.shape[0] - 1 and is_packed(stream)
                if at_end and len(stream.read(_MAX_TRAILING_BYTES)) == _MAX_TRAILING_BYTES:
                    raise InputError(
                        f"{label(self.path)} unpacks to far more than its header claims: save it again."
                    )
                yield section.astype(np.float32, copy=False).reshape(self.shape[1:])

    @property
    def named_stack(self) -> bool:
        return plain_suffix(self.path) == ".mrcs"


def open_mrc(path: Path) -> Mrc:
    """Read and check the header, without touching the data."""
    name = label(path)
    with open_input(path) as stream:
        raw = stream.read(HEADER_DTYPE.itemsize)
        available, packed = most_bytes(path, stream), is_packed(stream)
    header, order = _parse(raw, name)
    shape = int(header["nz"]), int(header["ny"]), int(header["nx"])
    dtype = np.dtype(order + _TYPES[int(header["mode"])])
    start = HEADER_DTYPE.itemsize + int(header["nsymbt"])
    claimed = start + shape[0] * shape[1] * shape[2] * dtype.itemsize
    order_xyz = [int(header[key]) for key in ("maps", "mapr", "mapc")]
    has_axes = sorted(order_xyz) == [1, 2, 3]
    if claimed > available and not (has_axes or _has_map_id(raw)):
        raise InputError(
            f"{name} is not an MRC file, or is cut short: give a whole .mrc, .mrcs or .map file."
        )
    if claimed > available:
        raise InputError(
            f"{name} is cut short: its header claims {size_text(claimed)}, more than the "
            "file holds. Copy or download it again."
        )
    if packed and claimed > (limit := byte_limit(MAX_UNPACKED_BYTES)):
        raise Unsupported(
            f"{name} unpacks to {size_text(claimed)}, over the limit of {size_text(limit)} "
            "for archives: unpack or bin it first."
        )
    if max(shape[1:]) > MAX_SIDE:
        raise Unsupported(
            f"{name} is {shape[2]} × {shape[1]} pixels, over the limit of {MAX_SIDE} a side: "
            "bin it, or extract the particles first."
        )
    if header["mode"] == 0 and _is_unsigned(header, raw, order, _sample(path, start, claimed)):
        dtype = np.dtype("u1")
    axes = tuple(3 - axis for axis in order_xyz) if has_axes else (0, 1, 2)
    spacing = tuple(_spacing(header, "zyx"[axis], size) for axis, size in zip(axes, shape, strict=True))
    # Programs that know no size write 1.
    if set(spacing) <= {1, None}:
        spacing = (None,) * 3
    angles = tuple(map(float, header["cellb"].item()))
    group = int(header["ispg"])
    depth = int(header["mz"])
    volumes = shape[0] // depth if group in _VOLUME_STACKS and depth > 1 and shape[0] % depth == 0 else 1
    return Mrc(path, shape, dtype, start, axes, spacing, angles, group == 0, volumes)


def unpack_mrc(mrc: Mrc, tick: Tick) -> Mrc:
    """If it is an archive, a plain copy in a temporary folder that lasts as long as the answer does."""
    with open_input(mrc.path) as stream:
        if not is_packed(stream):
            return mrc
    folder = tempfile.mkdtemp(prefix="orientlab-")
    plain = replace(mrc, path=Path(folder, mrc.path.name))
    weakref.finalize(plain, shutil.rmtree, folder, ignore_errors=True)
    size = mrc.start + int(np.prod(mrc.shape)) * mrc.dtype.itemsize

    def pieces() -> Iterator[bytes]:
        with open_input(mrc.path) as stream:
            for done in range(0, size, _PIECE_BYTES):
                tick(done / size)
                yield read_exactly(stream, min(_PIECE_BYTES, size - done), mrc.path)
            stream.read(1)  # The checksum is tested only at the end.

    try:
        with plain.path.open("wb") as file:
            file.writelines(pieces())
    except OSError as error:
        raise InputError(
            f"{label(mrc.path)} cannot be unpacked into the temporary folder ({error.strerror}): "
            "unpack it first."
        ) from None
    return plain


def neighbour_correlation(sections: Array) -> float:
    """How alike consecutive sections are once their mean is gone: high in a volume, near 0 in a stack."""
    rest = sections - sections.mean(axis=(1, 2), keepdims=True, dtype=np.float64)
    rest -= rest.mean(axis=0)
    return float(np.vdot(rest[1:], rest[:-1]) / (np.vdot(rest, rest) or 1.0))


def _parse(raw: bytes, name: str) -> tuple[Any, str]:
    """The header in the byte order that makes sense of it, as stamps are often absent or wrong."""
    if raw.startswith(b"version https://git-lfs"):
        raise InputError(f"{name} is a Git LFS pointer, not an MRC file: download the file itself.")
    if not _has_map_id(raw) and (kind := _other_format(raw)):
        raise InputError(
            f"{name} is not an MRC file, but {kind}: convert it to .mrc or .mrcs, "
            "for example with EMAN2's e2proc3d.py or e2proc2d.py."
        )
    readings = []
    for order in "<>" if len(raw) == HEADER_DTYPE.itemsize else "":
        header = np.frombuffer(raw, HEADER_DTYPE.newbyteorder(order))[0]
        sizes = [int(header[key]) for key in ("nx", "ny", "nz")]
        known = int(header["mode"]) in _TYPES | _OTHER_MODES
        credible = min(sizes) > 0 and max(sizes[:2]) < _WIDEST_CREDIBLE
        if known and credible and 0 <= header["nsymbt"] <= _MAX_EXTENDED_BYTES:
            readings.append((sizes[0] * sizes[1] * sizes[2], order, header))
    if not readings:
        if _has_map_id(raw) and len(raw) < HEADER_DTYPE.itemsize:
            raise InputError(f"{name} is cut short within its MRC header: copy or download it again.")
        if _has_map_id(raw):
            raise InputError(f"{name} has an MRC header that is damaged: save it again.")
        raise InputError(f"{name} is not an MRC file: give a .mrc, .mrcs, .map or .ccp4 file.")
    _, order, header = min(readings, key=lambda reading: reading[0])
    if (mode := int(header["mode"])) in _OTHER_MODES:
        raise Unsupported(f"{name} holds {_OTHER_MODES[mode]} (MRC mode {mode}): save it in mode 2.")
    return header, order


def _has_map_id(raw: bytes) -> bool:
    return raw[208:211] == b"MAP"


def _other_format(raw: bytes) -> str | None:
    for order in "<>" if len(raw) >= 92 else "":
        words = np.frombuffer(raw, order + "f4", 23).tolist()
        # SPIDER has no signature, but states its header's size as a number of records of one row each.
        columns, records, header_bytes, record_bytes = words[11], words[12], words[21], words[22]
        if columns >= 1 and record_bytes == 4 * columns and header_bytes == records * record_bytes:
            return "SPIDER"
    return _SIGNATURES.get(raw[:4])


def _sample(path: Path, start: int, end: int) -> Array:
    """Bytes from the middle of the data, where a map has its molecule."""
    with open_input(path) as stream:
        skipped = max(0, end - start - _SAMPLE_BYTES) // 2
        stream.seek(start + (min(skipped, _FURTHEST_PACKED_SAMPLE) if is_packed(stream) else skipped))
        return np.frombuffer(stream.read(min(end - start, _SAMPLE_BYTES)), "u1")


def _is_unsigned(header: Any, raw: bytes, order: str, sample: Array) -> bool:
    """Mode 0 is signed in MRC2014, but many programs write unsigned bytes, and few say so.

    In the wrong reading some values wrap around, and so jump away from their neighbours.
    """
    stamp, flags = np.frombuffer(raw, order + "i4", 2, 152)
    if stamp == _IMOD_STAMP:
        return not flags & 1
    if header["dmin"] >= 0 and header["dmax"] > 127:
        return True
    if len(np.unique(sample)) < _FEWEST_LEVELS:
        return False
    unsigned, signed = (np.mean(np.diff(sample.view(kind).astype(float)) ** 2) for kind in ("u1", "i1"))
    if np.mean(sample > 127) < _RARE:
        # Too few values would wrap to change the roughness much, or none at all.
        return bool(unsigned <= signed)
    return bool(unsigned < _CLEARLY_SMOOTHER * signed)


def _spacing(header: Any, axis: str, size: int) -> float | None:
    spacing = float(header["cella"][axis]) / (int(header["m" + axis]) or size)
    return float(f"{spacing:.6g}") if 1e-3 < spacing < 1e5 else None
