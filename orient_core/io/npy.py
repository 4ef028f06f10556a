"""NumPy files, with the header checked before any data is read. Nothing unpickles."""

import math
import re
from collections.abc import Callable
from pathlib import Path
from tokenize import TokenError

import numpy as np
from numpy.lib import format as npy_format

from orient_core.data import Array
from orient_core.errors import InputError
from orient_core.io.opening import byte_limit, label, most_bytes, open_input, read_exactly, size_text
from orient_core.limits import MAX_K, MIN_K
from orient_core.runtime.arguments import as_path

MAX_ARRAY_BYTES = 4 * 2**30
_CHUNK_BYTES = 2**24
_SAMPLED_ROWS = 200
# Among this many indices, chance hardly ever leaves the last gap this many times as wide as any other.
_FEWEST_RAYS = 20
_ODD_GAP = 8


def is_npy(path: Path) -> bool:
    with open_input(path) as stream:
        return stream.read(len(npy_format.MAGIC_PREFIX)) == npy_format.MAGIC_PREFIX


def has_fields(path: Path) -> bool:
    """Whether a NumPy file holds records, as cryoSPARC's do."""
    with open_input(path) as stream:
        return re.search(rb"""['"]descr['"]:\s*\[""", stream.read(256)) is not None


def read_npy(
    path: Path, check: Callable[[tuple[int, ...], np.dtype], None], convert: Callable[[Array], Array]
) -> Array:
    """The array, once `check` has seen its shape and type. `convert` shrinks it chunk by chunk."""
    name = label(path)
    with open_input(path) as stream:
        try:
            old = npy_format.read_magic(stream) == (1, 0)
            read_header = npy_format.read_array_header_1_0 if old else npy_format.read_array_header_2_0
            shape, fortran, dtype = read_header(stream, max_header_size=2**17)
        except (ValueError, TypeError, SyntaxError, TokenError, OverflowError, RecursionError):
            raise InputError(f"{name} is not a NumPy .npy file: save it with numpy.save.") from None
        if dtype.hasobject:
            raise InputError(f"{name} holds pickled Python objects, which are never loaded: save numbers.")
        check(shape, dtype)
        count = math.prod(shape)
        size = count * dtype.itemsize
        if min(*shape, size) <= 0:
            raise InputError(f"{name} has shape {shape}, and so holds nothing: save it again.")
        if size > most_bytes(path, stream):
            raise InputError(f"{name} is cut short: it holds less than its header claims. Copy it again.")
        if size > (limit := byte_limit(MAX_ARRAY_BYTES)):
            raise InputError(
                f"{name} holds {size_text(size)}, over the limit of {size_text(limit)}: give a subset."
            )
        step = max(1, _CHUNK_BYTES // dtype.itemsize)
        flat = np.empty(count, convert(np.empty(0, dtype)).dtype)
        for start in range(0, count, step):
            raw = read_exactly(stream, min(step, count - start) * dtype.itemsize, path)
            flat[start : start + step] = convert(np.frombuffer(raw, dtype))
    return flat.reshape(shape, order="F" if fortran else "C")


def read_lines(path: str | Path, n_theta: int) -> Array:
    """(K, K) int16 ray indices, with −1 on the diagonal and wherever either side of a pair has none."""
    path = as_path(path)
    name = label(path)
    fractional = np.iinfo(np.int16).min

    def check(shape: tuple[int, ...], dtype: np.dtype) -> None:
        if dtype.kind not in "iuf" or len(shape) != 2 or shape[0] != shape[1]:
            raise InputError(f"{name} has shape {shape} and type {dtype.name}: lines are K×K whole numbers.")
        if not MIN_K <= shape[0] <= MAX_K:
            raise InputError(f"{name} has lines of {shape[0]:,} images: K must be {MIN_K} to {MAX_K:,}.")

    def convert(values: Array) -> Array:
        wide = values.astype(np.float64)
        return np.where(wide == np.rint(wide), wide.clip(-32767, 32767), fractional).astype(np.int16)

    lines = np.ascontiguousarray(read_npy(path, check, convert))
    np.fill_diagonal(lines, -1)
    for extreme in (lines.argmin(), lines.argmax()):
        i, j = divmod(int(extreme), len(lines))
        if not -1 <= lines[i, j] < n_theta:
            odd = {fractional: "not a whole number", -32767: "far too low", 32767: "far too high"}
            value = odd.get(int(lines[i, j]), lines[i, j])
            raise InputError(
                f"{name}: entry [{i}, {j}] is {value}, but a ray index is 0 to {n_theta - 1}, or −1 for "
                "none. Count from 0, and set n_theta to the number of rays that the file uses."
            )
    lines[(lines < 0).T] = -1
    if lines.max() < 0:
        raise InputError(f"{name} has no common line: fill in both lines[i, j] and lines[j, i].")
    _refuse_fewer_rays(lines, n_theta, name)
    return lines


def _refuse_fewer_rays(lines: Array, n_theta: int, name: str) -> None:
    """Lines that were counted on fewer rays fill the indices up to their own number, and then stop."""
    some = lines[:: len(lines) // _SAMPLED_ROWS + 1]
    used = np.unique(np.append(some[some >= 0], lines.max())).astype(int)
    if len(used) >= _FEWEST_RAYS and n_theta - used[-1] > _ODD_GAP * np.diff(used, prepend=0).max():
        raise InputError(
            f"{name} has no ray index above {used[-1]}, though n_theta is {n_theta}: set n_theta (--n-theta) "
            f"to the number of rays that the file uses, probably {used[-1] // 2 * 2 + 2}."
        )
