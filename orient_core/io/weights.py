"""How many particles a row stands for: the size of a 2D class, or an occupancy."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from orient_core.data import Array
from orient_core.errors import InputError
from orient_core.io.metadata import Metadata
from orient_core.io.names import split_image_name
from orient_core.io.npy import read_npy
from orient_core.io.opening import label
from orient_core.io.tables import read_table

CLASS_SHARE = "rlnClassDistribution"
OCCUPANCY = "cisTEMOccupancy"
"""In per cent."""

# What RELION, cryoSPARC, cisTEM, EMAN2, SIMPLE and OrientLab call a stack of class averages.
_AVERAGES = re.compile(r"(^|[_.-])(classes|(class_?)?averages|c(lass_?)?avgs?)([_.-]|\d)", re.IGNORECASE)
_CRYOSPARC_CLASS = "alignments2D/class"
_MOST_CLASSES = 1000


def are_averages(metadata: Metadata) -> bool:
    """Whether the rows are class averages, by their columns or by the name of their stack."""
    if metadata.table.has(CLASS_SHARE) or metadata.table.has("rlnReferenceImage"):
        return True
    names = metadata.take(range(min(len(metadata), 1))).image_names()
    # Particles have a defocus, whatever their stack is called.
    return bool(names and not metadata.has("rlnDefocusU") and _AVERAGES.search(_stack_name(names[0])))


def read_weights(metadata: Metadata) -> Array | None:
    """(K,) from 0 to 1; None if the table gives none."""
    for column, whole in ((CLASS_SHARE, 1), (OCCUPANCY, 100)):
        if metadata.table.has(column):
            weights = metadata.table.numbers(column)[:, 0] / whole
            if (weights < 0).any():
                row = int(weights.argmin())
                raise InputError(f"{metadata.table.where(row)}: {column} is negative. Mend that row.")
            return weights
    return None


def with_class_sizes(metadata: Metadata) -> Metadata:
    """Class averages whose stacks have been found, with the shares that their job left beside those."""
    if read_weights(metadata) is not None or not are_averages(metadata):
        return metadata
    places = [split_image_name(name) for name in metadata.image_names() or ()]
    try:
        shares = {name: _shares_beside(path) for name, path in metadata.stacks.items()}
    except InputError:
        # The images can still be oriented, and the verdict then asks for the sizes.
        return metadata
    if not all(index in shares.get(name, {}) for index, name in places):
        return metadata
    column = np.array([shares[name][index] for index, name in places])
    return replace(metadata, table=metadata.table.updated({CLASS_SHARE: column}))


def _stack_name(image_name: str) -> str:
    return split_image_name(image_name)[1].replace("\\", "/").rpartition("/")[2]


def _shares_beside(stack: Path) -> dict[int, float]:
    """By the index in the stack. Empty if no file beside it gives them."""
    particles = stack.with_name(re.sub(r"class_averages\.mrcs?$", "particles.cs", stack.name))
    if particles != stack and particles.is_file():
        return _cryosparc_shares(particles)
    model = stack.with_name(re.sub(r"classes\.mrcs$", "model.star", stack.name))
    for table in (model, stack.with_suffix(".star")):
        if (
            table != stack
            and table.is_file()
            and isinstance(found := read_table(table)[0], Metadata)
            and found.table.has(CLASS_SHARE)
        ):
            rows = zip(found.image_names() or (), found.table.numbers(CLASS_SHARE)[:, 0], strict=False)
            return {
                split_image_name(name)[0]: share for name, share in rows if _stack_name(name) == stack.name
            }
    return {}


def _cryosparc_shares(path: Path) -> dict[int, float]:
    def check(shape: tuple[int, ...], dtype: np.dtype) -> None:
        has_classes = _CRYOSPARC_CLASS in (dtype.names or ()) and dtype[_CRYOSPARC_CLASS].kind in "iu"
        if len(shape) != 1 or not has_classes:
            raise InputError(f"{label(path)} gives no 2D classes: export it from cryoSPARC again.")

    classes = read_npy(path, check, lambda records: records[_CRYOSPARC_CLASS].astype(np.int64))
    numbers, counts = np.unique(classes, return_counts=True)
    # A class that no particle is in has no share.
    shares = dict.fromkeys(range(_MOST_CLASSES), 0.0)
    return shares | dict(zip(numbers.tolist(), (counts / len(classes)).tolist(), strict=True))
