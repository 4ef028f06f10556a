"""Check the box and pixel size that a table states against its stacks, and choose one grid for all images."""

from dataclasses import replace

import numpy as np

from orient_core.data import Array
from orient_core.errors import InputError
from orient_core.io.metadata import ORIGIN_ANGSTROM, Metadata
from orient_core.limits import MIN_BOX

# Pixel sizes closer than this are one size calibrated twice, and need no resampling.
_TOLERANCE = 0.05
_SIZES_ANGSTROM = (1e-3, 1e5)


def reconcile_sizes(metadata: Metadata, boxes: Array, stated: Array) -> tuple[Metadata, list[str]]:
    """The table, corrected for (K,) `boxes` that its stacks have and Å that their headers state (0: none)."""
    notes = []
    own = metadata.stated_pixel_sizes()
    claimed = metadata.values("rlnImageSize")
    known = stated > 0
    if own is not None and known.all() and (own == 1).all() and not _alike(stated, own).any():
        notes.append(
            "The table gives 1 Å a pixel, which is a placeholder, "
            f"so the size in the stack's header, {stated[0]:.3g} Å, was used."
        )
        metadata = _in_true_angstrom(metadata.with_optics({"rlnImagePixelSize": stated}), stated)
        own = stated
    if own is not None and (absurd := (own < _SIZES_ANGSTROM[0]) | (own > _SIZES_ANGSTROM[1])).any():
        row = int(absurd.argmax())
        raise InputError(f"{metadata.table.where(row)}: a pixel size of {own[row]:g} Å is absurd. Mend it.")
    if claimed is not None and (stale := (claimed != boxes) & (claimed > 0)).any():
        row, fixed = int(stale.argmax()), {"rlnImageSize": boxes}
        note = f"The table gives a box of {claimed[row]:g} pixels, but the stack's is {boxes[row]}."
        if own is not None:
            cropped = known & _alike(stated, own)
            fixed["rlnImagePixelSize"] = own = np.where(stale & ~cropped, own * claimed / boxes, own)
            how = "cropped" if cropped[row] else "rescaled"
            note += (
                f" The images were taken to be {how}, with {own[row]:.3g} Å "
                "a pixel; set the pixel size if not."
            )
        metadata = metadata.with_optics(fixed)
        notes.append(note)
    elif own is not None and (odd := known & ~_alike(stated, own)).any():
        row = int(odd.argmax())
        notes.append(
            f"The table gives {own[row]:.3g} Å a pixel, which was used, "
            f"but the stack's header {stated[row]:.3g} Å."
        )
    if claimed is None and (metadata.optics is not None or np.ptp(boxes) > 0):
        metadata = metadata.with_optics({"rlnImageSize": boxes})
    if own is None and known.all() and np.ptp(stated) > 0:
        metadata, own = metadata.with_optics({"rlnImagePixelSize": stated}), stated
    metadata = replace(metadata, box=int(boxes.min()), header_pixel_size=float(stated[0]) or None)
    if np.ptp(boxes) == 0 and (own is None or _alike(own, own.min()).all()):
        return metadata, notes
    sizes = own if own is not None else stated if known.all() else None
    box = 0 if sizes is None else int(np.min(boxes * sizes) / sizes.max() + 1e-3)
    if sizes is None or box < MIN_BOX:
        raise InputError(
            f"{metadata.table.origin} names images of different sizes, "
            f"from {boxes.min()} to {boxes.max()} pixels, "
            "without pixel sizes that fit them together: extract all particles in one box."
        )
    notes.append(
        "The images differ in box or pixel size, so all were resampled to "
        f"{box} pixels of {sizes.max():.3g} Å."
    )
    return replace(metadata, box=box, common_pixel_size=float(sizes.max())), notes


def _in_true_angstrom(metadata: Metadata, sizes: Array) -> Metadata:
    """Origins that were written for a pixel of 1 Å are really in pixels."""
    if not metadata.table.has(*ORIGIN_ANGSTROM):
        return metadata
    origins = metadata.table.numbers(*ORIGIN_ANGSTROM).T * sizes
    return replace(metadata, table=metadata.table.updated(dict(zip(ORIGIN_ANGSTROM, origins, strict=True))))


def _alike(first: Array, second: Array) -> Array:
    return np.abs(first - second) <= _TOLERANCE * second
