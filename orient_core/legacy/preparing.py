"""Steps of preparation that change a whole stack in place."""

import numpy as np

from orient_core.data import Array
from orient_core.imaging.fourier import BATCH, filter_images
from orient_core.prepare.background import (
    Background,
    centred_mask,
    fit_filling,
    fit_normalising,
    whitening_gain,
)
from orient_core.prepare.centring import Centres, fit_centring
from orient_core.runtime.control import Tick, no_tick, part
from orient_core.runtime.parallel import map_batches


def normalise(images: Array, background: Background, tick: Tick = no_tick) -> bool:
    """Zero the background in place. Returns whether images differed enough to be treated one by one."""
    step, one_by_one = fit_normalising(images, background, tick)
    step(images, np.arange(len(images)))
    return one_by_one


def whiten(images: Array, background: Background, tick: Tick = no_tick) -> bool:
    """Flatten the spectrum of coloured noise in place. Returns whether there was any to flatten."""
    gain = whitening_gain(images, background)
    if gain is not None:
        filter_images(images, lambda _: gain, tick)
    return gain is not None


def fill_mask(images: Array, background: Background) -> None:
    """Put noise back where a mask took it out, as later stages measure the noise there."""
    if step := fit_filling(images, background):
        step(images, np.arange(len(images)))


def centre_mask(images: Array, background: Background, offsets: Array) -> bool:
    """Mask averages anew, in place, once moved by (K, 2) `offsets`. Returns whether they had a mask."""
    if (mask := centred_mask(images, background, offsets)) is not None:
        images *= mask
    return mask is not None


def find_centres(images: Array, experimental: bool, tick: Tick = no_tick) -> Centres:
    """For bright (K, n, n) images with white noise. `experimental` ones never count as exactly centred."""
    locate, centred = fit_centring(images, experimental, part(tick, 0, 0.3))
    if locate is None:
        return Centres(None, centred)
    found = map_batches(lambda batch: locate(images[batch]), len(images), BATCH, part(tick, 0.3, 1))
    return Centres(np.concatenate(found), centred)
