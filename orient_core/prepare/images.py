"""From raw images to a stack that the rest of the pipeline can assume things about."""

from dataclasses import dataclass, field, replace

import numpy as np

from orient_core.data import Array, Stack, even_sample
from orient_core.errors import InputError
from orient_core.imaging.ctf import evaluate_ctf
from orient_core.imaging.diameter import mean_image
from orient_core.imaging.fourier import BATCH, filter_images, move_images, shrink_stack
from orient_core.imaging.particle import distances
from orient_core.io.source import Read, on_demand, read_rows
from orient_core.prepare.background import (
    Step,
    centred_mask,
    find_background,
    fit_filling,
    fit_normalising,
    whitening_gain,
)
from orient_core.prepare.centring import fit_centring
from orient_core.runtime.control import Tick, no_tick, part
from orient_core.runtime.parallel import map_batches

MAX_BOX = 130
# Fewer images show neither the colour of their noise nor whether the particles are dark.
_FEWEST_JUDGED = 50
_MEASURED_IMAGES = 500
# This share of an image's power counts as noise in any case.
_LEAST_NOISE = 0.02


@dataclass(frozen=True, eq=False)
class Preparation:
    """What all the images of one model have in common."""

    mean_image: Array
    """(n, n) of the prepared images."""
    pixel_size: float | None
    zoom: float
    """The pixels of the original images in one of these."""
    width: int
    """Of the original images, in their own pixels."""
    has_ctf: bool
    level: float | None = None
    """Of the noise in a typical image. None in a run that was saved without this and the rest."""
    whitening: Array | None = None
    inverted: bool = False

    @classmethod
    def of(cls, stack: Stack) -> "Preparation":
        zoom = stack.zoom or 1.0
        return cls(
            mean_image(stack),
            stack.pixel_size,
            zoom,
            round(stack.span * zoom),
            stack.ctf is not None,
            _level(stack.images),
            stack.whitening,
            stack.inverted,
        )

    @property
    def box(self) -> int:
        return len(self.mean_image)

    def gain(self, images: Array) -> float:
        """The factor that brings other images to the grey scale of these."""
        if self.level:
            return self.level / _level(images)
        own = self.mean_image.astype(float)
        return float(abs(np.vdot(own, own) / np.vdot(images.mean(axis=0), own)))


def _level(images: Array) -> float:
    """The deviation of the noise, so that images on one level count alike. Averages have hardly any."""
    squares = np.square(even_sample(images, _MEASURED_IMAGES), dtype=float)
    corners = distances(images.shape[-1]) > images.shape[-1] / 2
    return float(
        np.sqrt(np.median(squares[:, corners].mean(axis=1) + _LEAST_NOISE * squares.mean(axis=(1, 2))))
    )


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
    like: Preparation | None = None,
) -> Stack:
    """Downsample, normalise, whiten, phase-flip and centre (K, n, n) images. Float32 input is overwritten.

    `origins` is (K, 2) rlnOrigin in the input's pixels, so a particle sits at minus its origin. `ctf` is
    (K, 7) as `CTF_COLUMNS`, and needs a pixel size; (K,) `corrected` marks images whose phases are right.
    A step that the data do not call for is left out, as is the search for centres without `centre`.
    With `like`, the images are on its grid already, and get its grey scale. Few get its filter and sign too.
    """
    images = np.ascontiguousarray(images, np.float32)
    width, rows = images.shape[-1], np.arange(len(images))
    images = images if like or working_box(width) == width else shrink_stack(images, working_box(width))
    steps = _Steps(images, rows, len(rows))
    return _prepare(steps, width, pixel_size, origins, ctf, contrast, tick, corrected, centre, like)


def prepare_source(
    raw: Array,
    sample: Array,
    *,
    pixel_size: float | None,
    origins: Array | None = None,
    ctf: Array | None = None,
    contrast: str = "auto",
    tick: Tick = no_tick,
    corrected: Array | None = None,
    like: Preparation | None = None,
) -> Stack:
    """`prepare_images` for an image source: fitted on a `sample` of its rows, and applied on reading."""
    width = raw.shape[-1]
    box = width if like else working_box(width)
    small = (
        raw
        if box == width
        else on_demand(lambda rows: shrink_stack(raw[rows], box), np.arange(len(raw)), box)
    )
    steps = _Steps(read_rows(small, sample, part(tick, 0, 0.2)), sample, len(raw), small.__getitem__)
    stack = _prepare(
        steps, width, pixel_size, origins, ctf, contrast, part(tick, 0.2, 1), corrected, True, like
    )
    steps.images = np.empty(0)
    return replace(stack, images=on_demand(steps.read, np.arange(len(raw)), box))


@dataclass
class _Steps:
    """The steps so far, and the images at `rows` of a set of `count` after them. `raw` reads any others."""

    images: Array
    rows: Array
    count: int
    raw: Read | None = None
    done: list[Step] = field(default_factory=list)

    def add(self, step: Step, tick: Tick = no_tick) -> None:
        map_batches(lambda batch: step(self.images[batch], self.rows[batch]), len(self.rows), BATCH, tick)
        self.done.append(step)

    def read(self, rows: Array) -> Array:
        if self.raw is None:
            return self.images[rows]
        images = self.raw(rows)
        for step in self.done:
            step(images, rows)
        return images


def _prepare(
    steps: _Steps,
    width: int,
    pixel_size: float | None,
    origins: Array | None,
    ctf: Array | None,
    contrast: str,
    tick: Tick,
    corrected: Array | None,
    centre: bool,
    like: Preparation | None,
) -> Stack:
    images, box = steps.images, steps.images.shape[-1]
    notes, pixel_size = [downsampling_note(width)] * (width > box), pixel_size and pixel_size * (width / box)
    if not 1e-8 < (peak := _peak(images)) < 1e8:
        # Sums of squares must fit float32.
        steps.add(_multiply(1 / peak))
    background = find_background(images)
    normalise, one_by_one = fit_normalising(images, background, part(tick, 0.0, 0.05))
    steps.add(normalise, part(tick, 0.05, 0.1))
    notes += ["Each image was normalised by its own background."] * one_by_one
    lender = like if like and like.level and len(images) < _FEWEST_JUDGED else None
    gain = lender.whitening if lender else whitening_gain(images, background)
    if gain is not None:
        steps.add(lambda some, _: filter_images(some, lambda _: gain), part(tick, 0.1, 0.3))
        notes.append("The noise was coloured, so it was whitened.")
    if fill := fit_filling(images, background):
        steps.add(fill)
    if ctf is not None and pixel_size:
        raw = np.ones(steps.count, bool) if corrected is None else ~corrected
        notes.append(_flip_phases(steps, ctf, pixel_size, raw, part(tick, 0.3, 0.5)))
    offsets = None
    if origins is not None and origins.any():
        offsets = -origins * (box / width)
        steps.add(_move(offsets), part(tick, 0.5, 0.6))
        notes.append("The given origins were applied.")
    if lender and contrast == "auto":
        contrast = "dark" if lender.inverted else "bright"
    if inverted := contrast == "dark" or (contrast == "auto" and _looks_dark(images)):
        steps.add(_multiply(-1))
        notes.append("The particles were dark on light, so the contrast was inverted.")

    experimental = gain is not None or ctf is not None or offsets is not None or background.masked is not None
    locate, centred = fit_centring(images, experimental, part(tick, 0.6, 0.7)) if centre else (None, False)
    if locate:
        rows = np.arange(steps.count)
        centres = np.concatenate(
            map_batches(lambda batch: locate(steps.read(rows[batch])), len(rows), BATCH, part(tick, 0.7, 0.9))
        )
        steps.add(_move(centres), part(tick, 0.9, 1.0))
        offsets = centres if offsets is None else offsets + centres
        distance = np.linalg.norm(centres, axis=1).mean()
        notes.append(f"The particles were centred, by {distance:.1f} of {box} pixels on average.")
    if offsets is not None and (mask := centred_mask(images, background, offsets)) is not None:
        steps.add(_multiply(mask))
        notes.append("The images' mask was redrawn around the centred particles.")
    if like:
        steps.add(_multiply(like.gain(images)))
    stack = Stack(images, pixel_size, offsets, centred, notes=tuple(notes))
    return replace(
        stack, ctf=ctf if pixel_size else None, whitening=gain, inverted=inverted, zoom=width / box
    )


def _multiply(factor: Array | float) -> Step:
    def step(images: Array, rows: Array) -> None:
        np.multiply(images, factor, out=images, casting="same_kind")

    return step


def _move(positions: Array) -> Step:
    return lambda images, rows: move_images(images, -positions[rows])


def _flip_phases(steps: _Steps, ctf: Array, pixel_size: float, raw: Array, tick: Tick) -> str:
    """Flip the `raw` images, and return a note."""
    if not raw.any():
        return "The table says that the CTF's phases are already corrected."

    def flip(images: Array, rows: Array) -> None:
        values = evaluate_ctf(ctf[rows], images.shape[-1], pixel_size)
        signs = np.where((values < 0) & raw[rows, None, None], np.float32(-1), np.float32(1))
        filter_images(images, signs.__getitem__)

    steps.add(flip, tick)
    if raw.all():
        return "The images were phase-flipped with their CTF values."
    return f"{raw.sum():,} images were phase-flipped; the table says that the others are already corrected."


def _peak(images: Array) -> np.float64:
    highs, lows = images.max(axis=(1, 2)), images.min(axis=(1, 2))
    if np.sum(highs > lows) < 3:
        raise InputError("The images are constant, so there is nothing to orient: choose another file.")
    return np.float64(max(highs.max(), -lows.min()))


def downsampling_note(box: int) -> str:
    return f"The images were downsampled from {box} to {working_box(box)} pixels."


def _looks_dark(images: Array) -> bool:
    """Whether the middle of the mean image lies below the background, which is zero by now."""
    box = images.shape[-1]
    weight = np.exp(-0.5 * (distances(box) / (0.16 * box)) ** 2)
    return bool(np.vdot(even_sample(images, 2000).mean(axis=0), weight) < 0)
