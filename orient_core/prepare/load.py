"""Load a user's images."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from orient_core.data import MAX_K, MIN_K, Array, Stack
from orient_core.errors import InputError
from orient_core.imaging.ctf import CTF_COLUMNS, CtfColumns
from orient_core.imaging.fourier import shrink
from orient_core.io.opening import label
from orient_core.io.particles import Particles
from orient_core.io.stacks import ImageFile, ImageSet
from orient_core.prepare.images import downsampling_note, prepare_images, working_box
from orient_core.runtime.control import Tick, no_tick, part
from orient_core.runtime.parallel import serial_blas


def load_stack(
    path: str | Path,
    *,
    k: int | None = None,
    exclude: Iterable[int] = (),
    contrast: str = "auto",
    rng: np.random.Generator | None = None,
    root: Path | None = None,
    tick: Tick = no_tick,
) -> Stack:
    """A random `k` of the images of a stack or table (all when None), in file order and prepared.

    Only the chosen images are read. A table may name no file outside `root`.
    """
    file = ImageFile(path, root)
    rows = choose_rows(file.count, k, exclude, rng or np.random.default_rng(0), label(file.path))
    chosen = file.select(rows)
    particles = chosen.particles
    width = particles.box or 0
    box = working_box(width)
    notes = [downsampling_note(width)] if box < width else []
    if k is not None and k > len(rows):
        notes.append(f"K is {len(rows):,}, as the file has no more images to use.")
    if any(mrc.shape[1] != mrc.shape[2] for mrc in chosen.places):
        notes.append("The images were not square, so their central square was used.")

    sizes, origins, ctf = particles.pixel_sizes(), particles.origins(), _ctf_values(particles, notes)
    if sizes is not None and np.ptp(sizes) > 0.05 * sizes.min():
        raise InputError(
            f"{label(file.path)} mixes pixel sizes from {sizes.min():.3g} to {sizes.max():.3g} Å: "
            "rescale the particles to one size, or give one optics group."
        )
    size = None if sizes is None else float(np.median(sizes))
    if ctf is not None and sizes is not None:
        # At the common pixel size, these defoci and Cs give each group's own CTF.
        columns = CtfColumns(*ctf.T)
        columns.defocus_u_angstrom[:] *= (size / sizes) ** 2
        columns.defocus_v_angstrom[:] *= (size / sizes) ** 2
        columns.spherical_aberration_mm[:] *= (size / sizes) ** 4

    images = read_images(chosen, box, part(tick, 0.0, 0.4))
    used = np.flatnonzero(np.ptp(images, axis=(1, 2)) > 0)
    if MIN_K <= len(used) < len(rows):
        notes.append(f"{len(rows) - len(used):,} blank images, such as empty classes, were left out.")
        images, rows, particles = images[used], rows[used], particles.take(used)
        origins, ctf = (None if values is None else values[used] for values in (origins, ctf))
    stack = prepare_images(
        images,
        pixel_size=size and size * width / box,
        origins=None if origins is None else origins * box / width,
        ctf=ctf,
        contrast=contrast,
        tick=part(tick, 0.4, 1.0),
    )
    return replace(stack, rows=rows, source=particles, notes=(*notes, *stack.notes))


def choose_rows(
    count: int, k: int | None, exclude: Iterable[int], rng: np.random.Generator, name: str
) -> Array:
    """Ascending indices of `k` of `count` images. Excluding one leaves the rest of the draw as it was."""
    exclude = sorted(set(exclude))
    if exclude and not 0 <= exclude[0] <= exclude[-1] < count:
        raise InputError(f"exclude names image {exclude[-1]}, but {name} has images 0 to {count - 1:,}.")
    chosen = min(count - len(exclude), k or count)
    if chosen < MIN_K:
        left = " left" if exclude else ""
        raise InputError(f"{name} has {chosen} image{'s' * (chosen != 1)}{left}: give at least {MIN_K}.")
    if chosen > MAX_K:
        raise InputError(
            f"{name} has {chosen:,} images, over the limit of {MAX_K:,}: set K to take a subset."
        )
    order = rng.permutation(count)
    return np.sort(order[~np.isin(order, exclude)][:chosen])


def read_images(chosen: ImageSet, box: int, tick: Tick = no_tick) -> Array:
    """(K, n, n) float32, each image shrunk to at most `box` as it is read."""
    box = min(box, chosen.particles.box or box)
    images = np.empty((len(chosen.particles), box, box), np.float32)
    with serial_blas():
        for done, (position, image) in enumerate(chosen.images()):
            blank = box < len(image) and image.min() == image.max()
            images[position] = image[0, 0] if blank else shrink(image, box)
            if done % 16 == 0:
                tick(done / len(images))
    return images


def _ctf_values(particles: Particles, notes: list[str]) -> Array | None:
    """(K, 7) as `CTF_COLUMNS`; None when there are none, or the phases are already right."""
    u, v, angle, voltage, cs, amplitude, phase = map(particles.values, CTF_COLUMNS)
    if u is None or not u.any():
        return None
    for flag in ("rlnCtfDataArePhaseFlipped", "rlnCtfDataAreCtfPremultiplied"):
        if (done := particles.values(flag)) is not None and done.all():
            notes.append("The table says that the CTF's phases are already corrected.")
            return None
    if voltage is None or cs is None or voltage.min() <= 0:
        notes.append("The defocus values were not used, as the voltage or spherical aberration is missing.")
        return None
    columns = [u, u if v is None else v, angle, voltage, cs, 0.1 if amplitude is None else amplitude, phase]
    values = np.column_stack(np.broadcast_arrays(*(0.0 if column is None else column for column in columns)))
    contrast = CtfColumns(*values.T).amplitude_contrast
    if (bad := np.abs(contrast) > 1).any():
        raise InputError(
            f"{particles.table.where(int(bad.argmax()))}: the amplitude contrast is {contrast[bad][0]:g}. "
            "Give it as a fraction, such as 0.1."
        )
    return values
