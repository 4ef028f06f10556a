"""Load a user's images."""

from collections.abc import Collection, Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from orient_core.data import Array, Stack, even_sample
from orient_core.errors import InputError
from orient_core.imaging.ctf import CTF_COLUMNS, CtfColumns
from orient_core.imaging.fourier import BATCH, shrink
from orient_core.io.metadata import NO_PIXEL_SIZE, Metadata
from orient_core.io.source import on_demand, sample_rows
from orient_core.io.stacks import ImageFile, ImageFiles, ImageSet
from orient_core.limits import MAX_DEALT_K, MAX_REFINED_K, MIN_K, held_count
from orient_core.prepare.cropping import PROBE_BOX, PROBED_IMAGES, crop_width
from orient_core.prepare.images import (
    MAX_BOX,
    Preparation,
    downsampling_note,
    prepare_images,
    prepare_source,
    working_box,
)
from orient_core.prepare.screening import FINDINGS, Screening, survey
from orient_core.runtime.control import Tick, no_tick, part
from orient_core.runtime.parallel import map_batches, serial_blas
from orient_core.terms import Optics

# Of the amplitude, in ice. It changes only the coarsest detail, which the map's outline can spare.
_USUAL_CONTRAST = 0.1
# A defocus of a centimetre, in Å.
_LARGEST_CTF_VALUE = 1e8
# Averaging or masking leaves the rim of an image with far less of the middle's variance than this.
_SAMPLED, _SAMPLE_BOX, _RAW_RIM_SHARE = 16, 64, 0.4
# Fewer images give no mean image to crop by.
_FEWEST_PROBED = 20
# Widths and pixel sizes this close are one size, calibrated twice.
_SAME_SIZE = 0.02


def load_stack(
    path: str | Path | ImageFiles,
    *,
    k: int | None = None,
    exclude: Iterable[int] = (),
    contrast: str = "auto",
    rng: np.random.Generator | None = None,
    root: Path | None = None,
    tick: Tick = no_tick,
    pixel_size: float | None = None,
    streamed: bool = False,
    diameter: float | None = None,
    optics: Optics | None = None,
) -> Stack:
    """A random `k` of the images of a stack or table (all when None), in file order and prepared.

    Only the chosen images are read. A table may name no file outside `root`. `pixel_size`, in Å, and
    `optics` overrule the files. A large set that is `streamed` is read only as its images are used.
    A box that is far wider than the particle is cropped, with room for the `diameter` if that is given.
    """
    files = path if isinstance(path, ImageFiles) else ImageFiles([path], root)
    chosen = choose_images(files, k, exclude, rng or np.random.default_rng(0), streamed, pixel_size, optics)
    return load_images(chosen, contrast, tick, streamed=streamed, diameter=diameter)


def choose_images(
    files: ImageFiles,
    k: int | None,
    exclude: Iterable[int],
    rng: np.random.Generator,
    refined: bool,
    pixel_size: float | None,
    optics: Optics | None,
    known: Collection[tuple[str, int]] = (),
) -> ImageSet:
    """The usable images, each once, and none whose key is among those `known`."""
    unusable, notes = files.unusable()
    rows = choose_rows(files.count, k, [*exclude, *unusable], rng, files.name, refined)
    if k is not None and k > len(rows):
        notes.append(f"K is {len(rows):,}, as the file has no more images to use.")
    chosen = files.select(rows, pixel_size, optics)
    if known or len(files.files) > 1:
        firsts: dict[tuple[str, int], int] = {}
        for place, key in enumerate(chosen.keys()):
            if key not in known:
                firsts.setdefault(key, place)
        if len(firsts) < MIN_K:
            raise InputError(f"The run has the images of {files.name} already: give new ones.")
        if len(firsts) < len(rows):
            notes.append(f"{len(rows) - len(firsts):,} images were given before, and count only once.")
            chosen = chosen.take(np.array(list(firsts.values())))
    return replace(chosen, notes=(*files.notes, *notes, *chosen.notes))


def load_like(chosen: ImageSet, like: Preparation, contrast: str, tick: Tick) -> Stack:
    """Images on the grid of a model, and prepared as its own were. A large set is read as it is used."""
    metadata = chosen.metadata
    name = metadata.table.origin
    sizes = metadata.pixel_sizes()
    width = metadata.box or 0
    if sizes is None and like.pixel_size:
        raise InputError(
            f"{name} states no pixel size, and the run's images had {like.pixel_size / like.zoom:.4g} Å: "
            "give that of the new ones as pixel_size."
        )
    if sizes is None or like.pixel_size is None:
        if width != like.width:
            raise InputError(
                f"{name} has images of {width} pixels and the run's have {like.width}, and the pixel size of "
                "one is unknown, so they cannot be matched: give the pixel size to both."
            )
        crop = round(like.zoom * like.box)
    else:
        size = metadata.common_pixel_size or float(np.median(sizes))
        crop = round(like.pixel_size * like.box / size)
        if size > (1 + _SAME_SIZE) * like.pixel_size or width < (1 - _SAME_SIZE) * crop:
            raise InputError(
                f"{name} has {width} pixels of {size:.3g} Å, but the run's map needs {like.box} of "
                f"{like.pixel_size:.3g} Å: extract these particles at least as wide and as fine."
            )
        if width < crop or abs(crop * size / (like.pixel_size * like.box) - 1) > _SAME_SIZE / 5:
            note = f"The images were resampled to the run's {like.box} pixels of {like.pixel_size:.3g} Å."
            resampled = replace(metadata.grouped(), box=like.box, common_pixel_size=like.pixel_size)
            chosen = replace(chosen, metadata=resampled, notes=(*chosen.notes, note))
            crop = like.box
    stack = _load(chosen, contrast, tick, True, crop, like.box, True, like)
    if (stack.ctf is not None) != like.has_ctf:
        have, lack = ("The run's images", name) if like.has_ctf else (name, "the run's images")
        raise InputError(f"{have} came with a CTF and {lack} without, so they cannot share a map.")
    return stack


def load_images(
    chosen: ImageSet,
    contrast: str = "auto",
    tick: Tick = no_tick,
    centre: bool = True,
    most_pixels: int = MAX_BOX,
    streamed: bool = False,
    diameter: float | None = None,
) -> Stack:
    """Read and prepare located images, less blank ones. Without `centre`, only given origins move them."""
    width = crop = chosen.metadata.box or 0
    box = min(working_box(width), most_pixels)
    if box < width and len(chosen.metadata) >= _FEWEST_PROBED:
        some = chosen.take(even_sample(np.arange(len(chosen.metadata)), PROBED_IMAGES))
        probe = _load(some, contrast, part(tick, 0, 0.1), False, width, PROBE_BOX, False)
        crop = crop_width(probe, width, box, diameter)
    return _load(chosen, contrast, part(tick, 0.1 * (box < width), 1), centre, crop, box, streamed)


def _load(
    chosen: ImageSet,
    contrast: str,
    tick: Tick,
    centre: bool,
    crop: int,
    box: int,
    streamed: bool,
    like: Preparation | None = None,
) -> Stack:
    """The central `crop` pixels of each image, shrunk to `box`."""
    metadata, notes = chosen.metadata, list(chosen.notes)
    width = metadata.box or 0
    if crop < width and like is None:
        notes.append(
            f"The particle is small for its box, so the images were cropped from {width} to {crop} pixels."
        )
    notes += [downsampling_note(crop)] if box == working_box(crop) < crop else []
    if any(mrc.shape[1] != mrc.shape[2] for mrc in chosen.places):
        notes.append("The images were not square, so their central square was used.")
    findings = np.zeros((len(metadata), FINDINGS))
    positions = np.arange(len(metadata))
    if streamed := streamed and held_count(len(metadata)) < len(metadata):
        chosen = chosen.unpacked(part(tick, 0.0, 0.1))
        sound = _survey_all(chosen, crop, findings, part(tick, 0.1, 0.4))
        screening = Screening.of(findings)
        images = on_demand(
            lambda rows: screening.mend(
                read_images(chosen, box, no_tick, rows, crop, sound=sound[rows]), rows
            ),
            positions,
            box,
        )
    else:
        images = read_images(chosen, box, part(tick, 0.0, 0.4), crop=crop, findings=findings)
        screening = Screening.of(findings)
        screening.mend(images, positions)
    used = np.flatnonzero(screening.usable)
    if len(used) < MIN_K:
        raise InputError(
            f"{metadata.table.origin} has {len(used)} usable images, as the others are constant or full "
            "of NaN, so there is nothing to orient: choose another file."
        )
    notes += screening.notes
    rows = positions if chosen.rows is None else chosen.rows
    if len(used) < len(rows):
        images = images.take(used, axis=0)
        rows = rows[used]
        metadata = metadata.take(used)

    origins = metadata.origins()
    sizes, ctf = metadata.pixel_sizes(), ctf_values(metadata, notes)
    size = metadata.common_pixel_size or (None if sizes is None else float(np.median(sizes)))
    if size and sizes is not None and metadata.common_pixel_size:
        origins = None if origins is None else origins * (sizes / size)[:, None]
    elif size and sizes is not None and ctf is not None:
        # At the common pixel size, these defoci and Cs give each group's own CTF.
        columns = CtfColumns(*ctf.T)
        columns.defocus_u_angstrom[:] *= (size / sizes) ** 2
        columns.defocus_v_angstrom[:] *= (size / sizes) ** 2
        columns.spherical_aberration_mm[:] *= (size / sizes) ** 4
    if origins is not None and (far := np.abs(origins).max(axis=1) > width).any():
        raise InputError(
            f"{metadata.table.where(int(far.argmax()))}: the origin lies outside the image. Mend that row."
        )
    flipped, premultiplied = (
        _flags(metadata, f"rlnCtfDataAre{how}") for how in ("PhaseFlipped", "CtfPremultiplied")
    )
    sample = sample_rows(len(images), np.random.default_rng(0))
    prepare = partial(prepare_source, sample=sample) if streamed else partial(prepare_images, centre=centre)
    stack = prepare(
        images,
        pixel_size=size and size * crop / box,
        origins=None if origins is None else origins * box / crop,
        ctf=ctf,
        contrast=contrast,
        tick=part(tick, 0.4, 1.0),
        corrected=flipped | premultiplied,
        like=like,
    )
    halves = metadata.labels("rlnRandomSubset").get("rlnRandomSubset")
    return replace(
        stack,
        ids=rows,
        zoom=crop / box,
        metadata=metadata,
        notes=(*notes, *stack.notes),
        premultiplied=premultiplied if premultiplied.any() else None,
        halves=halves.astype(int) if halves is not None and np.isin(halves, (1, 2)).all() else None,
    )


def _survey_all(chosen: ImageSet, crop: int, findings: Array, tick: Tick) -> Array:
    """(K,) true for the images without bad pixels. This also finds a damaged stack before the long work."""
    sound = np.empty(len(findings), bool)

    def look(batch: slice) -> None:
        for place, image in chosen.images(np.arange(batch.start, batch.stop)):
            read = _cropped(image, crop)
            mended = read.copy()
            findings[batch.start + place] = survey(mended)
            sound[batch.start + place] = np.array_equal(mended, read)

    map_batches(look, len(findings), 4 * BATCH, tick)
    return sound


def _cropped(image: Array, crop: int | None) -> Array:
    """A copy of its central pixels."""
    kept = slice(len(image) // 2 - crop // 2, len(image) // 2 + (crop + 1) // 2) if crop else slice(None)
    return np.array(image[kept, kept], np.float32, order="C")


def _flags(metadata: Metadata, name: str) -> Array:
    values = metadata.values(name)
    return np.zeros(len(metadata), bool) if values is None else values != 0


def choose_rows(
    count: int,
    k: int | None,
    exclude: Iterable[int],
    rng: np.random.Generator,
    name: str,
    refined: bool = False,
) -> Array:
    """Ascending indices of `k` of `count` images. Excluding one leaves the rest of the draw as it was."""
    exclude = sorted(set(exclude))
    if exclude and not 0 <= exclude[0] <= exclude[-1] < count:
        raise InputError(f"exclude names image {exclude[-1]}, but {name} has images 0 to {count - 1:,}.")
    chosen = min(count - len(exclude), k or count)
    if chosen < MIN_K:
        left = " left" if exclude else ""
        raise InputError(f"{name} has {chosen} image{'s' * (chosen != 1)}{left}: give at least {MIN_K}.")
    if chosen > (most := MAX_REFINED_K if refined else MAX_DEALT_K):
        offer = f", or switch on refine, which takes up to {MAX_REFINED_K:,} images" * (not refined)
        raise InputError(
            f"{name} has {chosen:,} images, over the limit of {most:,}: set K to take a subset{offer}."
        )
    order = rng.permutation(count)
    return np.sort(order[~np.isin(order, exclude)][:chosen])


def read_images(
    chosen: ImageSet,
    box: int,
    tick: Tick = no_tick,
    positions: Array | None = None,
    crop: int | None = None,
    findings: Array | None = None,
    sound: Array | None = None,
) -> Array:
    """(K, n, n) float32: each image, or its central `crop` pixels, shrunk to at most `box` as it is read.

    Missing and hot pixels are filled in, and each image's survey is put into `findings`. Images that
    are known to be `sound` need none.
    """
    box = min(box, chosen.metadata.box or box)
    images = np.empty((len(chosen.metadata if positions is None else positions), box, box), np.float32)
    with serial_blas():
        for done, (position, whole) in enumerate(chosen.images(positions)):
            image = _cropped(whole, crop)
            if findings is not None:
                findings[position] = survey(image)
            elif sound is None or not sound[position]:
                survey(image)
            images[position] = shrink(image, box)
            if done % 16 == 0:
                tick(done / len(images))
    return images


def ctf_values(metadata: Metadata, notes: list[str]) -> Array | None:
    """(K, 7) as `CTF_COLUMNS`; None when there are none."""
    u, v, angle, voltage, cs, amplitude, phase = map(metadata.values, CTF_COLUMNS)
    if u is None or not u.any():
        return None
    if voltage is None or cs is None or voltage.min() <= 0:
        raise InputError(
            f"{metadata.table.origin} has defocus values, but lacks the voltage or the spherical aberration: "
            "give them as voltage and cs."
        )
    if metadata.pixel_sizes() is None:
        raise InputError(f"{metadata.table.origin} has defocus values, {NO_PIXEL_SIZE}")
    if amplitude is None:
        notes.append(
            f"The table gives no amplitude contrast, so the CTF was computed with {_USUAL_CONTRAST}."
        )
    columns = [
        u,
        u if v is None else v,
        angle,
        voltage,
        cs,
        _USUAL_CONTRAST if amplitude is None else amplitude,
        phase,
    ]
    values = np.column_stack(np.broadcast_arrays(*(0.0 if column is None else column for column in columns)))
    contrast = CtfColumns(*values.T).amplitude_contrast
    if (bad := np.abs(contrast) > 1).any():
        raise InputError(
            f"{metadata.table.where(int(bad.argmax()))}: the amplitude contrast is {contrast[bad][0]:g}. "
            "Give it as a fraction, such as 0.1."
        )
    if (absurd := (np.abs(values) > _LARGEST_CTF_VALUE).any(axis=1)).any():
        raise InputError(
            f"{metadata.table.where(int(absurd.argmax()))}: the CTF values are absurd. Mend that row."
        )
    return values


def looks_raw(file: ImageFile) -> bool:
    """Whether the images are single exposures, which have a defocus or a rim as noisy as their middle."""
    try:
        chosen = file.select(np.arange(min(file.count, _SAMPLED)))
        images = read_images(chosen, _SAMPLE_BOX)
        has_defocus = chosen.metadata.has_defocus
    except InputError:
        return False
    size = images.shape[-1]
    radius = np.hypot(*(np.mgrid[:size, :size] - size // 2)) / size
    rim, middle = (images[:, where].var(axis=1).mean() for where in (radius > 0.45, radius < 0.3))
    return has_defocus or bool(rim > _RAW_RIM_SHARE * middle)
