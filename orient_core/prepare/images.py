"""From raw images to a stack that the rest of the pipeline can assume things about."""

from dataclasses import replace

import numpy as np

from orient_core.data import Array, Stack
from orient_core.errors import InputError
from orient_core.imaging.ctf import evaluate_ctf
from orient_core.imaging.fourier import filter_images, move_images, shrink_stack
from orient_core.imaging.particle import distances, even_sample
from orient_core.prepare.background import centre_mask, fill_mask, find_background, normalise, whitening_gain
from orient_core.prepare.centring import find_centres
from orient_core.runtime.control import Tick, no_tick, part

MAX_BOX = 130


def working_box(box: int) -> int:
    """The width that images of this width are oriented at."""
    return box if box <= MAX_BOX else 128


def prepare_images(
    images: Array,
    *,
    pixel_size: float | None,
    origins: Array | None = None,
    ctf: Array | None = None,
    contrast: str = "auto",
    tick: Tick = no_tick,
    corrected: Array | None = None,
    centre: bool = True,
) -> Stack:
    """Downsample, normalise, whiten, phase-flip and centre (K, n, n) images. Float32 input is overwritten.

    `origins` is (K, 2) rlnOrigin in the input's pixels, so a particle sits at minus its origin. `ctf` is
    (K, 7) as `CTF_COLUMNS`, and needs a pixel size; (K,) `corrected` marks images whose phases are right.
    A step that the data do not call for is left out, as is the search for centres without `centre`.
    """
    images = np.ascontiguousarray(images, np.float32)
    notes = []
    box = working_box(images.shape[-1])
    zoom = images.shape[-1] / box
    if zoom > 1:
        notes.append(downsampling_note(images.shape[-1]))
        images = shrink_stack(images, box)
        pixel_size = pixel_size and pixel_size * zoom
    _bring_into_range(images)

    background = find_background(images)
    if normalise(images, background, part(tick, 0.0, 0.1)):
        notes.append("Each image was normalised by its own background.")
    if (gain := whitening_gain(images, background)) is not None:
        filter_images(images, lambda _: gain, part(tick, 0.1, 0.3))
        notes.append("The noise was coloured, so it was whitened.")
    fill_mask(images, background)

    if ctf is not None and pixel_size:
        raw = np.ones(len(images), bool) if corrected is None else ~corrected
        notes.append(_flip_phases(images, ctf, pixel_size, raw, part(tick, 0.3, 0.5)))
    elif ctf is not None:
        notes.append("The CTF values were not used, as the pixel size is unknown.")

    offsets = None
    if origins is not None and origins.any():
        offsets = -origins / zoom
        move_images(images, -offsets, part(tick, 0.5, 0.6))
        notes.append("The given origins were applied.")
    if inverted := contrast == "dark" or (contrast == "auto" and _looks_dark(images)):
        np.negative(images, out=images)
        notes.append("The particles were dark on light, so the contrast was inverted.")

    experimental = gain is not None or ctf is not None or offsets is not None or background.masked is not None
    centres, centred = find_centres(images, experimental, part(tick, 0.6, 0.9)) if centre else (None, False)
    if centres is not None:
        move_images(images, -centres, part(tick, 0.9, 1.0))
        offsets = centres if offsets is None else offsets + centres
        distance = np.linalg.norm(centres, axis=1).mean()
        notes.append(f"The particles were centred, by {distance:.1f} of {box} pixels on average.")
    if offsets is not None and centre_mask(images, background, offsets):
        notes.append("The images' mask was redrawn around the centred particles.")
    stack = Stack(images, pixel_size, offsets, centred, notes=tuple(notes))
    return replace(stack, ctf=ctf if pixel_size else None, whitening=gain, inverted=inverted)


def _flip_phases(images: Array, ctf: Array, pixel_size: float, raw: Array, tick: Tick) -> str:
    """Flip the `raw` images in place, and return a note."""
    if not raw.any():
        return "The table says that the CTF's phases are already corrected."

    def signs(batch: slice) -> Array:
        values = evaluate_ctf(ctf[batch], images.shape[-1], pixel_size)
        return np.where((values < 0) & raw[batch, None, None], np.float32(-1), np.float32(1))

    filter_images(images, signs, tick)
    if raw.all():
        return "The images were phase-flipped with their CTF values."
    return f"{raw.sum():,} images were phase-flipped; the table says that the others are already corrected."


def downsampling_note(box: int) -> str:
    return f"The images were downsampled from {box} to {working_box(box)} pixels."


def _bring_into_range(images: Array) -> None:
    """Refuse blank images, and rescale those whose sums of squares would not fit float32."""
    highs, lows = images.max(axis=(1, 2)), images.min(axis=(1, 2))
    if np.sum(highs > lows) < 3:
        raise InputError("The images are constant, so there is nothing to orient: choose another file.")
    peak = max(highs.max(), -lows.min())
    if not 1e-8 < peak < 1e8:
        images /= peak


def _looks_dark(images: Array) -> bool:
    """Whether the middle of the mean image lies below the background, which is zero by now."""
    box = images.shape[-1]
    weight = np.exp(-0.5 * (distances(box) / (0.16 * box)) ** 2)
    return bool(np.vdot(even_sample(images, 2000).mean(axis=0), weight) < 0)
