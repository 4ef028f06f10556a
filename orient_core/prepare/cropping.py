"""Crop a small particle out of a wide box before the images are shrunk, so that it keeps its detail."""

import numpy as np

from orient_core.data import Stack
from orient_core.imaging.diameter import estimate_diameter

PROBED_IMAGES, PROBE_BOX = 1000, 64
"""The sample in which the particle is measured."""

# In diameters. The mean image underrates a long particle, and the corners must be free for the noise.
_CROP = 2.2
# A crop that keeps more of the box than this gains too little.
_WORTH_CROPPING = 0.8
# Two halves of the sample must agree on the diameter within this factor, which a few noisy images do not.
_AGREEING = 1.25


def crop_width(probe: Stack, width: int, box: int, diameter: float | None) -> int:
    """How many of the `width` pixels to keep of images that will be shrunk to `box`.

    `probe` is a prepared sample of the whole images. `diameter` is the user's, in the unit of that setting.
    """
    halves = [estimate_diameter(probe.take(np.arange(half, len(probe), 2))) for half in (0, 1)]
    if max(halves) > _AGREEING * min(halves) and diameter is None:
        return width
    # The mean image also shows how far the particles stray, which the user's diameter does not.
    found = max(halves) if max(halves) <= _AGREEING * min(halves) else 0
    given = (diameter or 0) / probe.diameter_unit
    moved = 0 if probe.offsets is None else 2 * np.abs(probe.offsets).max()
    crop = max(2 * round((_CROP * max(found, given) + moved) * width / probe.box / 2), box)
    return crop if crop < _WORTH_CROPPING * width else width
