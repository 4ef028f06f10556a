"""Density maps: from any MRC volume to a bright cube, and back to a file."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from mrcfile.dtypes import HEADER_DTYPE
from mrcfile.mrcobject import MrcObject

from orient_core.data import Array, DensityMap
from orient_core.errors import InputError
from orient_core.geometry.resampling import sampling_matrix
from orient_core.io.mrc import MAX_SIDE, Mrc, neighbour_correlation, open_mrc
from orient_core.io.opening import label, open_input, read_exactly
from orient_core.io.structures import MODEL_SUFFIXES, is_model
from orient_core.io.writing import write_output
from orient_core.runtime.arguments import as_path
from orient_core.runtime.control import Tick, no_tick

MAP_SUFFIXES = (".mrc", ".map", ".ccp4", *MODEL_SUFFIXES)
DEFAULT_MAX_SIZE = 256
MIN_SIDE = 8
MAX_VOXELS = 1280**3
# No real map samples one axis this many times as finely as another.
_MOST_UNEVEN = 10
# In place of a time stamp, so equal maps are equal files.
_SIGNATURE = b"OrientLab"


def read_map(
    path: str | Path, max_size: int = DEFAULT_MAX_SIZE, tick: Tick = no_tick, *, as_is: bool = False
) -> DensityMap:
    """A cube of at most `max_size` cubic voxels a side. Its notes say what was changed.

    `as_is` keeps the values of a mask or a half map, whose noise would be taken for a stack's.
    """
    if is_model(path := as_path(path)):
        from orient_core.io.models import read_model

        return read_model(path, tick)
    mrc = open_mrc(path)
    notes = []
    if mrc.volumes > 1:
        notes.append(f"The file is a stack of {mrc.volumes:,} volumes, and the first was used.")
        mrc = replace(mrc, shape=(mrc.shape[0] // mrc.volumes, *mrc.shape[1:]))
    _check_shape(mrc)
    known = [size for size in mrc.spacing if size]
    spacing = np.array(known if len(known) == 3 else [max(known, default=1.0)] * 3)
    if not known:
        notes.append("The map has no voxel size, or only the placeholder of 1 Å.")
    if spacing.max() > spacing.min() * 1.001:
        notes.append("The voxels were not cubic, so the map was resampled.")
    else:
        spacing[:] = spacing[mrc.axes.index(2)]
    if spacing.max() > _MOST_UNEVEN * spacing.min() or np.min(spacing * mrc.shape) * max_size < 2 * np.max(
        spacing * mrc.shape
    ):
        sides = " × ".join(f"{size:.3g}" for size in spacing[::-1])
        raise InputError(f"{label(mrc.path)} has an absurd cell, with voxels of {sides} Å: mend its header.")
    extent = float(np.max(spacing * mrc.shape))
    voxel = max(float(spacing.min()), extent / max_size)
    if voxel > spacing.min():
        notes.append(f"The map was Fourier-cropped from {extent / spacing.min():.0f} to {max_size} voxels.")

    data = _resample(mrc, voxel / spacing, tick)
    if not as_is:
        _refuse_stack(mrc, data)
    data = data.transpose(np.argsort(mrc.axes))
    data = data if as_is else _make_bright(data, notes)
    size = max(data.shape)
    if min(data.shape) < size:
        notes.append(f"The box of {' × '.join(map(str, data.shape[::-1]))} was padded to a cube of {size}.")
        data = np.pad(data, [(size // 2 - n // 2, (size + 1) // 2 - (n + 1) // 2) for n in data.shape])
    data = _square_cell(data, mrc.angles, notes)
    cube = np.ascontiguousarray(data, np.float32)
    return DensityMap(cube, voxel if known else None, mrc.path.name, tuple(notes))


def map_bytes(density: DensityMap) -> bytes:
    """An MRC2014 volume in mode 2. An unknown voxel size is written as 0."""
    return _mrc_bytes(density.data, density.voxel_size, is_stack=False)


def stack_bytes(images: Array, pixel_size: float | None) -> bytes:
    """An MRC2014 stack in mode 2."""
    return _mrc_bytes(images, pixel_size, is_stack=True)


def stack_pieces(pieces: Iterable[Array], count: int, pixel_size: float) -> Iterator[bytes]:
    """The same for `count` images that come a few at a time. The header's statistics stay undetermined."""
    for done, images in enumerate(pieces):
        if not done:
            header = np.frombuffer(stack_bytes(images[:2], pixel_size), HEADER_DTYPE, 1).copy()
            header["nz"] = count
            header[["dmin", "dmax", "dmean", "rms"]] = (0, -1, -2, -1)
            yield header.tobytes()
        yield np.asarray(images, np.float32).tobytes()


def is_our_map(path: Path) -> bool:
    try:
        with open_input(path) as stream:
            header = read_exactly(stream, HEADER_DTYPE.itemsize, path)
    except InputError:
        return False
    return bool(np.frombuffer(header, HEADER_DTYPE)["label"][0, 0] == _SIGNATURE)


def _mrc_bytes(data: Array, spacing: float | None, is_stack: bool) -> bytes:
    """Made in memory, as the temporary folder may be full. mrcfile's guide builds a header in this way."""
    file = MrcObject()
    file._create_default_attributes()
    file.set_data(np.asarray(data, np.float32))
    if is_stack:
        file.set_image_stack()
    file.voxel_size = spacing or 0
    file.header.label[0] = _SIGNATURE
    return bytes(file.header.tobytes() + file.data.tobytes())


def write_map(path: str | Path, density: DensityMap) -> None:
    """Write a map as an MRC2014 file."""
    write_output(as_path(path), map_bytes(density))


def _check_shape(mrc: Mrc) -> None:
    count, rows, columns = mrc.shape
    if min(mrc.shape) < MIN_SIDE:
        what = "a single image" if count == 1 else f"{count} sections"
        raise InputError(
            f"{label(mrc.path)} holds {what} of {columns} × {rows}, not a 3D map: a map needs at least "
            f"{MIN_SIDE} voxels each way. Give a stack as images instead."
        )
    if count * rows * columns > MAX_VOXELS:
        raise InputError(
            f"{label(mrc.path)} has {columns} × {rows} × {count} voxels, over the limit of 1280³ for a map: "
            "bin it, or give a stack as images instead."
        )
    if count > MAX_SIDE:
        raise InputError(
            f"{label(mrc.path)} has {count:,} sections, over the limit of {MAX_SIDE} for a map: "
            "bin it, or give a stack as images instead."
        )


def _refuse_stack(mrc: Mrc, data: Array) -> None:
    """Flags and suffixes are often wrong, so the data must agree with them."""
    count, rows, columns = mrc.shape
    if rows != columns or mrc.axes[0] != 0 or len(data) != count:
        return
    suspect = mrc.named_stack or (count != rows and (mrc.says_stack or count > 2 * rows))
    step = -(-rows // 64)
    if suspect and neighbour_correlation(data[:, ::step, ::step]) < 0.1:
        raise InputError(
            f"{label(mrc.path)} is a stack of {count:,} images, not a 3D map: give it as images instead."
        )


def _resample(mrc: Mrc, steps: Array, tick: Tick) -> Array:
    """The volume with a sample every `steps` of the file's. Only the result is ever whole in memory."""
    across, down, along = (
        None if abs(step - 1) < 1e-9 else sampling_matrix(size, step)
        for size, step in zip(mrc.shape, steps, strict=True)
    )
    sections, extremes = [], set()
    for index, section in enumerate(mrc.sections(range(mrc.shape[0]))):
        extremes |= {section.min(), section.max()}
        section = section if down is None else down @ section
        sections.append(section if along is None else section @ along.T)
        tick((index + 1) / mrc.shape[0])
    if len(extremes) == 1:
        raise InputError(
            f"{label(mrc.path)} is constant, so there is nothing to project: choose another map."
        )
    data = np.stack(sections)
    return data if across is None else np.tensordot(across, data, 1)


def _make_bright(data: Array, notes: list[str]) -> Array:
    """Zero the level of the box's faces, and turn the long tail of the histogram, the molecule, up."""
    faces = np.concatenate([np.take(data, [0, -1], axis).ravel() for axis in range(3)])
    background = float(np.median(faces))
    data = data - background
    peak = float(np.abs(data).max()) or 1.0
    scaled = data / peak
    if abs(background) > 0.1 * peak * scaled.std():
        notes.append(f"A background of {background:.3g} was subtracted.")
    if np.sum(scaled * scaled * scaled, dtype=np.float64) < 0:
        notes.append("The molecule was dark on light, so the contrast was inverted.")
        data = -data
    # Sums of squares in float32 must neither overflow nor vanish further on.
    return data if 1e-8 < peak < 1e8 else data / peak


def _square_cell(data: Array, angles: tuple[float, ...], notes: list[str]) -> Array:
    """Resample a crystallographic cell with oblique axes onto right angles."""
    if not all(30 <= angle <= 150 for angle in angles) or np.allclose(angles, 90, atol=0.05):
        return data
    alpha, beta, gamma = np.cos(np.radians(angles))
    metric = np.array([[1, gamma, beta], [gamma, 1, alpha], [beta, alpha, 1]])
    if np.linalg.det(metric) < 0.01:
        return data
    from scipy.ndimage import affine_transform

    to_cell = np.linalg.inv(np.linalg.cholesky(metric).T)[::-1, ::-1]
    centre = np.full(3, len(data) // 2)
    notes.append("The cell's axes were oblique, so the map was resampled at right angles.")
    return affine_transform(data, to_cell, centre - to_cell @ centre)
